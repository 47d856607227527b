"""Refits to the data as they stood some years ago."""
