"""An estimate of how much of the processor's arithmetic a fit uses."""

import math
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

from jaxassess.engine.problem import Problem
from jaxassess.engine.solver import newton, solvers

_SIMPLE = {"add", "add_any", "sub", "mul", "div", "max", "min", "integer_pow", "square", "sqrt", "rsqrt"}
_ELEMENTARY = {"exp", "expm1", "log", "log1p", "logistic", "pow", "erf", "lgamma", "digamma", "tanh"}
_AN_ELEMENTARY = 20  # about the operations of its polynomial


def peak() -> float:
    """Operations a second in a large float64 matrix product, on all cores: a limit that code can reach."""
    matrix, product, seconds = jnp.ones((2048, 2048)), jax.jit(jnp.matmul), []
    for _ in range(5):
        began = time.perf_counter()
        product(matrix, matrix).block_until_ready()
        seconds.append(time.perf_counter() - began)
    return 2 * len(matrix) ** 3 / min(seconds)


def _count(jaxpr: Any) -> float:
    total = 0.0
    for step in jaxpr.eqns:
        name, size = step.primitive.name, sum(out.aval.size for out in step.outvars)
        total += step.params.get("length", 1) * sum(map(_count, jaxprs_in_params(step.params)))
        if name == "dot_general":
            summed = step.params["dimension_numbers"][0][0]
            total += 2 * size * math.prod(step.invars[0].aval.shape[axis] for axis in summed)
        elif name == "reduce_sum":
            total += step.invars[0].aval.size
        else:
            total += size * ((name in _SIMPLE) + _AN_ELEMENTARY * (name in _ELEMENTARY))
    return total


def operations(problem: Problem, iterations: float) -> float:
    """In a fit of so many iterations, taken as the first stage's, with one more in each stage."""
    counts = []
    for stage in solvers.stages(problem):
        state = newton.init(problem.start, stage.shapes(problem), jnp.array(0))
        jaxpr = jax.make_jaxpr(lambda state, s=stage: s.advance(problem, state, np.array(1)))(state).jaxpr
        counts.append(_count(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0]))
    return iterations * counts[0] + sum(counts)
