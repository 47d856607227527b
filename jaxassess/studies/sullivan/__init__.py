"""The simulation study of Sullivan, Lai and Gallucci (1989)."""
