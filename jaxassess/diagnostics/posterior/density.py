"""A fit's posterior density, on a scale with no bounds on which it is close to a standard normal.

A parameter without a prior is flat on the solver's scale: in its logarithm, unless the model gives it a
typical size. Bounds cut the density off. Random effects are sampled with the rest, not integrated out.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.laplace.draws import JointNormal
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.types import Data, Mask, Matrix, Named, Scalar, Vector
from jaxassess.models.base import Model

_WIDEST = 3.0  # the largest sd, on the solver's scale, that the Hessian is believed about


class Density(eqx.Module):
    """Of z, where the solver's vector is `centre + factor @ z`, bent to stay within its bounds."""

    problem: Problem
    centre: Vector
    factor: Matrix
    bend: Vector  # the distance from a bound within which the scale bends
    touched: Mask  # the rest stay at the mode, as nothing tells anything of them

    def position(self, z: Vector) -> tuple[Vector, Scalar]:
        """The solver's vector, and the logarithm of the map's Jacobian up to a constant."""
        x = free = self.centre + self.factor @ z
        log_slope = jnp.zeros(())
        for sign, bound in ((1, self.problem.lower), (-1, self.problem.upper)):
            bounded = jnp.isfinite(bound) & self.touched
            inside = sign * (free - jnp.where(bounded, bound, 0.0)) / self.bend
            x += jnp.where(bounded, sign * self.bend * jax.nn.softplus(-inside), 0.0)
            log_slope += jnp.where(bounded, jax.nn.log_sigmoid(inside), 0.0).sum()
        return jnp.clip(x, self.problem.lower, self.problem.upper), log_slope

    def __call__(self, z: Vector) -> Scalar:
        x, log_slope = self.position(z)
        idle = jnp.where(self.touched, 0.0, z)
        return log_slope + _prior_jacobian(self.problem, x) - self.problem.value(x) - idle @ idle / 2


def _prior_jacobian(problem: Problem, x: Vector) -> Scalar:
    """A normal prior is a density of the value, and a lognormal one of its logarithm."""
    layout = problem.space.layout
    has_prior, logged = np.array(layout.prior)[layout.free], layout.free_logged
    lognormal = layout.select(problem.space.lognormal)
    of_value, of_logarithm = has_prior & logged & ~lognormal, has_prior & ~logged & lognormal
    return jnp.where(of_value, x, 0.0).sum() - jnp.log(jnp.where(of_logarithm, x, 1.0)).sum()


@jit_unoptimised
def _at_mode(model: Model, data: Data, params: Named) -> tuple[Problem, Mode | None, Vector, Matrix]:
    problem = problem_of(model, data, params)
    quadratic = problem.expand(problem.start)
    return problem, quadratic.mode, quadratic.gradient, quadratic.information()


def density_at(model: Model, data: Data, params: Named) -> Density:
    """Centred on the mode `params`, and shaped by the Hessian there. `model` is already tailored."""
    problem, effects, *quadratic = _at_mode(model, data, params)
    gradient, hessian = (np.nan_to_num(np.asarray(part)) for part in quadratic)
    mode, lower, upper = map(np.asarray, (problem.start, problem.lower, problem.upper))
    touched = ((gradient != 0) | (hessian != 0).any(0)) & (lower < upper)
    # Against a bound the density falls at the gradient's rate, and between close ones it has their width.
    with np.errstate(divide="ignore"):
        narrowing = gradient**2 + 12 / (upper - lower) ** 2
    factor = np.zeros_like(hessian)
    factor[np.ix_(touched, touched)] = _root_of_inverse(
        (hessian + np.diag(narrowing))[np.ix_(touched, touched)]
    )
    bend = np.where(touched, np.minimum(np.sqrt((factor**2).sum(1)), (upper - lower) / 4), 1.0)
    density = Density(problem, *map(jnp.asarray, (mode, factor, bend, touched)))
    return density if effects is None else _with_effects(density, JointNormal(problem, effects))


def _with_effects(of_parameters: Density, normal: JointNormal) -> Density:
    """Over the random effects too. They follow the parameters as their mode does, with their own errors."""
    problem, joint, factor = normal.problem, normal.problem.joint, np.asarray(of_parameters.factor)
    layout, size, used = problem.space.layout, len(factor), ~joint.idle
    places = joint.packed(layout.unflatten(np.arange(len(layout.names))))[used]  # type: ignore[arg-type]
    errors = np.zeros((size + len(places), *used.shape))
    errors[size:, used] = np.eye(len(places))
    moves = np.pad(factor.T, ((0, len(places)), (0, 0)))
    scale = np.asarray(problem.space.scale)[places]
    whole = np.hstack([moves, normal.effects(moves, errors)[:, used] / scale]).T
    order = np.argsort(np.append(layout.free, places))

    def joined(own: Array, effects: Any) -> Array:
        return jnp.asarray(np.append(own, np.broadcast_to(effects, len(places)))[order])

    plain = dataclasses.replace(layout, random=(False,) * len(layout.names))
    centre = joined(problem.start, np.asarray(normal.mode.u)[used] / scale)
    bounds = joined(problem.lower, -np.inf), joined(problem.upper, np.inf)
    return Density(
        Problem(
            problem.model, problem.data, dataclasses.replace(problem.space, layout=plain), centre, *bounds
        ),
        centre,
        jnp.asarray(whole[np.ix_(order, order)]),
        joined(of_parameters.bend, 1.0),
        joined(of_parameters.touched, True),
    )


def _root_of_inverse(matrix: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    """The symmetric one, so that each element of z stays closest to one parameter."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diagonal(matrix)), _WIDEST**-2))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    least = ((vectors * scale[:, None]) ** 2).sum(0) / _WIDEST**2
    return scale[:, None] * (vectors / np.sqrt(np.maximum(np.abs(values), least))[None]) @ vectors.T


def starting_point(density: Density, key: Array) -> Vector:
    """A draw from the normal approximation, so that chains start apart. A very unlikely one is pulled in."""
    z = jax.random.normal(key, density.centre.shape)
    tries = jnp.array([1.0, 0.5, 0.25, 0.0])[:, None] * z[None]
    heights = jax.lax.map(density, tries)
    return tries[jnp.argmax(heights >= heights[-1] - 5 - 2 * len(z))]
