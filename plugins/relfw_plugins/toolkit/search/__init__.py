"""Searches for design points and failure regions. It may import `sampling`, not `surrogates`."""
