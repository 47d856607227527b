"""Size-based back-calculation (Parrack)."""
