"""The built-in copulas."""
