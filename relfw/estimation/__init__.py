"""The estimator's contract, the plan of a run, and its conclusion."""
