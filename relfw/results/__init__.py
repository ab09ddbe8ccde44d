"""The data of a result, its weighted sample, and its file format."""
