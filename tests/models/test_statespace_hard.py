"""Likelihoods with an sd of 0, or with many optima, and the one-step-ahead residuals."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.diagnostics.refit import Refitter
from jaxassess.diagnostics.residuals.series import residuals
from jaxassess.engine.batch.replicates import repeated
from jaxassess.studies.demos.statespace import example_stock


@pytest.mark.slow
@pytest.mark.parametrize("run", ["run6", "run7"])
def test_a_process_sd_of_0_is_an_answer(shared, run):
    folder = shared.parent / "benchmark/plaice-northsea"
    sam = json.loads((folder / "expected.json").read_text())[run]
    fit = ja.fit(ja.StateSpace(config=folder / f"{run}.cfg"), ja.read(folder))
    assert fit.converged and fit.objective == pytest.approx(sam["objective"], abs=1e-3)
    assert [name.split(".")[0] for name in fit.on_bound] == ["process_sd"]
    assert any("put that sd at 0" in note for note in fit.warnings)
    ssb, last = fit.derived["ssb"][-1], sam["last_year"]
    assert (ssb, fit.se["ssb"][-1] / ssb) == pytest.approx((last["SSB"], last["SSB_log_sd"]), rel=1e-3)


@pytest.mark.slow
def test_heavy_tails_get_several_starts_and_a_better_optimum_than_sams(shared):
    fit = ja.fit(ja.StateSpace(), ja.read(shared.parent / "benchmark/herring-us"))
    assert fit.objective < 924.87 and fit.starts["tried"] == 8
    assert any("other optima" in note and "SSB" in note for note in fit.warnings)


def test_starts_that_are_given_stand():
    data, tails = example_stock()[0], {"catch": 0.1}
    models = ja.StateSpace(), ja.StateSpace(heavy_tails=tails), ja.StateSpace(heavy_tails=tails, starts=1)
    assert [model.completed_from(data).starts for model in models] == [1, 8, 1]


def test_every_residual_of_cod_is_sams(shared):
    folder = shared.parent / "state-space/cod-northsea"
    sam = pd.DataFrame(json.loads((folder / "sam.json").read_text())["one_step_ahead"])
    ours = ja.residuals(ja.fit(ja.StateSpace(), ja.read(folder)))["residuals"]
    ours = ours.assign(fleet=ours["fleet"].map({"catch": 1, "IBTS_Q1_gam": 2, "IBTS_Q3_gam": 3}))
    both = ours.merge(sam, on=["year", "fleet", "age"])
    gaps = (both["residual_x"] - both["residual_y"]).abs()
    assert gaps.notna().sum() == 569 and gaps.median() < 1e-6 and gaps[both["year"] > 1964].max() < 0.08


def test_residuals_that_are_lost_are_counted():
    values = np.random.default_rng(0).normal(size=20)
    values[[3, 4]] = np.nan
    table = pd.DataFrame({"year": range(20), "fleet": "a", "observed": 1.0, "residual": values})
    section = residuals(table, table.dropna().assign(name="numbers"))
    assert section.verdict == "attention" and "2 of 20 one-step-ahead" in section.message


def test_an_sd_can_be_fixed_near_0_and_a_refit_can_leave_it():
    data = example_stock()[0]
    tight = ja.Parameter(1e-4, fixed=True)
    held = ja.fit(ja.StateSpace(parameters={"process_sd.age_2": tight}), data)
    free = ja.fit(ja.StateSpace(), data)
    refitter = Refitter(free.model, data, free._solution)
    refit = refitter.run(repeated(data, 1), refitter.flat(held.params))
    assert held.converged and held.objective > free.objective + 0.1
    assert refit.objective[0] == pytest.approx(free.objective, abs=1e-6)


def test_a_fit_that_stalls_on_a_vanishing_sd_is_told_which_to_fix():
    data, model = example_stock()[0], ja.StateSpace()
    estimates = {"f_sd": np.array([0.2]), "process_sd": np.array([0.5, 4e-4])}
    assert '"process_sd.age_2"={fixed=0.01}' in model.remedy_for("unconverged", estimates, data)
