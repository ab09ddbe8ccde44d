"""A result as people see it: text, HTML and plots."""
