"""The joint normal distribution of a fit's parameters and random effects."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxassess.engine import laplace
from jaxassess.engine.compiled import compiled_cold
from jaxassess.engine.laplace_blocks import Factor
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.solution import Solution
from jaxassess.engine.types import Data, Named

Errors = Float[np.ndarray, "draw block k"]


class JointNormal(NamedTuple):
    problem: Problem  # started at the optimum
    mode: laplace.Mode

    def effects(self, moves: Float[np.ndarray, "draw n"], errors: Errors) -> Errors:
        """How far the effects move, where the parameters do by `moves`, with standard normal `errors`."""
        return np.tensordot(moves, np.asarray(self.mode.shifts), 1) + _coloured(self.mode.factor, errors)


def _coloured(factor: Factor, errors: Errors) -> Errors:
    """The last block is drawn first, and each of the others given the one after it."""
    gain, drawn = (
        np.asarray(factor.gain),
        np.einsum("bij,dbj->dbi", np.linalg.cholesky(factor.inverse), errors),
    )
    for block in reversed(range(len(gain) - 1)):
        drawn[:, block] -= drawn[:, block + 1] @ gain[block]
    return drawn


@compiled_cold
def joint_normal(model: Estimable, data: Data, params: Named) -> JointNormal:
    problem = problem_of(model, data, params)
    joint, x = problem.joint, problem.start
    mode = laplace.find_mode(joint, x, laplace.Mode.guess(joint.start))
    return JointNormal(problem, mode._replace(shifts=laplace.shifts(joint, x, mode)))


@compiled_cold
def _as_params(problem: Problem, x: Float[Array, "draw n"], u: Float[Array, "draw block k"]) -> Named:
    return jax.vmap(problem.joint.params)(x, u)


def joint_draws(
    model: Estimable, data: Data, solution: Solution, count: int, seed: int
) -> dict[str, np.ndarray]:
    """Parameters and random effects by name, with the draws first. Parameters stay within their bounds."""
    normal = jax.device_get(joint_normal(model.specialised(data), data, solution.params))
    problem, random = normal.problem, np.random.default_rng(seed)
    free = ~(np.asarray(solution.on_bound) | np.asarray(solution.unobserved))
    root = np.linalg.cholesky(np.linalg.inv(np.asarray(solution.information)[np.ix_(free, free)]))
    moves = np.zeros((count, len(free)))
    moves[:, free] = random.standard_normal((count, len(root))) @ root.T
    u = normal.mode.u + normal.effects(moves, random.standard_normal((count, *normal.mode.u.shape)))
    return jax.device_get(
        _as_params(problem, np.clip(problem.start + moves, problem.lower, problem.upper), u)
    )
