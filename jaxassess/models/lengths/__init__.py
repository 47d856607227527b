"""What the length-structured models share."""
