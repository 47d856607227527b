"""The search for one optimum."""
