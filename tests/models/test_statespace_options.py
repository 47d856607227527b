"""Several catch fleets, estimated biology, tags and components, against SAM and against autodiff."""

import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sam_options import CASES, EVERYTHING, GROUNDS, as_ours, case, stock_with_everything, with_missing
from scipy import stats

import jaxassess as ja
from jaxassess.engine.problem import problem_of
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.parts import biology, tags

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")
DATA = stock_with_everything()
AT_AGE = ["Spring survey", "Autumn survey"]


@pytest.fixture(scope="module")
def folders(shared):
    return shared.parent / "state-space-options"


def posed(**settings):
    """The model, its tables, and parameters that are no optimum."""
    model = ja.StateSpace(**settings).completed_from(DATA)
    problem, random = problem_of(model, DATA), np.random.default_rng(0)
    x, u = (start + random.normal(0, 0.1, start.shape) for start in (problem.start, problem.joint.start))
    return model, problem, x, u


@pytest.mark.parametrize(("name", "suffix"), CASES[1:-1])
def test_the_joint_objective_is_that_of_sam(folders, name, suffix):
    (model, data), sam = (
        case(folders, name, suffix),
        json.loads((folders / name / f"probe{suffix}.json").read_text()),
    )
    tables = with_missing(sam, model.prepare(data))
    params, wanted = as_ours(sam, tables), sam["joint"]
    if "logP" in sam["states"]:  # our walk has steps of 0 before SAM's begins
        sd, rho = params["component_sd"], params["component_correlation"]
        step = stats.multivariate_normal(cov=np.outer(sd, sd) * (rho + (1 - rho) * np.eye(3)))
        wanted -= (len(tables.m) - len(sam["states"]["logP"])) * step.logpdf(np.zeros(3))
    assert sum(jax.jit(lambda own: model.objective(own, tables))(params).values()) == pytest.approx(
        wanted, rel=1e-10
    )


def test_the_hockey_stick_is_stationary_at_the_states_of_sam(folders):
    (model, data), file = case(folders, *CASES[-1]), folders / CASES[-1][0] / "expected.json"
    tables = model.prepare(data)
    params = as_ours(json.loads(file.read_text())["stored"], tables)
    slopes = jax.jit(jax.grad(lambda own: sum(model.objective(own, tables).values())))(params)
    assert max(np.abs(slopes[name]).max() for name in ("log_numbers", "log_f")) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "suffix"), CASES[1:])
def test_each_stock_is_fitted_as_by_sam(folders, name, suffix):
    """From our own starts, but for the hockey stick, where those also find an optimum below SAM's."""
    (model, data), file = case(folders, name, suffix), folders / name / f"expected{suffix}.json"
    sam = json.loads(file.read_text()).get("recomputed") or json.loads(file.read_text())["stored"]
    if name.endswith("sum"):
        model = model.replace(parameters={"atanh_f_correlation.fleet_catch 2": {"fixed": 5}})
    if name.endswith("hockey"):
        best = ja.fit(model.replace(starts=2), data)
        assert best.converged and best.optima["objective"].max() == pytest.approx(sam["objective"], abs=1e-3)
        model = model.replace(starts=1, parameters={"recruitment_breakpoint": {"start": 314_000}})
    fit = ja.fit(model, data)
    assert fit.converged and fit.objective == pytest.approx(sam["objective"], abs=1e-3)
    for theirs, ours in {"SSB": "ssb", "Fbar": "fbar"}.items():
        value, sd = (np.array([row[key] for row in sam["summary"]]) for key in (theirs, f"{theirs}_log_sd"))
        assert_allclose([fit.derived[ours], fit.se[ours]], [value, value * sd], rtol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        EVERYTHING,
        {"fleets": AT_AGE, "years": [2015, 2024], "biology_processes": EVERYTHING["biology_processes"]},
    ],
)
def test_the_hessian_of_the_states_is_that_of_autodiff(settings):
    _, problem, x, u = posed(**settings)
    joint = problem.joint
    assert_allclose(
        *jax.jit(lambda x, u: (joint.hessian(x, u), joint.hessian_by_autodiff(x, u)))(x, u), atol=1e-8
    )


