"""Reference points and projections. They are NumPy over draws of the stock, so they compile nothing."""
