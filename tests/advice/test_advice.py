"""Reference points and projections, against closed forms and against loops over single fish classes."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import stocks
from hypothesis import given
from hypothesis import strategies as st
from lives import SHAPES, YEARS, aged, basis, life_of, points, projected, sized
from scipy import optimize

import jaxassess as ja
from jaxassess.advice import recruitment
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import basis_of
from jaxassess.advice.stock import lives, mean_stock, recent_stock
from jaxassess.api.demo import write_demo_input
from jaxassess.api.read import read_run
from jaxassess.diagnostics.section import Draws
from jaxassess.engine.compile.compiled import compiled
from jaxassess.engine.problem import problem_of
from jaxassess.models.statespace import equations


@given(m=st.floats(0.02, 0.8), percent=st.integers(30, 90))
def test_one_class_has_closed_forms(m, percent):
    """With one class, harvested before M: spr = 1 / (1 - (1 - u) s), and yield per recruit is u spr."""
    found = points(life_of([[1]], [1], [1], [1], m, harvest=True), spr=[percent])
    s = np.exp(-m)
    for name, factor in {"f0.1": 10**0.5, f"f{percent}": 100 / percent}.items():
        u = (factor - 1) * (1 - s) / s
        assert found[name] == pytest.approx(u if u < 1 else np.nan, rel=1e-4, nan_ok=True)
    assert np.isnan(found["fmax"])


def test_msy_of_one_class_has_a_closed_form():
    """B = (a - b d) / d with d = 1 - s + u s, so the yield u B peaks at d = sqrt(a (1 - s) / b)."""
    a, b, s = 100, 150, np.exp(-0.2)
    found = points(life_of([[1]], [1], [1], [1], curve=(a, b), harvest=True), recruitment="beverton-holt")
    d = np.sqrt(a * (1 - s) / b)
    u = (d - 1 + s) / s
    expected = {"fmsy": u, "bmsy": a / d - b, "msy": u * (a / d - b), "b0": a / (1 - s) - b}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert found["fcrash"] == pytest.approx((a / b - 1 + s) / s, rel=1e-4)


def brute_force(life, f, curve=None, years=600):
    """The last year's landings and SSB, after so many at one F."""
    selection, m = life.fishing[0, -1] / 0.3, life.m[0]
    z, numbers, recruits = f * selection + m, np.full(len(selection), 30.0), 1.0
    landed = 1.0 if life.landed is None else life.landed[0]
    for _ in range(years):
        alive = numbers * np.exp(-life.f_before_spawning[0] * f * selection - life.m_before_spawning[0] * m)
        ssb = alive @ life.spawning_weight[0]
        landings = (numbers * f * selection / z * (1 - np.exp(-z)) * landed) @ life.catch_weight[0]
        recruits = curve(ssb) if curve else 1.0
        numbers = (numbers * np.exp(-z)) @ life.transition[0] + recruits * life.recruit_share[0]
    return landings, ssb


def peak(function):
    return optimize.minimize_scalar(lambda f: -function(f), bounds=(0.01, 0.7), options={"xatol": 1e-7}).x


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", [aged, sized])
def test_points_equal_brute_force(kind, shape):
    landed = np.linspace(0.3, 1, 7 if kind is aged else 9)
    life = kind(shape=shape, landed=landed, f_before_spawning=0.2, m_before_spawning=0.3)
    found = points(life, recruitment=shape)

    def slope(f):
        return (brute_force(life, f + 1e-6)[0] - brute_force(life, f - 1e-6)[0]) / 2e-6

    def curve(ssb):
        return SHAPES[shape](ssb, 100, 60)

    assert slope(found["f0.1"]) / slope(0) == pytest.approx(0.1, rel=1e-4)
    assert brute_force(life, found["f40"])[1] / brute_force(life, 0)[1] == pytest.approx(0.4, rel=1e-4)
    assert found["fmax"] == pytest.approx(peak(lambda f: brute_force(life, f)[0]), rel=1e-4)
    if shape != "ricker":  # whose stock cycles when lightly fished
        assert found["b0"] == pytest.approx(brute_force(life, 0, curve)[1], rel=1e-4)
    near = [brute_force(life, found["fmsy"] * step, curve) for step in (0.998, 1, 1.002)]
    assert (found["msy"], found["bmsy"]) == pytest.approx(near[1], rel=1e-4)
    assert near[0][0] < near[1][0] > near[2][0]
    assert (
        brute_force(life, found["fcrash"] * 1.1, curve)[1]
        < 0.1
        < brute_force(life, found["fcrash"] * 0.9, curve)[1]
    )


