"""Turns `start_from` into the earlier runs that an estimator gets."""