def test_each_fleets_weights_and_each_experiments_tags_have_scipys_density():
    """SAM's own cases have one such fleet and one experiment."""
    _, problem, x, u = posed(biology_processes={"catch_weight": "plus-group"}, fleets=AT_AGE)
    params, ages = jax.tree.map(np.asarray, problem.joint.params(x, u)), len(DATA.ages)
    wanted, rows = 0.0, len(params["log_catch_weight"])
    now, later, each = np.eye(rows)[:-1], np.eye(rows)[1:], np.eye(ages)
    changes = {
        "year": np.kron(later - now, each),
        "cohort": np.kron(later, each[1:]) - np.kron(now, each[:-1]),
        "oldest": np.kron(later - now, each[-1:]),
    }
    for at, fleet in enumerate(DATA.catch_fleets[:2]):
        q = np.eye(rows * ages) + sum(
            params[f"catch_weight_{n}_tie"][at] * d.T @ d for n, d in changes.items()
        )
        effects = np.split(params["log_catch_weight"], 2, 1)[at]
        mean = np.tile(np.log(np.split(params["catch_weight_mean"], 2)[at]), rows)
        covariance = params["catch_weight_process_sd"][at] ** 2 * np.linalg.inv(q)
        wanted -= stats.multivariate_normal.logpdf(effects.ravel(), mean, covariance)
        seen = np.log(fleet.catch_weight)
        wanted -= stats.norm.logpdf(seen, effects[: len(seen)], params["catch_weight_sd"][at]).sum()
    assert jax.jit(biology.terms)(params, problem.data)["catch weight process"] == pytest.approx(wanted)

    release, _, born, scanned, released, found, experiment = np.asarray(DATA.recaptures.rows).T
    year, age, own = (v.astype(int) for v in (release - DATA.years[0], release - born - 1, experiment - 1))
    mean = released * scanned / (1000 * np.exp(params["log_numbers"][year, age]))
    mean /= 1 + np.exp(-params["logit_tag_survival"][own])
    p = 1 / (1 + params["tag_overdispersion"][own])
    wanted = -stats.nbinom.logpmf(found, mean * p / (1 - p), p).sum()
    assert jax.jit(tags.term)(params, problem.data.tags, params["log_numbers"]) == pytest.approx(wanted)


def test_estimated_biology_serves_as_the_same_tables_would_if_given():
    model, problem, x, u = posed(**EVERYTHING, recruitment="ricker")
    params = problem.joint.params(x, u)
    found = model.derived(params, problem.data)
    tables = {name: found[name][: len(DATA.years) + 1] for name in EVERYTHING["biology_processes"]}
    weights, labels = (
        np.split(tables.pop("catch_weight")[:-1], 2, 1),
        {"years": DATA.years, "ages": DATA.ages},
    )
    fleets = [
        ja.CatchFleet(
            old.name, old.catch, catch_weight=own, f_before_spawning=old.f_before_spawning, **labels
        )
        for old, own in zip(DATA.catch_fleets, weights, strict=False)
    ]
    data = DATA.replace(
        catch_fleets=[*fleets, DATA.catch_fleets[2]], **{n: t[:-1] for n, t in tables.items()}
    )
    later = {name: {"2025": table[-1].tolist()} for name, table in tables.items()}
    plain = model.replace(biology_processes={}, later_biology=later)
    given, estimated = plain.prepare(data), biology.estimated(params, problem.data)
    for name, values in plain.derived(params, given).items():
        assert_allclose(found[name], values, err_msg=name)
    assert_allclose(equations.log_predicted(params, estimated), equations.log_predicted(params, given))


def test_simulated_data_have_the_errors_of_the_likelihood():
    model, problem, x, u = posed(**EVERYTHING)

    def errors(key):
        first, second = jax.random.split(key)
        params = model.with_new_states(problem.joint.params(x, u), DATA, first)
        tables = model.prepare(model.simulate(params, DATA, second))
        found = [values[2:3] for _, values in model.process_residuals(params, tables).values()]
        seen = equations.standardised(params, biology.estimated(params, tables))[0]
        return jax.numpy.hstack(
            [*map(jax.numpy.ravel, found), *(seen[row][problem.data.used[row]] for row in (2, 5))]
        )

    whole = np.asarray(jax.jit(jax.vmap(errors))(jax.random.split(jax.random.key(0), 4000)))
    whole = whole[:, ~np.isnan(whole).all(0)]
    assert whole.shape[1] == 66  # 33 of the processes, and the observations of two years
    assert_allclose(whole.T @ whole / 4000, np.eye(whole.shape[1]), atol=0.15)