@pytest.mark.parametrize("shape", SHAPES)
@given(seed=st.integers(0, 1000))
def test_no_curve_fits_better(shape, seed):
    random = np.random.default_rng(seed)
    ssb = random.uniform(20, 300, 30)
    recruits = SHAPES[shape](ssb, 100, 120) * random.gamma(9, 1 / 9, 30)
    recruits[0] = 0

    def misfit(logs):
        mean = SHAPES[shape](ssb, *np.exp(logs))
        return (recruits / mean + np.log(mean)).sum()

    curve = recruitment.fit_curve(shape, ssb[None], recruits[None])
    other = optimize.minimize(misfit, np.log([100, 120]), method="Nelder-Mead", bounds=[(0, 20), (3, 10)])
    assert misfit(np.log([curve.a[0], curve.b[0]])) <= other.fun + 0.01


def test_an_msy_at_the_brink_of_collapse_is_not_adopted():
    found = basis(aged(shape="hockey-stick", curve=(50, 240)))
    assert found.points["fmsy"].draws[0] == pytest.approx(found.points["fcrash"].draws[0])
    assert found.points["ftarget"].draws[0] == found.points["f40"].draws[0]
    assert "brink of collapse" in found.warnings[0]


def test_recruitment_without_a_plateau_is_doubted():
    doubts = " ".join(basis(aged(shape="hockey-stick", curve=(1000, 1000))).warnings)
    assert "Blim is only the largest stock seen" in doubts and "stands in for Fmsy" in doubts


def test_a_projection_equals_a_loop_over_cohorts():
    f, landed = [0.5, 0.1, 0.2, 0.2], np.linspace(0.3, 1, 7)
    life = aged(shape="hockey-stick", landed=landed)
    section, series = projected(life, current_f=0.5, f=[0.1, 0.2], horizon=3)
    first = np.append(100, life.survivors[0, 1:])
    numbers, catch = stocks.forwards(np.outer(f, stocks.SELECTION), 0.2, 100, first)
    assert series["ssb"] == pytest.approx(numbers[:-1] @ (stocks.WEIGHT * stocks.MATURITY), rel=1e-5)
    assert series["catch"] == pytest.approx(catch @ stocks.WEIGHT, rel=1e-5)
    assert series["discards"] == pytest.approx(catch @ (stocks.WEIGHT * (1 - landed)), rel=1e-5)
    row = section["options"].iloc[0]
    assert (row["year"], row["catch"], row["ssb_after"]) == (2013, series["catch"][1], series["ssb"][2])
    assert row["landings"] == pytest.approx(series["landings"][1])


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_recruits_come_from_the_spawners_of_their_own_year_class(lag):
    past = np.linspace(20, 300, YEARS)
    recruits = np.append(np.full(lag, np.nan), SHAPES["ricker"](past[: YEARS - lag], 100, 200))
    _, series = projected(aged(lag=lag, recruits=recruits), recruitment="ricker")
    parents = np.append(past, series["ssb"])[YEARS - lag :][:6]
    assert series["recruitment"] == pytest.approx(SHAPES["ricker"](parents, 100, 200), rel=1e-5)


def test_a_long_projection_at_fmsy_gives_msy():
    life = sized()
    found = points(life, recruitment="beverton-holt")
    _, series = projected(life, recruitment="beverton-holt", f=found["fmsy"], horizon=120)
    assert (series["catch"][-1], series["ssb"][-1]) == pytest.approx((found["msy"], found["bmsy"]), rel=1e-4)


def test_a_models_own_curve_projects_to_its_own_msy_unless_other_years_are_chosen():
    life = sized()
    life = replace(life, recruits=1.3 * life.recruits, beverton_holt=(np.array([100.0]), np.array([60.0])))
    found = points(life)
    section, series = projected(life, f=found["fmsy"], horizon=120)
    assert series["catch"][-1] == pytest.approx(found["msy"], rel=1e-4)
    assert "hardly varies" in section.message and "own curve" not in section.message
    section, series = projected(life, f=found["fmsy"], horizon=120, recruitment_years=(2002, 2011))
    assert series["catch"][-1] > 1.3 * found["msy"] and "1.30 times the model's own curve" in section.message


def test_the_rule_follows_the_users_points_and_the_ssb_at_spawning():
    _, series = projected(aged(f_before_spawning=0.5), fmsy=0.25, btrigger=210, blim=100, horizon=12)
    assert series["ssb"][1] < 210 < series["ssb"][-1]
    assert series["f"][1:] == pytest.approx(0.25 * np.minimum(1, series["ssb"][1:] / 210))


def test_a_catch_is_taken_or_said_to_be_impossible():
    section, series = projected(aged(), current_catch=40, catch=[0, 30, 1e6], horizon=3)
    assert series["catch"][:3] == pytest.approx([40, 0, 30]) and series["catch"][3] < 1e3
    assert section.verdict == "attention" and "cannot supply the catch, first in 2015" in section.message


