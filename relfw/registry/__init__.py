"""The hooks that plugins implement, and the lookup of what they offer by name."""
