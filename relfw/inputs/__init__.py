"""Uncertain inputs, and the maps to them from a standard space."""
