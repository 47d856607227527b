"""CASA, against an operating model that shares no dynamics with it, dense algebra and real catches."""

from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jaxassess as ja
from jaxassess.data.periods import Periods
from jaxassess.engine.batch.replicates import seed_key
from jaxassess.engine.problem import problem_of
from jaxassess.operating.length_structured import CaughtStock, growth_matrix, recruit_shares

EDGES, YEARS = np.arange(10.0, 59.0, 4.0), range(2001, 2007)
MIDDLE = EDGES[:-1] + 2
TRUTH = {
    "l_inf": 55.0,
    "k": 0.3,
    "growth_dispersion": 1.5,
    "selectivity_l50": 24.0,
    "selectivity_width": 12.0,
    "recruit_length": 18.0,
    "recruit_length_sd": 3.5,
    "recruitment": np.array([900.0, 200, 1500, 400, 700]),
    "f": np.array([0.3, 0.5, 0.8, 0.4, 0.6, 0.3]),
}
FIRST = 300 * np.exp(-np.arange(12) / 3)


def simulated(noise=0.0, process_cv=0.0, effort_cv=None, periods=None, truth=TRUTH, first=FIRST):
    values = jax.tree.map(jnp.asarray, (truth, first, 0.25, noise, process_cv, effort_cv))
    return CaughtStock(periods or Periods.yearly(YEARS), tuple(EDGES.tolist()), *values)(seed_key(0))


def objective(model, data, params):
    model = model.specialised(data)

    def components(data, params):
        problem = problem_of(model, data, params)
        return problem.components(problem.start)

    return eqx.filter_jit(components)(data, jax.tree.map(jnp.asarray, params))


@pytest.fixture(scope="module")
def clean():
    return simulated()[0]


@pytest.fixture(scope="module")
def at_truth():
    return TRUTH | {"initial_numbers": FIRST.sum()}


def test_without_noise_it_finds_the_truth_from_the_data_alone():
    data, truth = simulated()
    fit = ja.fit(ja.CASA(), data)
    assert (fit.status, fit.starts["tried"], fit.starts["best"] > 1) == ("converged", 16, True)
    assert not fit.undetermined
    for name, value in truth.items():
        assert_allclose((fit.params | fit.derived)[name], value, rtol=1e-4, err_msg=name)


def test_a_stock_in_steady_state_names_what_it_cannot_determine():
    steady = TRUTH | {"recruitment": np.full(5, 500.0), "f": np.full(6, 0.4)}
    selectivity = 1 / (1 + 19 ** ((24 - MIDDLE) / 12))
    step = np.exp(-0.25 - 0.4 * selectivity / selectivity[-1])[:, None] * growth_matrix(EDGES, steady)
    first = np.linalg.solve(np.eye(12) - step.T, 500 * recruit_shares(EDGES, steady))
    fit = ja.fit(ja.CASA(), simulated(noise=0.03, truth=steady, first=first)[0])
    assert "k" in fit.undetermined
    assert np.isnan(fit.estimates().set_index("name").loc["k", "se"])
    assert any("no cohort is seen to grow" in warning for warning in fit.warnings)


@pytest.mark.parametrize(("gap", "words"), [(0.0, "no fishing in 2003"), (np.nan, "not known in 2003")])
def test_a_closed_or_unobserved_period_is_reported_and_adds_nothing(gap, words):
    data, _ = simulated(noise=0.02)
    fit = ja.fit(ja.CASA(), data.replace(catch=data.catch.at[2].set(gap)))
    assert (fit.status, fit.n_observations) == ("converged", 5 * 12)
    assert any(words in warning for warning in fit.warnings)
    assert (fit.derived["f"][2] == 0) == (gap == 0)
    table = fit.fitted()
    assert 2003 not in set(table["year"])
    assert_allclose(fit.derived["rss"], ((table["observed"] - table["predicted"]) ** 2).sum())


def test_the_filter_without_process_error_is_least_squares(at_truth):
    data, _ = simulated(noise=0.05)
    sd = np.sqrt(np.exp(2 * objective(ja.CASA(), data, at_truth)["catch"] / 72 - 1) / (2 * np.pi))
    filtered = objective(ja.CASA(process_error=True), data, at_truth | {"process_cv": 0.0, "catch_sd": sd})
    assert_allclose(filtered["catch"], objective(ja.CASA(), data, at_truth)["catch"], rtol=1e-12)


def test_the_filter_is_the_dense_joint_gaussian(clean):
    data, _ = simulated(noise=0.05, process_cv=0.1)
    selectivity = 1 / (1 + 19 ** ((24 - MIDDLE) / 12))
    f = np.outer(TRUTH["f"], selectivity / selectivity[-1])
    taken, growth = f / (f + 0.25) * -np.expm1(-f - 0.25), np.asarray(growth_matrix(EDGES, TRUTH))
    steps = linalg.block_diag(*(growth.T * np.exp(-row - 0.25) for row in f[:-1]))
    reach = taken.reshape(-1, 1) * np.linalg.inv(np.eye(72) - np.pad(steps, ((12, 0), (0, 12))))
    shocks = np.append(np.zeros(12), 0.1 * (clean.catch / taken)[1:])
    typical = data.catch.mean()
    covariance = (reach * shocks**2) @ reach.T / typical**2 + 0.05**2 * np.eye(72)
    dense = -stats.multivariate_normal(cov=covariance).logpdf((data.catch - clean.catch).ravel() / typical)
    params = TRUTH | {"initial_numbers": FIRST, "process_cv": 0.1, "catch_sd": 0.05}
    assert_allclose(
        objective(ja.CASA(process_error=True, initial="free"), data, params)["catch"], dense, rtol=1e-6
    )


