"""Study files, and what is done with one: check it, compare methods on it, start a new one."""
