"""The published simulation studies."""
