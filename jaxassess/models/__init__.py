"""The assessment models."""
