"""A Gaussian process that learns where failure lies, for `auto` and `active-learning`."""
