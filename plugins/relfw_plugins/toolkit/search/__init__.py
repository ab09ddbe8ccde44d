"""Searches for the most likely failing points, shared by the estimators."""
