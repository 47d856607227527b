"""Residuals, and tests of their patterns."""
