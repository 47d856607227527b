"""A batch is fitted to its device's memory, and a device's fits are checked against the CPU's."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_study import study

import jaxassess as ja
from jaxassess.api.devices import compared
from jaxassess.engine.batch import chunks as batch
from jaxassess.engine.batch.plan import Plan
from jaxassess.engine.compile.compiled import Bound
from jaxassess.montecarlo import runner

MODEL = study().estimators["curve"]
BATCH = {"catch": 1000 * 0.5 ** np.arange(12) * np.random.default_rng(0).lognormal(0, 0.2, (40, 12))}
WIDE = Plan.choose(MODEL, "gpu", None, None, None)


@given(st.integers(1, 10**6))
def test_a_plan_is_as_wide_as_its_batch_and_wastes_little(size):
    plan = WIDE.for_batch(size)
    assert min(size, 2048) <= plan.lanes <= plan.chunk <= max(16, 4 * size)


def test_blocks_of_a_study_stay_wide_on_a_device_that_takes_as_long_over_few_fits():
    sizes = []

    def fit(blocks):
        for block in blocks:
            sizes.append(len(block.numbers))
            yield block, (block.numbers, 10.0)

    store = SimpleNamespace(missing=lambda group, goal: [range(goal)], write=lambda *_: None)
    runner.Runner(store, SimpleNamespace(fit=fit), [1], None, None).reach({0: 8192}, wide=True)
    assert sizes == [2048] * 4


def test_the_default_device_is_obeyed_and_the_parent_of_a_comparison_starts_none():
    script = """
import jax, jax._src.xla_bridge as bridge, jaxassess as ja
from jaxassess.api import devices
devices._in_a_process, devices.compared = lambda *given: {}, lambda *sides: {}
assert list(devices.compare_devices(["spa"], 2)) and not bridge.backends_are_initialized()
from jaxassess.engine.batch.plan import Plan
from jaxassess.engine.batch.replicates import on_all_cores
with jax.default_device(second := jax.devices()[1]):
    assert Plan.choose(ja.SPA(), "cpu", None, None, None).devices == 1
    assert list(on_all_cores(lambda n: jax.numpy.ones(n).device, [1, 2])) == [second] * 2
"""
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"})


def test_a_batch_is_narrowed_until_it_fits_and_gives_the_same(monkeypatch):
    expected, real, widths, told = batch.solve_batch(MODEL, BATCH), Bound.__call__, [], []

    def small_device(program, *arguments):
        if program.source.function is not batch._fit_chunks:
            return real(program, *arguments)
        widths.append(arguments[-2])
        if arguments[-2] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return real(program, *arguments)

    monkeypatch.setattr(Bound, "__call__", small_device)
    most = 8
    found = batch.solve_batch(MODEL, BATCH, plan=WIDE, progress=told.append)
    assert list(dict.fromkeys(widths)) == [64, 16, 4] and sum(told) == 40
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-10)
    most = 0
    with pytest.raises(ja.InputError, match="even one fit"):
        batch.solve_batch(MODEL, BATCH, plan=WIDE)


def test_a_device_that_gives_other_numbers_fails():
    cpu = {"status": np.array(["converged"] * 4), "estimates": np.ones((4, 2)), "se": np.ones((4, 2))}
    cpu |= {"rate": 1.0, "device": "mock"}
    assert compared(cpu, cpu)["passed"]
    for change in ({"estimates": cpu["estimates"] + 0.01}, {"se": cpu["se"] * np.nan}):
        assert not compared(cpu, cpu | change)["passed"]


@pytest.mark.slow
def test_the_command_compares_virtual_devices_with_one(cli, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    ran = cli("devices", "spa", "--replicates", 16)
    assert ran.status == 0 and "2 x cpu" in ran.out and "| spa | 16 | 100.0% |" in ran.out
    assert "sees no GPU" in ran.err
