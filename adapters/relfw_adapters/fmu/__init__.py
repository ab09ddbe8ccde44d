"""A Functional Mock-up Unit as the model, through FMPy."""