def test_risk_is_the_chance_of_a_poor_year_class():
    """Nothing survives, so the stock is its recruits: poor in 3 years of 11, whatever the SSB."""
    recruits = np.where(np.isin(np.arange(YEARS), [4, 8, 11]), 50, 100)
    section, _ = projected(life_of([[0]], [1], [1], [1], recruits=recruits), blim=75, horizon=20)
    assert section["risk"]["below_blim"].mean() == pytest.approx(3 / 11, abs=0.01)


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock(cv=0.1))


def test_a_fit_gives_the_points_of_the_true_stock_and_its_draws_give_intervals(fit):
    spread = np.random.default_rng(1).lognormal(0, 0.2, (200, 1))
    section = ja.reference_points(fit, {"survivors": spread * fit.params["survivors"]}, blim=900, fmsy=0.3)
    found, truth = section["points"].set_index("name"), points(aged())
    for name in ("f0.1", "fmax", "f40"):
        assert found["estimate"][name] == pytest.approx(truth[name], rel=0.03)
        assert found["lower"][name] < found["estimate"][name] < found["upper"][name]
    assert list(found["estimate"][["ftarget", "blim", "btrigger"]]) == [0.3, 900, 1260]
    status = section["status"].set_index("reference")
    assert status["ratio"]["blim"] == pytest.approx(fit.derived["ssb"][-1] / 900)
    assert status["lower"]["blim"] < status["ratio"]["blim"] < status["upper"]["blim"]


def test_a_projection_starts_from_the_fits_survivors_and_follows_its_seed(fit):
    one, again, other = (ja.project(fit, 0, seed)["series"] for seed in (1, 1, 2))
    assert one.equals(again) and not one.equals(other)
    first = one.query("projected").groupby("name")["estimate"].first()
    assert first["ssb"] == pytest.approx(fit.derived["numbers"][-1] @ (stocks.WEIGHT * stocks.MATURITY))
    assert first["recruitment"] == pytest.approx(fit.derived["numbers"][-1, 0])
    assert "understated" in ja.project(fit, 0).message


def test_draws_far_from_the_fit_are_pointed_out(fit):
    section = ja.project(fit, {"survivors": np.outer([0.4, 0.5, 0.6], fit.params["survivors"])})
    assert section.verdict == "attention" and "median stock is -" in section.message


def test_draws_that_are_not_finite_are_left_out_and_counted(fit):
    draws = np.tile(fit.params["survivors"], (10, 1))
    draws[:3] = np.nan
    assert "of 7 draws" in " ".join(
        ja.reference_points(fit, {"survivors": draws})["assumptions"]["assumption"]
    )


def steps_as_the_model_does(model, params, data, numbers):
    """Last year's numbers and F, put through the stock, give the model's own SSB and survivors."""
    stock = recent_stock(lives(model.specialised(data), params, data, None), 1)
    assert stock.spawners(numbers[None], stock.f[:, -1]) == pytest.approx(stock.ssb[:, -1])
    assert stock.advanced(numbers[None], stock.f[:, -1]) == pytest.approx(stock.survivors)
    return stock


def test_an_age_stock_steps_as_its_model_does():
    data = stocks.stock().replace(f_before_spawning=0.2, m_before_spawning=0.4)
    fit = ja.fit(ja.VPA(terminal_f=0.4), data)
    stock = steps_as_the_model_does(fit.model, {}, data, fit.derived["numbers"][-2])
    caught = stock.catch(fit.derived["numbers"][-2:-1], stock.f[:, -1])
    assert caught == pytest.approx(np.asarray(data.catch[-1]) @ stocks.WEIGHT)


@compiled
def at_the_start(model, data):
    problem = problem_of(model, data)
    params = problem.space.params(problem.start)
    return params, model.derived(params, problem.data)


def reference_run(name):
    """At its starting values, which serve as well as a fit's and cost far less."""
    run = read_run(Path(__file__).parents[1] / f"reference/{name}.toml")
    model = run.model().specialised(run.data)
    params, derived = jax.device_get(at_the_start(model, run.data))
    return steps_as_the_model_does(model, params, run.data, derived["numbers"][-1]), run.data, derived