def test_each_auxiliary_series_is_predicted_by_its_own_equation(clean, at_truth):
    truth, ages, sizes = simulated()[1], np.arange(1.0, 5), np.array([20.0, 30, 40])
    series = {
        "effort": TRUTH["f"] / 0.01,
        "survey": 0.2 * np.asarray(truth["abundance"]),
        "recruitment_index": 3 * np.append(np.nan, TRUTH["recruitment"]),
    }
    tables = {
        "length_at_age": pd.DataFrame(
            {"age": ages, "length": 55 - 37 * np.exp(-0.3 * (ages - 1)), "sd": 1.0}
        ),
        "tags": pd.DataFrame({"length": sizes, "increment": (55 - sizes) * -np.expm1(-0.6), "years": 2.0}),
    }
    data = ja.LengthData(np.asarray(clean.catch), 0.25, years=YEARS, edges=EDGES, **series, **tables)
    model = ja.CASA().specialised(data)
    params = at_truth | {"catchability": np.array([0.01, 0.2, 3]), "recruit_age": 1.0, "tag_sd": 1.0}
    params = jax.tree.map(jnp.asarray, params)
    _, seen, predicted, _ = eqx.filter_jit(lambda: model.fitted(params, model.prepare(data)))()
    known = np.isfinite(seen)
    assert known.sum() == 72 + 6 + 6 + 5 + 4 + 3
    assert_allclose(predicted[known], seen[known], rtol=1e-5)


def test_months_scale_growth_and_mortality(at_truth):
    months = pd.DataFrame(
        {"year": 2001, "month": np.arange(1, 7).repeat(12), "length": np.tile(EDGES[:-1], 6)}
    )
    periods = ja.LengthData({"table": months.assign(catch=1.0), "edges": EDGES}).periods
    data, _ = simulated(periods=periods)
    model = ja.CASA().specialised(data)
    params = jax.tree.map(jnp.asarray, at_truth)
    assert_allclose(periods.durations, 1 / 12)
    assert np.abs(eqx.filter_jit(lambda: model.residuals(params, model.prepare(data)))()).max() < 1e-5


def test_samples_are_raised_to_the_landings(clean):
    landings = np.asarray(clean.catch) @ (1e-5 * MIDDLE**3)
    samples = np.asarray(200 * clean.catch / clean.catch.sum(1, keepdims=True))
    given = {"catch_samples": samples, "landings": landings, "length_weight": [1e-5, 3]}
    data = ja.LengthData(None, 0.25, years=YEARS, edges=EDGES, **given)
    assert_allclose(ja.CASA().prepare(data).catch, clean.catch)


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        ({}, {"natural_mortality": None}, "natural_mortality is missing"),
        ({"catch_weights": (1, 2)}, {}, "one for each of the 12 classes"),
        ({"full_selection": (90, 99)}, {}, "holds no class"),
        ({"weights": {"effort": 2}}, {}, "component in weights"),
        ({}, {"catch": np.ones((6, 12)) * (np.arange(6) > 0)[:, None]}, r"years = \[2002, 2006\]"),
    ],
)
def test_what_cannot_be_fitted_is_refused(clean, settings, changes, message):
    with pytest.raises(ja.InputError, match=message):
        ja.fit(ja.CASA(**settings), clean.replace(**changes))


@pytest.mark.slow
def test_nephrops_from_the_command_line(shared_lengths, cli, tmp_path):
    ran = cli("fit", Path(__file__).parents[1] / "reference/nephrops.toml", "--json", "--out", tmp_path)
    assert (ran.status, ran.json["model"], ran.json["n_parameters"]) == (0, "casa", 36)
    fit = ja.load(tmp_path)
    catch = fit.fitted().query("fleet == 'catch' and length >= 32.5")
    lengths = catch.groupby("year").apply(lambda rows: np.average(rows["length"], weights=rows["predicted"]))
    published = [42.5, 42.2, 41.9, 41.5, 40.5, 39.0, 40.3, 39.5, 42.6, 41.5, 41.6, 45.0, 38.3, 40.8, 42.2]
    assert np.corrcoef(lengths, published)[0, 1] > 0.5
    assert abs(lengths.mean() - np.mean(published)) < 1


@pytest.mark.slow
def test_the_study_meets_the_papers_recovery_and_bias(cli):
    ran = cli("study", "sullivan", "--only", "scenario=['noise-free', 'paper']", "--replicates", 60, "--json")
    value = pd.DataFrame(ran.json["summary"]).set_index(["scenario", "quantity", "measure"])["value"]
    assert value["noise-free", "replicates", "recovered_pct"] >= 95
    assert value["paper", "replicates", "converged_pct"] >= 95
    assert abs(value["paper", "l_inf", "median_bias_pct"]) < 5
    assert abs(value["paper", "k", "median_bias_pct"]) < 10
