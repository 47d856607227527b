"""The integrated length-structured model."""
