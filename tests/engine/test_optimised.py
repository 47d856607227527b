"""Code is right when it is compiled as users get it. The other tests turn the optimiser off."""

import os
import platform
import subprocess
import sys

SCRIPT = """
import jaxassess as ja
from jaxassess.engine.compile.compiled import compiled
from jaxassess.engine.problem import problem_of
from jaxassess.studies.demos.statespace import example_stock
import equinox as eqx, jax, numpy as np

random = np.random.default_rng(0)
numbers, growth = random.uniform(size=(20_000, 3)), random.uniform(size=(3, 3))
squares = jax.vmap(lambda row: ((growth @ row) ** 2).sum())
for compile in (jax.jit, compiled):
    np.testing.assert_allclose(compile(squares)(numbers), ((numbers @ growth.T) ** 2).sum(1), rtol=1e-12)

data = example_stock()[0]
problem = eqx.filter_jit(problem_of)(ja.StateSpace().completed_from(data), data)
joint, x = problem.joint, problem.start
u, along = joint.start + random.normal(0, 0.1, joint.start.shape), random.normal(size=joint.start.shape)
gradient = compiled(jax.grad(lambda u: joint.value(x, u)), optimise=False)
differences = (gradient(u + 1e-5 * along) - gradient(u - 1e-5 * along)) / 2e-5
blocks = compiled(type(joint).hessian)(joint, x, u)
np.testing.assert_allclose(blocks.times(along), differences, atol=1e-5)

params, tables = jax.device_get((joint.params(x, u), problem.data))
jitted = jax.jit(lambda *given: joint.model.objective(*given))(params, tables)
jax.tree.map(np.testing.assert_allclose, jitted, joint.model.objective(params, tables))
"""


def test_optimised_sums_and_hessians_are_right():
    """With AVX2 and no more, where the optimiser has gone wrong most."""
    flags = "--xla_cpu_max_isa=AVX2" * (platform.machine().lower() in ("x86_64", "amd64"))
    environment = os.environ | {"XLA_FLAGS": flags}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
