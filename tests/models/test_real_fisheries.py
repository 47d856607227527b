"""Blocks, a fished start, tables of biology and further series, on a fishery that is simulated apart."""

import re
import tomllib

import equinox as eqx
import fishery
import jax
import numpy as np
import pandas as pd
import pytest
from evaluation import evaluated
from fishery import EDGES, MATURE, MIDDLE, WEIGHT, YEARS
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.engine.solver.solve import check_parameters
from jaxassess.models.lengths import concerns

TRUE = {
    "r0": 1000.0,
    "initial_exploitation": 0.25,
    "selectivity_l50": [45.0, 57.0],
    "selectivity_width": [8.0, 8.0],
    "survey_divers_l50": 35.0,
    "survey_divers_width": 10.0,
}
GROWTH = {"l_inf": {"fixed": 85}, "k": {"fixed": 0.2}, "growth_dispersion": {"fixed": 1.5}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return read_run(fishery.write(fishery.fishery(0)[0], tmp_path_factory.mktemp("fishery")))


@pytest.fixture(scope="module")
def penalised(run):
    """The run without random effects, which compiles far sooner."""
    return run.model().replace(random_recruitment=False)


def at(model, data, **params):
    values, objective, fitted = jax.device_get(
        evaluated(model, data, {k: np.array(v) for k, v in params.items()})
    )
    return values, objective, pd.DataFrame(fitted.labels.labels()).assign(predicted=fitted.predicted)


@pytest.mark.parametrize("h", [1.0, 0.8])
def test_the_stock_and_its_life_cycle_are_those_of_one_fished_for_centuries(run, penalised, h):
    deviations = 0.4 * np.sin(np.arange(50.0))
    deviations[: 19 * (h < 1)] = 0.08  # an earlier cohort's own offspring are not followed
    numbers, selection, u, ssb0 = fishery.history(np.r_[np.ones(400), np.exp(deviations - 0.08), 1], h=h)
    data = run.data.replace(landings=u * ((numbers * selection) @ WEIGHT))
    values, _, fitted = at(penalised, data, recruitment_deviation=deviations, steepness=h, **TRUE)
    assert_allclose(values["numbers"] @ WEIGHT, numbers @ WEIGHT, rtol=2e-3)
    assert_allclose(values["ssb_to_unfished"], numbers @ (WEIGHT * MATURE) / ssb0, rtol=2e-3)
    assert_allclose(values["block_selectivity"], selection[[0, -1]])

    q = fitted.query("fleet == 'cpue'")["predicted"].to_numpy() / values["exploitable_biomass"]
    for first, last in [(0, 7), (7, 15), (15, 22), (22, 30)]:
        ratios = np.asarray(data.cpue.value / values["exploitable_biomass"])[first:last]
        assert_allclose(q[first:last], stats.gmean(ratios) * np.sqrt(1 + 0.12**2))

    life = _life(penalised, values, data)
    assert_allclose(life.fishing[-1], u[-1] * selection[-1], rtol=2e-3)
    a, b = life.beverton_holt
    assert a * ssb0 / (b + ssb0) == pytest.approx(1000, rel=1e-3)


@eqx.filter_jit
def _life(model, params, data):
    return model.life(params, model.prepare(data))


def test_leaving_out_a_survey_leaves_out_its_lengths(run, penalised):
    assert penalised.fleets_of(run.data) == ["cpue", "survey_divers"]
    params = TRUE | {"recruitment_deviation": np.zeros(50), "steepness": 0.8}
    whole = at(penalised, run.data, **params)[1]
    left = at(penalised, penalised.without(run.data, "survey_divers"), **params)[1]
    assert left == whole | {"survey_divers": 0, "survey_divers_samples": 0} != whole


def test_a_year_to_come_is_observed_as_the_last_one_was(run, penalised):
    params = TRUE | {"recruitment_deviation": np.zeros(50), "steepness": 0.8}
    values, _, fitted = at(penalised, run.data, **params)

    def observe(key):
        numbers, u = values["numbers"][-1], values["exploitation_rate"][-1]
        return penalised.observe_year(values, penalised.prepare(run.data), numbers, u, key)

    drawn = jax.jit(jax.vmap(observe))(jax.random.split(jax.random.key(0), 300))
    for name, last in fitted.query("year == 2020").groupby("fleet")["predicted"]:
        total, error = (fishery.MEASURED, 0.01) if "samples" in name else (1, 0.04 * last.iloc[0])
        assert_allclose(drawn[name].mean(0) / total, last, atol=error)


def test_the_fishery_is_recovered_from_its_toml_run(run, cli, tmp_path):
    # Random effects take minutes to compile, so benchmarks/length_models.py fits those.
    ran = cli("fit", run.path, "--set", "random_recruitment=false", "--json", "--out", tmp_path)
    assert (ran.status, ran.json["status"], ran.json["grade"]) == (0, "converged", "sound")
    fit, truth = ja.load(tmp_path), fishery.fishery(0)[1]
    assert list(fit.data.tables()) == list(run.data.tables()) and fit.data.maturity.shape == (15, 2)
    del truth["recruitment_sd"]
    for name, value in truth.items():
        z = ((fit.params | fit.derived)[name] - value) / fit.se[name]
        assert np.abs(z).max() < 3.3, name
    assert fit.se["ssb"][-1] < 0.2 * truth["ssb"][-1]


def test_random_recruitment_is_integrated_out(run):
    """Against Laplace's formula on the dense Hessian of the objective whose deviations are parameters."""
    model = run.model().replace(initial_deviations=0, deviations=(2010, 2015))
    free = model.replace(
        random_recruitment=False, parameters=model.parameters | {"recruitment_sd": {"fixed": 0.3}}
    )
    marginal, joint = ja.objective(model, run.data), ja.objective(free, run.data)
    shared, own = (
        [joint.names.index(name) for name in marginal.names if name in joint.names],
        ["deviation" in name for name in joint.names],
    )
    assert sum(own) == 6 and set(marginal.names) - set(joint.names) == {"recruitment_sd"}
    x, start = np.array(joint.start), np.full(len(marginal.names), np.log(0.3))
    start[[name in joint.names for name in marginal.names]] = x[shared]
    scale = float(
        joint.params(x + 1)["recruitment_deviation"][0] - joint.params(x)["recruitment_deviation"][0]
    )
    both = jax.jit(
        jax.value_and_grad(lambda u: joint(jax.numpy.asarray(x).at[np.flatnonzero(own)].set(u / scale)))
    )
    mode = optimize.minimize(both, np.zeros(6), jac=True, tol=1e-9)
    hessian = [(both(mode.x + step)[1] - both(mode.x - step)[1]) / 2e-5 for step in 1e-5 * np.eye(6)]
    expected = mode.fun + np.linalg.slogdet(np.array(hessian) / (2 * np.pi))[1] / 2
    assert float(jax.jit(marginal)(start)) == pytest.approx(expected, abs=1e-4)
    assert mode.fun < both(np.zeros(6))[0] - 1  # the deviations do reach the data


@pytest.mark.slow
def test_without_blocks_it_is_doubted_and_the_remedy_helps(run, penalised):
    plain = penalised.replace(catchability_blocks=(), selectivity_blocks=())
    fit = ja.fit(plain, run.data)
    options = re.findall(r"--set '(\w+_blocks=.*?)'", " ".join([*fit.grade_reasons, *fit.grade_notes]))
    offered = tomllib.loads("\n".join(set(options)))
    assert fit.grade != "sound"
    assert (
        offered["selectivity_blocks"] == {"fishery": [2004]}
        and 2013 in offered["catchability_blocks"]["cpue"]
    )
    mended = ja.fit(plain.replace(**offered), run.data)
    assert mended.objective < fit.objective - 100


def test_a_survey_with_no_rise_in_selectivity_gets_settings_that_make_it_flat(run, penalised):
    advice = penalised.remedy_for("unconverged", {"survey_divers_l50": np.array(3.0)}, run.data)
    fixed = {name: float(value) for name, value in re.findall(r"parameters\.(\w+)\.fixed=([\d.]+)", advice)}
    flat = penalised.replace(parameters={name: {"fixed": value} for name, value in fixed.items()})
    check_parameters(flat, run.data)
    assert_allclose(
        ja.logistic_selectivity(MIDDLE, fixed["survey_divers_l50"], fixed["survey_divers_width"]), 1
    )


def test_an_animal_where_the_model_has_none_is_named(run):
    rows = {"fleet": "catch_samples", "year": 2003, "length": [65.0, 75, 85], "observed": [0.01, 0, 0.99]}
    table = pd.DataFrame(rows | {"predicted": [1e-7, 1e-7, 1]})
    (note,) = concerns.impossible_cells(table, run.data)
    assert "at length 65 in 2003. " in note.text and "1e-07" in note.text


def lengths(**tables):
    given = {"landings": np.ones(30), "catch_samples": np.full((30, 15), 9.0), "length_weight": [1e-6, 3]}
    return ja.LengthData(**given | tables, years=YEARS, edges=EDGES)


def by_length(at, values, **keys):
    return {"table": pd.DataFrame({"length": at, "value": values}), **keys}


def test_a_table_by_length_may_be_by_point_or_by_class():
    ranges = [f"{low:g}-{low + 5:g}" for low in EDGES[:-1]]
    for table in (
        by_length(MIDDLE, WEIGHT),
        by_length(ranges, WEIGHT),
        by_length(EDGES[:-1], WEIGHT, labels="lower"),
    ):
        assert_allclose(lengths(length_weight=table).weight(MIDDLE), WEIGHT)
    assert_allclose(lengths(maturity=[[30, 0], [40, 0.6], [55, 1]]).mature(MIDDLE), MATURE)
    assert "lower edges" in lengths(maturity=by_length(EDGES[:-1], MATURE)).origin.notes[0]


@pytest.mark.parametrize(
    ("tables", "settings", "words"),
    [
        ({"maturity": by_length(MIDDLE, 100 * MATURE)}, {}, "shares from 0 to 1"),
        ({"maturity": [[30, 0], [50, 0.6]]}, {}, "covers lengths 30-50"),
        ({"maturity": [[50, 1], [30, 0]]}, {}, "rising order"),
        ({"length_weight": by_length(EDGES[:-1], WEIGHT)}, {}, 'labels = "lower"'),
        ({"length_weight": by_length([20, 20, 95], [1, 2, 3])}, {}, "same labels"),
        ({"length_weight": by_length([20, 95], [1, np.nan])}, {}, "is missing"),
        ({"survey_sample": np.ones(30)}, {}, "Did you mean 'survey_samples'"),
        ({"cpue": np.ones(30)}, {"catchability_blocks": {"cpeu": [2000]}}, "Did you mean 'cpue'"),
        ({"size_limit": 50}, {"selectivity_blocks": [2000]}, "needs a curve"),
        ({"catch_samples": np.outer(YEARS > 2000, WEIGHT)}, {"selectivity_blocks": [2000]}, "no lengths in"),
        (
            {"catch_samples": np.full((30, 15), 1 / 15)},
            {"composition_errors": "dirichlet-multinomial"},
            "needs numbers",
        ),
        ({}, {"random_recruitment": True, "deviations": False}, "needs recruitment deviations"),
        ({}, {"parameters": {"initial_exploitation": {"fixed": 0.2}}}, 'initial = "fished"'),
    ],
)
def test_bad_tables_and_blocks_are_refused(tables, settings, words):
    with pytest.raises(ja.InputError, match=words):
        ja.Integrated(**settings).check(lengths(**tables))


def test_casa_weights_the_total_and_the_shares_each_by_its_own_likelihood():
    given, _ = fishery.catches(0)
    catch = np.round(1000 * given["catch"] / given["catch"].sum(1, keepdims=True)) * np.arange(1, 16)[:, None]
    data = ja.LengthData(**given | {"catch": catch, "survey_a": np.arange(1.0, 16)})
    blocks = {"selectivity_blocks": [2010], "catchability_blocks": {"effort": [2015]}}
    model = ja.CASA(
        catch_errors="dirichlet-multinomial", random_recruitment=True, parameters=GROWTH, **blocks
    )
    deviations, q = np.sin(np.arange(14.0)), [1.0, 2, 3]
    params = {"selectivity_l50": [35.0, 45], "selectivity_width": [9.0, 9], "catch_theta": 0.5}
    values, objective, fitted = at(model, data, recruitment_deviation=deviations, catchability=q, **params)

    curves = 1 / (1 + 19 ** ((np.array([[35], [45]]) - MIDDLE) / 9))
    f = values["f"][:, None] * (curves / curves[:, -1:])[1 * (YEARS[-15:] >= 2010)]
    caught = values["numbers"] * f / (f + 0.25) * -np.expm1(-f - 0.25)
    shares = (caught / caught.sum(1, keepdims=True) + 1e-7) / (1 + 15e-7)
    counts = np.round(1000 * catch / catch.sum(1, keepdims=True))
    assert objective["catch"] == pytest.approx(
        -stats.dirichlet_multinomial.logpmf(counts, 500 * shares, 1000)[1:].sum()
    )
    sd = np.sqrt(np.log1p(0.1**2))
    totals = stats.norm.logpdf(np.log(catch.sum(1) / caught.sum(1)), -(sd**2) / 2, sd)
    assert objective["total_catch"] == pytest.approx(-totals.sum())
    assert objective["recruitment"] == pytest.approx(-stats.norm.logpdf(deviations, 0, 0.5).sum())
    predicted = dict(list(fitted.groupby("fleet")["predicted"]))
    assert_allclose(predicted["effort"], values["f"] / np.where(YEARS[-15:] < 2015, 1, 2))
    assert_allclose(predicted["survey_a"], 3 * values["abundance"])
