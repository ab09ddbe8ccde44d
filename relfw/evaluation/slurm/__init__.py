"""Runs a solver as SLURM job arrays, through files that the driver and the nodes share."""
