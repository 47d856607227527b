"""Reference points, projections, harvest rules and the closed loop, in NumPy over draws of the stock."""
