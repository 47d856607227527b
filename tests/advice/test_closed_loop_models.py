"""The closed loop with the models whose years to come are masked: in lengths, and with process error."""

import numpy as np
import pytest
import stocks

import jaxassess as ja
from jaxassess.api.strategy import choices
from jaxassess.api.strategy_setup import closed_loop

FIXED = {"l_inf": 90.0, "k": 0.3, "growth_sd": 3.0, "selectivity_l50": 55.0, "selectivity_width": 10.0}


def length_fit():
    """To indices that the model itself has drawn, one of which ends early."""
    years, landings = range(2000, 2012), np.array([20, 40, 60, 80, 80, 70, 60, 50, 40, 40, 30, 30.0])
    ended = {"table": np.where(np.arange(12) < 5, 1.0, np.nan), "cv": 0.1}
    tables = {"landings": landings, "cpue": {"table": np.ones(12), "cv": 0.05}, "cpue_early": ended}
    data = ja.LengthData(None, 0.2, years=years, length_weight=[1e-6, 3], maturity=[55, 65], **tables)
    given = {name: ja.Parameter(fixed=value) for name, value in FIXED.items()}
    model = ja.Integrated(
        classes=(40, 100), class_width=10, growth_spread="constant", deviations=False, parameters=given
    )
    trend = np.array([1, 0.97, 0.91, 0.83, 0.73, 0.66, 0.62, 0.61, 0.62, 0.65, 0.68, 0.72])
    return ja.fit(model, data.replace(cpue=trend, cpue_early=trend * ended["table"]))


def test_the_integrated_model_learns_its_true_stock():
    fit = length_fit()
    given = {"ftarget": 0.15, "btrigger": 0, "blim": 1, "years": 12}
    draws = {"r0": fit.params["r0"] * np.array([0.85, 1.0, 1.3])}
    loop, _, _ = closed_loop(fit, fit.model, *choices(given, {}), draws, 3, 0)
    found, observed = loop.run(range(3))
    projected = ja.project(fit, 0, fmsy=0.15, blim=1)["options"]["catch"][0]
    assert not found["status"].any() and found["quota"][0] == pytest.approx(projected, rel=1e-4)
    assert found["catch"] == pytest.approx(found["quota"])
    assert pytest.approx(found["catch"][:-1]) == observed.landings[:, 13:].T
    assert np.isnan(observed.cpue_early.value[:, 5:]).all() and (observed.cpue.value > 0).all()
    errors = np.abs(np.log(found["forecast_ssb"] / found["ssb"]))
    assert errors[-1, 0] < errors[0, 0] / 2
    with pytest.raises(ja.InputError, match="ageing_cv is for data by age"):
        ja.run_strategy(fit, **given, draws=0, faults={"ageing_cv": 0.1})


def test_the_state_space_model_follows_a_stock_that_spa_gave():
    noise = np.random.default_rng(0).lognormal(0, 0.1, (12, 7))
    fit = ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock(catch=stocks.truth()[2] * noise))
    given = {"ftarget": 0.3, "btrigger": 0, "blim": 100, "years": 4, "replicates": 2, "draws": 0}
    result = ja.run_strategy(fit, estimator=ja.StateSpace(fbar_ages=(3, 5)), **given)
    assert result.status_counts == {"converged": 8}
    assert result.series.query("name == 'forecast_error'")["value"].abs().max() < 0.35
    assert result.paths["f"].median() == pytest.approx(0.3, rel=0.25)
