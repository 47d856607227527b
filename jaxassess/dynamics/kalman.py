"""The Kalman filter for a linear state whose observations have independent errors."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxassess.engine.solver.curvature import invert_positive, times

Row = Float[Array, " n"]
Rows = Float[Array, "time n"]


class Filtered(NamedTuple):
    misfit: Float[Array, " time"]  # -2 log-likelihood, without its 2 pi
    forecast: Rows  # of the state, before each time's observations
    state: Rows  # after them
    covariance: Float[Array, "time n n"]


def kalman_filter(
    transitions: Float[Array, "time n n"],
    process_variance: Rows,
    loading: Float[Array, "time n m"],
    observed: Float[Array, "time m"],
    variance: Float[Array, "time m"],
) -> Filtered:
    """For x' = x transition + w and observed = x loading + v, from x = 0.

    `transitions[t]` and `process_variance[t]` lead into time t. An observation with a loading of 0, a value
    of 0 and a variance of 1 adds nothing.
    """

    def step(carry: tuple[Row, Array], now: tuple[Array, ...]) -> tuple[tuple[Row, Array], Filtered]:
        transition, process, load, seen, noise = now
        forecast = times(transition.T, carry[0])
        spread = transition.T @ carry[1] @ transition + jnp.diag(process)
        linked = spread @ load
        precision, log_determinant = invert_positive(load.T @ linked + jnp.diag(noise))
        innovation = seen - times(load.T, forecast)
        weighted_innovation = times(precision, innovation)
        state, covariance = (
            forecast + times(linked, weighted_innovation),
            spread - linked @ precision @ linked.T,
        )
        return (state, covariance), Filtered(
            log_determinant + innovation @ weighted_innovation, forecast, state, covariance
        )

    start = jnp.zeros_like(process_variance[0]), jnp.zeros_like(transitions[0])
    return lax.scan(step, start, (transitions, process_variance, loading, observed, variance))[1]
