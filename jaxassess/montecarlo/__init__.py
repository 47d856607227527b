"""Scenarios, the study runner and performance measures."""
