"""The built-in distributions, samplers and estimators."""