@pytest.mark.parametrize("demo", ["integrated", "catch-at-age", "statespace"])
def test_the_step_replays_each_year_that_a_likelihood_runs_forwards(demo, tmp_path):
    write_demo_input(demo, tmp_path, overwrite=False)
    run = read_run(tmp_path / "run.toml")
    model = run.model().specialised(run.data)
    params, derived = jax.device_get(at_the_start(model, run.data))
    life, numbers, later = lives(model, params, run.data, None), derived["numbers"], derived["numbers"][1:]
    if demo == "statespace":  # what its process expects
        tables = model.prepare(run.data)
        later = np.exp(equations.expected_numbers(params, tables, equations.stock_of(params, tables)))
    for row, year in enumerate(life.years[:-1]):
        stock, now = mean_stock(life, range(year, year + 1)), (numbers[row][None], life.f[:, row])
        recruits = derived["recruitment"][row + (demo != "statespace")] * stock.recruit_share
        np.testing.assert_allclose((stock.advanced(*now) + recruits)[0], later[row], rtol=1e-9)
        np.testing.assert_allclose(stock.spawners(*now), life.ssb[:, row], rtol=1e-9)


def test_casa_steps_as_its_model_does(shared_lengths):
    stock, _, derived = reference_run("nephrops")
    after = (
        stock.advanced(derived["numbers"][-2:-1], stock.f[:, -2])
        + stock.recruits[0, -1] * stock.recruit_share
    )
    assert after[0] == pytest.approx(derived["numbers"][-1])


def test_a_draw_of_casa_starts_from_its_own_first_catch_and_unseen_recruits_give_no_advice(shared_lengths):
    run = read_run(Path(__file__).parents[1] / "reference/nephrops.toml")
    model = run.model().specialised(run.data)
    data = model.for_refits(run.data)
    other = data.replace(catch=np.array(data.catch) * np.linspace(0.5, 2, data.catch.shape[1])[None])
    (params, real), (theirs, derived) = (jax.device_get(at_the_start(model, one)) for one in (data, other))
    draws = Draws("", model, {name: value[None] for name, value in theirs.items()}, ja.stack([other]))
    assert lives(model, params, data, draws).ssb == pytest.approx(np.array([real["ssb"], derived["ssb"]]))
    with pytest.raises(ja.InputError, match="last year that has data"):
        recent_stock(lives(model, params, model.peel(data, 1).cut(data), None), 1)


def test_the_integrated_model_keeps_its_own_catch_recruits_and_unfished_stock(shared_lengths):
    stock, data, derived = reference_run("abalone")
    caught = stock.catch(derived["numbers"][-1:], stock.f[:, -1])
    assert caught == pytest.approx(np.asarray(data.landings)[-1], rel=1e-4)
    found = basis_of(stock, Options(), np.random.default_rng(0))
    assert found.curve(stock.ssb)[0, -5] == pytest.approx(derived["recruitment"][-1])  # after the deviations
    assert found.points["b0"].draws[0] == pytest.approx(derived["unfished_ssb"])
    assert found.points["blim"].draws[0] == pytest.approx(0.2 * derived["unfished_ssb"])


def test_a_posterior_gives_its_chains_as_draws(fit):
    chains = fit.params["survivors"] * np.random.default_rng(0).lognormal(0, 0.1, (2, 10, 1))
    sampled = ja.project(fit, SimpleNamespace(posterior={"survivors": chains}))
    assert sampled["options"].equals(ja.project(fit, {"survivors": chains.reshape(20, -1)})["options"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bilm": 1}, "Did you mean 'blim'"),
        ({"blim": -1}, "setting blim cannot be -1"),
        ({"blim": 10, "btrigger": 5}, "above btrigger"),
        ({"f": 0.1, "catch": 5}, "both given"),
        ({"f": [0.1] * 9}, "Raise horizon"),
        ({"fmsy": float("nan")}, "setting fmsy cannot be"),
        ({"recruitment_years": [1990, 2005]}, "within 2000-2011"),
        ({"biology_years": [2005, 2010]}, 'needs method = "eqsim"'),
        ({"method": "eqsim", "selectivity_years": [2005, 2030]}, "within 2000-2011"),
        ({"blim_years": [2009, 2011]}, "Give more years"),
        ({"recruitment_lag": 12}, "less than the 12 years"),
        ({"recent_years": 40}, "at most 12"),
        ({"draws": {"survivors": np.ones((5, 2))}}, "draws first"),
        ({"draws": "many"}, "number of replicates"),
    ],
)
def test_bad_options_are_refused_by_name(fit, options, words):
    with pytest.raises(ja.InputError, match=words):
        ja.project(fit, **{"draws": 0} | options)


def test_what_is_missing_is_named(fit):
    section = ja.project(fit, 0, recruitment_years=[2009, 2011])
    assert section.verdict == "not applicable" and "needs 5" in section.message
    assert "f0.1" in set(ja.reference_points(fit, 0, recruitment_years=[2009, 2011])["points"]["name"])
    bare = ja.AgeData(stocks.truth()[2], 0.2, years=stocks.YEARS, ages=stocks.AGES)
    assert "no stock weights" in ja.reference_points(ja.fit(ja.VPA(terminal_f=0.4), bare)).message
