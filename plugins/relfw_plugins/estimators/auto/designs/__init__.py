"""The default method over a range of designs, with one surrogate of inputs and variables."""
