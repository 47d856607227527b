"""The functions and results that users call."""
