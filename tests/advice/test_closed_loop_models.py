"""The closed loop with the models whose years to come are masked: in lengths, and with process error."""

import functools

import jax
import numpy as np
import pytest
import stocks

import jaxassess as ja
from jaxassess.api.strategy.run import choices
from jaxassess.api.strategy.setup import closed_loop
from jaxassess.operating.monitoring import TrueYear

FIXED = {"l_inf": 90.0, "k": 0.3, "growth_sd": 3.0, "selectivity_l50": 55.0, "selectivity_width": 10.0}


@functools.cache
def length_fit(**settings):
    """To indices that the model itself has drawn, one of which ends early."""
    years, landings = range(2000, 2012), np.array([20, 40, 60, 80, 80, 70, 60, 50, 40, 40, 30, 30.0])
    ended = {"table": np.where(np.arange(12) < 5, 1.0, np.nan), "cv": 0.1}
    tables = {"landings": landings, "cpue": {"table": np.ones(12), "cv": 0.05}, "cpue_early": ended}
    data = ja.LengthData(None, 0.2, years=years, length_weight=[1e-6, 3], maturity=[55, 65], **tables)
    given = {name: ja.Parameter(fixed=value) for name, value in FIXED.items()}
    model = ja.Integrated(
        classes=(40, 100),
        class_width=10,
        growth_spread="constant",
        deviations=False,
        parameters=given,
        **settings,
    )
    trend = np.array([1, 0.97, 0.91, 0.83, 0.73, 0.66, 0.62, 0.61, 0.62, 0.65, 0.68, 0.72])
    return ja.fit(model, data.replace(cpue=trend, cpue_early=trend * ended["table"]))


def test_the_integrated_model_learns_its_true_stock():
    fit = length_fit(catch_timing="middle")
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


@pytest.mark.slow
def test_the_state_space_model_follows_a_stock_that_spa_gave():
    noise = np.random.default_rng(0).lognormal(0, 0.1, (12, 7))
    fit = ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock(catch=stocks.truth()[2] * noise))
    given = {"ftarget": 0.3, "btrigger": 0, "blim": 100, "years": 4, "replicates": 2, "draws": 0}
    result = ja.run_strategy(fit, estimator=ja.StateSpace(fbar_ages=(3, 5)), **given)
    assert result.status_counts == {"converged": 8}
    assert result.series.query("name == 'forecast_error'")["value"].abs().max() < 0.35
    assert result.paths["f"].median() == pytest.approx(0.3, rel=0.25)


def test_advice_by_length_spawns_and_is_depleted_as_the_fit_is():
    """With a catch at mid-year, the fit counts its spawners and its indices in the middle of that catch."""
    fit = length_fit(catch_timing="middle")
    loop, basis, _ = closed_loop(fit, fit.model, *choices({"rule": "index", "years": 1}, {}), 0, 1, 0)
    stock, numbers = basis.stock, fit.derived["numbers"][-1:]
    assert stock.spawners(numbers, stock.f[:, -1]) == pytest.approx(fit.derived["ssb"][-1])
    assert stock.ssb[0] / basis.points["b0"].draws[0] == pytest.approx(fit.derived["ssb_to_unfished"])
    again = TrueYear(
        0,
        np.zeros(400, int),
        *(np.repeat(one, 400, 0) for one in (numbers, stock.f[:, -1])),
        None,
        None,
        np.ones(400),
        1.0,
        1.0,
    )
    seen = loop.monitoring.observe(loop.monitoring.begin(400), again, [np.arange(400)[:, None]])[0].values
    predicted = fit.fitted().query("fleet == 'cpue'")["predicted"].iloc[-1]
    assert np.median(seen) == pytest.approx(predicted, rel=0.01) and np.log(seen).std() == pytest.approx(
        0.05, rel=0.15
    )


def test_a_length_fit_is_the_truth_of_a_study_with_wrong_growth():
    fit = length_fit(catch_timing="middle")
    stock = ja.FittedStock.from_fit(fit)
    scenarios = [{"l_inf_ratio": 1, "unreported_catch": share} for share in (0, 0.2)] + [
        {"l_inf_ratio": 1.1, "unreported_catch": 0}
    ]
    study = ja.Study(
        "growth", scenarios, lambda scenario: stock.replace(**scenario), {"fixed": fit.model}, ["r0"]
    )
    rows = ja.run_study(study, replicates=16).summary.query("measure == 'median_bias_pct'")
    none, unreported, larger = rows["value"]
    # The fit is in proportion to its landings, and takes fewer, larger fish for more and smaller ones.
    assert abs(none) < 3 * rows["mcse"].iloc[0] < larger - none
    assert 100 + unreported == pytest.approx(0.8 * (100 + none), rel=1e-4)
    with pytest.raises(ja.InputError, match="Did you mean 'l_inf_ratio'"):
        stock.replace(linf_ratio=2)


@pytest.mark.slow
def test_a_fault_cannot_take_steepness_above_1():
    stock = ja.FittedStock.from_fit(length_fit(stock_recruit="beverton-holt"))
    assert stock.replace(steepness_ratio=1.2).ratios["steepness"] == 1.2
    with pytest.raises(ja.InputError, match="takes steepness above its limit of 1"):
        stock.replace(steepness_ratio=1.5)


@pytest.mark.slow
def test_an_estimator_whose_process_sd_is_0_is_refitted(shared):
    case = shared.parents[1] / "cases/closed-loop/what-a-survey-counts-in-the-closed-loop/stock"
    fit = ja.fit(ja.StateSpace(), ja.read(case))
    rule = {"rule": "constant-f", "ftarget": 0.35, "blim": 4000}
    result = ja.run_strategy(fit, years=4, replicates=4, draws=0, **rule)
    assert fit.on_bound == ["process_sd.age_2"] and result.status_counts == {"converged": 16}
    assert result.series.query("name == 'f'")["value"].to_numpy() == pytest.approx(0.35, abs=0.05)


def test_the_advice_of_a_length_model_has_the_derivative_of_its_scale():
    """Its points are per recruit or in proportion to R0, and F40% stands in for Fmsy."""
    fit = length_fit(catch_timing="middle")
    advice = ja.advice_function(fit, f=0.0)
    values, slopes = jax.jvp(lambda r0: advice({"r0": r0}), (fit.params["r0"],), (fit.params["r0"],))
    assert float(values["ftarget"]) == float(values["f40"]) and float(slopes["ftarget"]) == pytest.approx(0)
    assert float(slopes["blim"]) == pytest.approx(0.2 * fit.derived["unfished_ssb"])
