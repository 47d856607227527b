"""What follows from a fit: its life cycle for advice, simulated data, and observations of years to come."""
