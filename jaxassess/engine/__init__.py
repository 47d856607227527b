"""Parameters, solvers, covariance and batching. Nothing here knows about fish."""
