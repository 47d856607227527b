"""The joint normal distribution of a fit's parameters and random effects."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.laplace.blocks import Factor
from jaxassess.engine.problem import Problem
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.solution import Solution, has_errors
from jaxassess.engine.solver.drive import Fitter
from jaxassess.engine.types import Data

Errors = Float[np.ndarray, "draw block k"]


class JointNormal(NamedTuple):
    problem: Problem  # started at the optimum
    mode: laplace.Mode

    def effects(self, moves: Float[np.ndarray, "draw n"], errors: Errors) -> Errors:
        """How far the effects move, where the parameters do by `moves`, with standard normal `errors`."""
        return np.tensordot(moves, np.asarray(self.mode.shifts), 1) + _coloured(self.mode.factor, errors)


def _coloured(factor: Factor, errors: Errors) -> Errors:
    """The last block is drawn first, and each of the others given the one after it."""
    gain = np.asarray(factor.gain)
    drawn = np.einsum("bij,dbj->dbi", np.linalg.cholesky(factor.inverse), errors)
    for block in reversed(range(len(gain) - 1)):
        drawn[:, block] -= drawn[:, block + 1] @ gain[block]
    return drawn


def joint_draws(
    model: Estimable, data: Data, solution: Solution, count: int, seed: int
) -> dict[str, np.ndarray]:
    """Parameters and random effects by name, with the draws first. Parameters stay within their bounds."""
    fitter = Fitter(model.specialised(data), data)
    mode = fitter.expansion(data, solution.params)[1]
    assert mode is not None
    normal = JointNormal(fitter.exact(data, solution.params), mode)
    problem, random = normal.problem, np.random.default_rng(seed)
    free = has_errors(solution)
    root = np.linalg.cholesky(np.linalg.inv(np.asarray(solution.information)[np.ix_(free, free)]))
    moves = np.zeros((count, len(free)))
    moves[:, free] = random.standard_normal((count, len(root))) @ root.T
    u = normal.mode.u + normal.effects(moves, random.standard_normal((count, *normal.mode.u.shape)))
    x = np.clip(problem.start + moves, problem.lower, problem.upper)
    joint, drawn = problem.joint, list(map(problem.joint.space.params, x))
    effects = np.where(joint.idle, joint.packed(drawn[0]), u).reshape(count, -1)
    places = joint.unpacked(np.arange(effects.shape[1]).reshape(normal.mode.u.shape))  # type: ignore[arg-type]
    return {
        name: effects[:, places[name]] if name in places else np.stack([one[name] for one in drawn])
        for name in sorted(drawn[0])
    }
