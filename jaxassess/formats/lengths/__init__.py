"""Files of length data."""
