"""Catch-at-size analysis, after Sullivan, Lai and Gallucci (1989)."""
