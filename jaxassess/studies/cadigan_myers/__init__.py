"""The simulation study of Cadigan and Myers (2001)."""
