"""Sequential population analysis."""
