"""Degrees of freedom. A variance that is estimated beside p parameters is too small by (n - p) / n.

So wherever a model concentrates out a variance, the standard errors divide by n − p, and the intervals use
Student's t. Here p counts the parameters and whatever else is fitted in closed form, such as catchabilities.
Where there are several variances, each is charged its share of the parameters, and Satterthwaite's rule pools
their degrees of freedom. The estimates themselves, the reported dispersion and the objective stay those of
maximum likelihood. `intervals="normal"` divides by n and uses the normal distribution, as the published
studies do.

`covariance="gauss-newton"` is s² (J′J)⁻¹, where J is the Jacobian of the residuals and s² is their sum of
squares over n − p. With it, the CV of a catchability is the sd of its log residuals over the root of their
count, as NOAA's program prints it, and intervals are normal.
"""

import jax.numpy as jnp
from jaxtyping import Array, Real

from jaxassess.engine.solver.curvature import inverse_among
from jaxassess.engine.terms import Deviance, Term
from jaxassess.engine.types import Mask, Matrix, Scalar


def unbiased(parts: list[tuple[Term, Matrix]], covariance: Matrix, free: Mask) -> tuple[Matrix, Scalar]:
    """The covariance with each deviance's dispersion over n - p, and the degrees of freedom of Student's t.

    `parts` are the terms with their information. Where there are several, each one's p is its share of the
    parameters, the trace of its information times the covariance, and Satterthwaite's rule pools them.
    """
    terms = [term for term, _ in parts]
    if not any(isinstance(term, Deviance) for term in terms):
        return covariance, jnp.array(jnp.inf)
    if len(terms) == 1 and isinstance(only := terms[0], Deviance):
        freedom = _left(only, free.sum())
        return covariance * only.n / jnp.maximum(freedom, 1), freedom
    information, pooled = jnp.zeros_like(covariance), jnp.zeros(())
    for term, part in parts:
        if isinstance(term, Deviance):
            share = jnp.clip((covariance * part).sum(), 0, free.sum())
            freedom = jnp.maximum(_left(term, share), 1)
            part, pooled = part * freedom / jnp.maximum(term.n, 1), pooled + share**2 / freedom
        information += part
    freedom = jnp.where(pooled > 0, free.sum() ** 2 / jnp.where(pooled > 0, pooled, 1), jnp.inf)
    return inverse_among(information, free), freedom


def _left(deviance: Deviance, parameters: Real[Array, ""]) -> Scalar:
    concentrated = 0 if deviance.concentrated is None else deviance.concentrated
    return jnp.asarray(deviance.n - concentrated - parameters, dtype=float)
