"""Cheap stand-ins that say whether a point fails, and how likely they are to be wrong."""
