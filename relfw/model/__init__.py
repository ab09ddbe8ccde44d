"""A problem: the contracts of providers and solvers, labels, and systems of limit states."""
