"""What the state-space and the catch-at-age models share."""