def test_a_peel_shortens_the_biology_and_loses_the_later_recaptures():
    model = ja.StateSpace(**EVERYTHING).completed_from(DATA)
    whole, peeled = model.prepare(DATA), model.prepare(model.peel(DATA, 2).cut(DATA))
    assert set((whole.biology.seen.sum(0) - peeled.biology.seen.sum(0)).tolist()) == {2}
    assert set((whole.biology.has_step.sum(0) - peeled.biology.has_step.sum(0)).tolist()) == {2}
    assert np.array_equal(peeled.tags.used, np.asarray(DATA.recaptures.column("recapture_year")) <= 2022)
    assert not peeled.used[-3:, : 2 * len(DATA.ages)].any() and np.array_equal(
        peeled.used[:4], whole.used[:4]
    )


def test_components_that_end_early_share_their_first_states_as_in_sam():
    model = ja.StateSpace(component_surveys=GROUNDS)
    assert np.flatnonzero(model.prepare(DATA).component_steps < 1).tolist() == [2]
    assert "end 1 year(s) before the model" in " ".join(model.check(DATA))


def test_the_life_has_each_fleet_and_the_estimated_years_to_come():
    model, problem, x, u = posed(**EVERYTHING)
    params, count = problem.joint.params(x, u), len(DATA.years)
    found, life = (
        model.derived(params, problem.data),
        jax.jit(lambda own: model.life(own, problem.data))(params),
    )
    z = life.fishing + life.m
    dying = life.numbers[:count] * -np.expm1(-z) / z
    by_fleet = [(dying * fleet.fishing * fleet.catch_weight).sum(1) for fleet in life.fleets]
    assert_allclose(np.transpose(by_fleet), found["catch_by_fleet"][:count])
    spawners = life.numbers[:count] * np.exp(-life.f_before_spawning * life.fishing - 0.25 * life.m)
    assert_allclose((spawners * life.spawning_weight).sum(1), found["ssb"][:count])
    assert_allclose(life.later_spawning_weight, (found["stock_weight"] * found["maturity"])[count:])
    assert_allclose(life.later_m, found["natural_mortality"][count:])
    assert np.isnan(life.fleets[0].catch[:4]).all() and len(life.later_m) == 10
    assert_allclose(life.landings, 0.5 * life.fleets[0].catch + life.fleets[1].catch)


def test_an_index_of_biomass_has_heavy_tails_from_a_setting_but_not_from_model_cfg(tmp_path):
    index = ja.Survey(
        "Eggs", np.asarray(DATA.surveys[2].index).sum(1), years=DATA.surveys[2].years, units="ssb"
    )
    data = DATA.replace(surveys=[index], catch_fleets=[], recaptures=None)
    (tmp_path / "model.cfg").write_text("$fracMixObs\n0.1 0.2\n")
    read = ja.StateSpace(config=tmp_path / "model.cfg")
    assert set(read.prepare(data).cells.tails) == {0, 0.1} and "$fracMixObs" in read.check(data)[0]
    assert ja.StateSpace(heavy_tails={"Eggs": 0.2}).prepare(data).cells.tails[-1] == 0.2


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"f_groups": {"Sein": [0, 1, 2, 2]}}, "Did you mean 'Seine'"),
        ({"component_surveys": ["North"]}, "two or more"),
        ({"component_surveys": GROUNDS, "heavy_tails": {"North": 0.1}}, "'North', a component"),
        ({"heavy_tails": {"Both": 0.1}}, "unknown fleet"),
        ({"plus_age": 3}, "separate_fleets=false"),
        (
            {"biology_processes": {"maturity": "cohorts"}, "biology_mean_groups": {"maturity": [0, 1]}},
            "Give 4",
        ),
    ],
)
def test_settings_that_do_not_suit_the_parts_are_refused(settings, words):
    with pytest.raises(ja.InputError, match=words):
        ja.StateSpace(**settings).check(DATA)
