"""A batch is fitted to its device's memory, and a device's fits are checked against the CPU's."""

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

MODEL = study().estimators["curve"]
BATCH = {"catch": 1000 * 0.5 ** np.arange(12) * np.random.default_rng(0).lognormal(0, 0.2, (40, 12))}
WIDE = Plan.choose(MODEL, "gpu", None, None, None)


@given(st.integers(1, 10**6), st.floats(1e3, 1e9), st.floats(1e9, 1e11))
def test_a_plan_fits_the_memory_and_wastes_little(size, bytes_a_lane, free):
    plan = WIDE.for_batch(size).within(free, bytes_a_lane)
    assert plan.lanes == 1 or plan.lanes * bytes_a_lane <= free / 2
    assert 1 <= plan.lanes <= plan.chunk <= max(16, 4 * size)
    assert plan.lanes >= min(size, 2048, free / 4 / bytes_a_lane)


def test_a_batch_is_narrowed_until_it_fits_and_gives_the_same(monkeypatch):
    expected, real, widths, told = batch.solve_batch(MODEL, BATCH), Bound.__call__, [], []

    def small_device(program, *arguments):
        if program.source.function is not batch._fit_chunks:
            return real(program, *arguments)
        widths.append(arguments[-1])
        if arguments[-1] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return real(program, *arguments)

    monkeypatch.setattr(Bound, "__call__", small_device)
    lane = batch._bytes_a_lane(MODEL, ({"catch": None}, None), (BATCH, None), ())
    monkeypatch.setattr(batch, "free_bytes", lambda: 70 * lane)
    most = 8
    found = batch.solve_batch(MODEL, BATCH, plan=WIDE, progress=told.append)
    assert list(dict.fromkeys(widths)) == [32, 16, 8] and sum(told) == 40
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


def test_the_command_compares_virtual_devices_with_one(cli, monkeypatch):
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    ran = cli("devices", "spa", "--replicates", 16)
    assert ran.status == 0 and "2 x cpu" in ran.out and "| spa | 16 | 100.0% |" in ran.out
    assert "sees no GPU" in ran.err
