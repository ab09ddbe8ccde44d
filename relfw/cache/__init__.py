"""Finished evaluations, kept in a zarr store. docs/cache.md gives the format."""
