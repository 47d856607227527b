"""Catch equations and error models, as small pure functions."""
