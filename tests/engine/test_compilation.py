"""Nothing compiles twice, and every model's batch lowers for a GPU."""

import re

import equinox as eqx
import jax
import numpy as np
import pytest
from own_study import study

import jaxassess as ja
from jaxassess.api.demo import write_demo_input
from jaxassess.api.read import read_run
from jaxassess.engine.batch import lanes


def test_other_data_scenarios_seeds_and_sizes_compile_nothing(traces):
    model, ages = study().estimators["curve"].replace(max_iterations=77), np.arange(12)

    def run(level, replicates):
        ja.fit(model, {"catch": level * 0.5**ages + 1})
        ja.run_study(
            study(scenarios={"sd": [level]}, estimators={"a": model}), replicates=replicates, seed=replicates
        )
        return traces()

    assert 0 < run(0.1, 40) == run(0.2, 700)


@pytest.mark.parametrize("demo", ["statespace", "casa", "integrated", "backcalc"])
def test_each_models_batch_lowers_for_cuda_with_no_callback_and_no_lapack(demo, tmp_path):
    write_demo_input(demo, tmp_path, overwrite=False)
    run = read_run(tmp_path / "run.toml")
    model, (leaves, structure) = (
        run.model().specialised(run.data),
        jax.tree.flatten((ja.stack([run.data] * 2), None)),
    )

    def chunk(leaves, count):
        shared = structure.unflatten([None] * len(leaves))
        solution = lanes.fit_chunk(
            model, shared, structure.unflatten(leaves), count, count, count, None, 2, True
        )
        return jax.tree.leaves(eqx.filter(solution, eqx.is_array))

    text = jax.export.export(jax.jit(chunk), platforms=["cuda"])(leaves, np.array(2)).mlir_module()
    assert "stablehlo.while" in text
    assert not re.search(r"stablehlo\.(custom_call|send|recv|infeed|outfeed|cholesky|triangular_solve)", text)
