"""Parameters, solvers, covariance and batching. Nothing here knows about fish."""

from jaxassess._flags import set_flags

set_flags()
