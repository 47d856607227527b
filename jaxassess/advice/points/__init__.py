"""Reference points: at equilibrium, and by EqSim's method."""
