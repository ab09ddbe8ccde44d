"""Runs the model. A batch of points passes through these files in order.

evaluator         takes standard points from an estimator, and transforms them to inputs
budget            counts the calls, and refuses a batch that does not fit
provider_runner   or solver_runner: says what to run, and under which fingerprint
cache_lookup      answers the known points, and stores each new answer as it arrives
dispatch          hands the other points to the workers
provider_task     or solver_task: calls the model
failed_runs       raises on a failed run, or counts it
reduction         turns the model's answers into one g a point
"""
