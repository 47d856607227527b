"""The integrated model: its equations against other programs, its fits, and its treatment of bad input."""

import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.dynamics import observation
from jaxassess.dynamics.composition import Samples
from jaxassess.dynamics.equilibrium import steady_numbers
from jaxassess.engine.problem import problem_of

YEARS, EDGES = range(2000, 2016), np.arange(40.0, 101.0, 5.0)
MIDDLE = EDGES[:-1] + 2.5
LIMIT = np.where(np.array(YEARS) < 2008, 60.0, 67.0)
LANDINGS = np.array([0, 20, 40, 60, 80, 90, 90, 80, 70, 60, 50, 40, 40, 30, 30, 30.0])
GROWTH = {"l_inf": 90.0, "k": 0.3, "growth_sd": 3.0}
TRUTH = {"r0": 500.0, "survey_l50": 50.0, "survey_width": 10.0}
DEVIATIONS = 0.3 * np.sin(np.arange(16.0))


def by_hand(deviations=DEVIATIONS, rho=0.0):
    """The method's equations in NumPy and SciPy: numbers, the share that is legal, and weights."""
    mean = np.maximum(90 - MIDDLE, 0) * (1 - np.exp(-0.3))
    growth = np.diff(stats.norm.cdf(np.r_[-np.inf, EDGES[1:-1], np.inf], (MIDDLE + mean)[:, None], 3.0))
    weight, recruits = 1e-6 * MIDDLE**3, np.r_[0.5, 0.5, np.zeros(10)]
    legal = np.clip((EDGES[1:] - LIMIT[:, None]) / 5, 0, 1)
    survivors, last, numbers = np.zeros(12), 0.0, []
    for _ in range(300):
        survivors = (survivors + 500 * recruits) * np.exp(-0.2) @ growth
    for t, error in enumerate(deviations):
        last = np.sqrt(rho) * last + np.sqrt(1 - rho) * error
        numbers.append(survivors + 500 * np.exp(last - 0.08) * recruits)
        u = LANDINGS[t] / (numbers[-1] * legal[t] @ weight)
        survivors = numbers[-1] * (1 - u * legal[t]) * np.exp(-0.2) @ growth
    return np.array(numbers), legal, weight


def stock(**changes):
    numbers, legal, weight = by_hand()
    rng, divers = np.random.default_rng(1), 1 / (1 + 19 ** ((50 - MIDDLE) / 10))

    def measured(seen):
        return np.array([rng.multinomial(400, row / row.sum()) for row in seen], dtype=float)

    tables = {
        "landings": LANDINGS,
        "size_limit": LIMIT,
        "cpue": {"table": 0.01 * (numbers * legal) @ weight * rng.lognormal(0, 0.1, 16), "cv": 0.1},
        "survey": {"table": 0.5 * numbers @ divers * rng.lognormal(0, 0.1, 16), "cv": 0.1},
        "catch_samples": measured(numbers * legal),
        "survey_samples": measured(numbers * divers),
        "length_weight": [1e-6, 3],
        "maturity": [55, 65],
    }
    return ja.LengthData(**{"natural_mortality": 0.2} | tables | changes, years=YEARS, edges=EDGES)


def model(parameters=(), **settings):
    given = {name: ja.Parameter(fixed=value) for name, value in GROWTH.items()} | dict(parameters)
    usual = {
        "growth_spread": "constant",
        "shrinking": True,
        "recruit_lengths": (40, 50),
        "reference_years": (2004, 2006),
    }
    return ja.Integrated(**usual | settings, parameters=given)


@eqx.filter_jit
def evaluate(model, data, params):
    problem = problem_of(model, data, params)
    params = problem.space.params(problem.start)
    return (
        model.derived(params, problem.data),
        model.objective(params, problem.data),
        model.fitted(params, problem.data)[2],
    )


def at(model, data, **params):
    derived, objective, predicted = evaluate(model, data, {name: np.asarray(v) for name, v in params.items()})
    return jax.device_get(derived), jax.tree.map(float, objective), np.asarray(predicted)


@pytest.fixture(scope="module")
def data():
    return stock()


@pytest.fixture(scope="module")
def reweighted():
    bounded = {"r0": ja.Parameter(upper=1e6)}
    return model(bounded, composition_errors="multinomial", reweighting="francis")


@pytest.fixture(scope="module")
def fit(reweighted, data):
    return ja.fit(reweighted, data)


def test_the_dynamics_are_those_of_the_method(data):
    derived, *_ = at(model(autocorrelation=True), data, recruitment_deviation=DEVIATIONS, rho=0.4, **TRUTH)
    numbers, legal, weight = by_hand(rho=0.4)
    biomass, ssb = (numbers * legal) @ weight, numbers @ (weight / (1 + 19 ** ((55 - MIDDLE) / 10)))
    np.testing.assert_allclose(derived["numbers"], numbers, rtol=1e-4)
    np.testing.assert_allclose(derived["fbar"], -np.log(1 - LANDINGS / biomass), rtol=1e-4)
    np.testing.assert_allclose(derived["ssb_to_reference"], ssb / ssb[4:7].mean(), rtol=1e-4)
    unfished = by_hand(np.full(16, 0.08))[0][0]
    np.testing.assert_allclose(
        derived["exploitable_biomass_to_unfished"], biomass / (legal @ (unfished * weight)), rtol=1e-4
    )


def test_scampi_has_the_cpue_that_casal_printed(shared_lengths):
    folder = shared_lengths / "scampi-casal-forward"
    printed = pd.read_csv(folder / "cpue.csv")
    data = ja.LengthData(
        landings=pd.read_csv(folder / "catch.csv"),
        cpue={"table": printed, "value": "observed", "cv": "cv"},
        natural_mortality=0.2,
        length_weight=[3.73e-10, 3.145],
        maturity=[30, 35],
    )
    casal = ja.Integrated(
        classes=[*range(1, 69), 70],
        growth="linear",
        growth_spread="constant",
        negative_growth=True,
        recruit_lengths="normal",
        recruits_grow=True,
        stock_recruit="beverton-holt",
        deviations=False,
        catch_timing="middle",
        catchability="estimated",
    )
    casal.check(data)
    recipe = {"growth_intercept": 19.0, "growth_slope": 0.45, "growth_sd": 2.0, "catchability": [0.00231]}
    recipe |= {
        "selectivity_l50": 24.0,
        "selectivity_width": 5.0,
        "recruit_length": 10.0,
        "recruit_length_sd": 4.0,
    }
    r0 = 1500 / at(casal, data, r0=1.0, **recipe)[0]["unfished_ssb"]
    _, objective, cpue = at(casal, data, r0=r0, **recipe)
    np.testing.assert_allclose(cpue[5:], printed["casal_expected"], rtol=1e-3)
    # CASAL's approximate normal CDF moves each value by up to 1.7e-4, and the objective by up to 0.02.
    assert objective["cpue"] - 22 * np.log(2 * np.pi) / 2 == pytest.approx(107.525, abs=0.02)


@given(st.integers(0, 10**6))
def test_the_equilibrium_and_its_derivatives_solve_their_linear_system(seed):
    rng = np.random.default_rng(seed)
    growth, recruits, m = rng.dirichlet(np.full(6, 0.3), 6), rng.uniform(size=6), rng.uniform(0.005, 1, 6)
    rest = np.eye(6) - np.exp(-m)[:, None] * growth
    numbers = np.linalg.solve(rest.T, recruits)
    ours, slope = _equilibrium(m, recruits, growth)
    np.testing.assert_allclose(ours, numbers.sum(), rtol=1e-10)
    np.testing.assert_allclose(
        slope, -numbers * np.exp(-m) * (growth @ np.linalg.solve(rest, np.ones(6))), rtol=1e-9
    )


@jax.jit
@jax.value_and_grad
def _equilibrium(m, recruits, growth):
    return steady_numbers(recruits, jnp.exp(-m), growth).sum()


def test_the_likelihoods_of_samples():
    counts, numbers = np.array([[5.0, 0, 12, 3, 0]]), np.array([[2.0, 1, 5, 1, 1]])
    classes, p, q = np.arange(5), counts[0, :4] / 20, np.array([0.2, 0.1, 0.5, 0.2])
    samples = Samples(classes[None] < 4, counts / 20, *np.full((2, 1), 20.0), classes == 3, classes > 3)
    expected = samples.expected(numbers)
    np.testing.assert_allclose(expected[0, :4], q, rtol=1e-5)
    best, here = (stats.multinomial.logpmf(counts[0, :4], 20, chances) for chances in (p, q))
    assert samples.score("multinomial", expected).term == pytest.approx(best - here, rel=1e-5)
    variance = p * (1 - p) + 0.1 / 4
    equation_1 = (np.exp(-20 * (p - q) ** 2 / (2 * variance)) + 0.01) / np.sqrt(2 * np.pi * variance)
    assert samples.score("robust-normal", expected).term == pytest.approx(-np.log(equation_1).sum(), rel=1e-5)


@pytest.mark.parametrize("errors", ["lognormal", "normal"])
def test_a_concentrated_catchability_is_the_best_one(errors):
    seen, predicted, cv = (
        np.array([3.0, np.nan, 5, 2]),
        np.array([1.0, 9, 2, 1.2]),
        np.array([0.1, np.nan, 0.4, 0.2]),
    )
    misfit = jax.jit(lambda q: observation.index(errors, seen, q * predicted, cv).term)
    best = optimize.minimize_scalar(lambda q: float(misfit(q)), bounds=(1, 5), options={"xatol": 1e-8}).x
    assert observation.best_level(errors, seen, predicted, cv) == pytest.approx(best)


def test_a_fit_finds_the_truth_and_reports_its_components(fit):
    assert fit.converged
    assert sum(fit.components.values()) == pytest.approx(fit.objective)
    assert set(fit.components) == {
        "cpue",
        "survey",
        "catch_samples",
        "survey_samples",
        "recruitment",
        "catch_penalty",
    }
    numbers, legal, weight = by_hand()
    np.testing.assert_allclose(fit.derived["exploitable_biomass"], (numbers * legal) @ weight, rtol=0.15)
    assert np.all(np.abs(fit.derived["catchability"] - [0.01, 0.5]) < 3 * fit.se["catchability"])
    assert np.all(fit.se["catchability"] / fit.derived["catchability"] > 0.1 / 4)
    assert np.corrcoef(fit.params["recruitment_deviation"], DEVIATIONS)[0, 1] > 0.8


def test_reweighting_finds_the_samples_true_size(fit):
    """They are multinomial samples of 400, which start with an effective size of 20."""
    assert np.all((fit.model.francis_weights > 20 / 3) & (fit.model.francis_weights < 20 * 5))
    for (_, cells), weight in zip(
        fit.fitted().dropna(subset="length").groupby("fleet"), fit.model.francis_weights, strict=True
    ):
        z = []
        for _, year in cells.groupby("year"):
            seen, mean = (year[column] @ year["length"] for column in ("observed", "predicted"))
            z.append(
                (seen - mean) / np.sqrt(year["predicted"] @ (year["length"] - mean) ** 2 / (20 * weight))
            )
        assert np.var(z, ddof=1) == pytest.approx(1, abs=0.02)


def test_a_catch_that_the_stock_cannot_supply_is_named(reweighted, data):
    landings = LANDINGS.copy()
    landings[9] = 9000
    capped = reweighted.replace(parameters=reweighted.parameters | {"r0": ja.Parameter(upper=600)})
    fit = ja.fit(capped, data.replace(landings=landings))
    assert any(re.search("cannot have supplied the landings of [^ ]*2009", note) for note in fit.warnings)
    assert np.isfinite(fit.objective) and np.isfinite(fit.estimates()["estimate"]).all()
    assert fit.derived["exploitation_rate"].max() <= 0.9 + 1e-12


def test_a_peel_has_the_objective_of_data_cut_by_hand(data):
    whole = model(stock_recruit="beverton-holt", recruit_lag=2)
    peel = whole.peel(data, 3)
    masked = at(peel.model, peel.cut(data), recruitment_deviation=DEVIATIONS, **TRUTH)
    cut = at(whole, data.during((2000, 2012)), recruitment_deviation=DEVIATIONS[:13], **TRUTH)
    assert masked[1] == pytest.approx(cut[1])
    np.testing.assert_allclose(masked[0]["ssb"][:13], cut[0]["ssb"])
    assert eqx.tree_equal(peel.model.specialised(peel.cut(data)), whole.specialised(data))


def test_a_peels_forecast_takes_the_later_landings_and_nothing_else(data):
    peel, later = model().peel(data, 3), np.array(YEARS) > 2012

    def forecast(**changes):
        return at(peel.model, peel.ahead(stock(**changes)), **TRUTH)[2][:16]

    tripled = {"table": data.cpue.value * np.where(later, 3, 1), "cv": 0.1}
    np.testing.assert_array_equal(forecast(cpue=tripled), forecast())
    assert forecast(landings=LANDINGS * np.where(later, 2, 1))[-1] < 0.99 * forecast()[-1]


def test_tags_that_were_out_far_from_a_year_are_pointed_out():
    tags = pd.DataFrame({"length": [50.0, 60, 70], "increment": [20.0, 15, 9], "years": 3.0})
    free = model({"growth_sd": ja.Parameter(3.0)})
    assert any("out for 3 years" in note for note in free.check(stock(tags=tags)))
    assert not any("out for" in note for note in free.check(stock(tags=tags.assign(years=1.1))))
    assert not any("out for" in note for note in model().check(stock(tags=tags)))


def test_simulated_samples_have_the_fitted_shares_and_their_effective_size(fit):
    batch = ja.simulate(fit, replicates=400, seed=1)
    fitted = fit.fitted().query("fleet == 'survey_samples' and year == 2005")["predicted"].to_numpy()
    shares, size = np.asarray(batch.survey_samples)[:, 5] / 400, 20 * fit.model.francis_weights[1]
    sd = np.sqrt(fitted * (1 - fitted) / size)
    assert np.all(np.abs(shares.mean(0) - fitted) < 4 * sd / 20)
    np.testing.assert_allclose(shares.std(0)[:8], sd[:8], rtol=0.15)
    assert not np.asarray(batch.catch_samples)[:, 10, :5].any()  # below that year's limit


def test_under_the_robust_normal_simulated_samples_are_as_noisy_as_the_real_ones():
    rng, expected = np.random.default_rng(0), np.full((200, 20), 0.05)
    shares = rng.multinomial(300, expected[0], 200) / 300
    last = np.arange(20) == 19
    samples = Samples(expected > 0, shares, np.full(200, 5000.0), np.full(200, 70.0), last, last & False)
    drawn = jax.jit(lambda key: samples.drawn("robust-normal", key, expected))(jax.random.key(0))
    assert np.std(drawn) == pytest.approx(shares.std(), rel=0.05)


def test_an_empty_sample_and_a_stray_tag_are_named_and_add_nothing(data):
    tags = pd.DataFrame({"length": [50.0, 130, 70], "increment": [11.0, 40, 4], "years": [1.0, 1, 0.5]})
    empty, absent = (jnp.asarray(data.survey_samples).at[3].set(value) for value in (0.0, np.nan))
    faulty = stock(tags=tags).replace(survey_samples=empty)
    notes = " ".join(model().check(faulty))
    assert "all zero in 2003" in notes and "row 2 (length 130)" in notes
    clean = stock(tags=tags.assign(length=[50, 60, 70], increment=[11, np.nan, 4])).replace(
        survey_samples=absent
    )
    objective = at(model(), faulty, **TRUTH)[1]
    assert objective == pytest.approx(at(model(), clean, **TRUTH)[1])
    means = np.array([40 * (1 - np.exp(-0.3)), 20 * (1 - np.exp(-0.15))])
    assert objective["tags"] == pytest.approx(-stats.norm.logpdf([11, 4], means, 3).sum())


@pytest.mark.parametrize("kept", ["cpue", "survey", "catch_samples", "survey_samples"])
def test_any_one_data_set_is_enough_to_pose_a_fit(data, kept):
    names = {"cpue", "survey", "catch_samples", "survey_samples"}
    alone, longer = data.replace(**dict.fromkeys(names - {kept})), model(classes=(30, 110))
    longer.check(alone)
    objective = eqx.filter_eval_shape(evaluate, longer, alone, {})[1]
    assert set(objective) & names == {kept}
    np.testing.assert_allclose(longer.edges(alone), np.arange(30, 111, 5))


def test_no_lapack_call_enters_the_objective(data):
    problem = eqx.filter_jit(problem_of)(model({"k": ja.Parameter(0.3)}), data)
    assert "custom_call" not in jax.jit(jax.grad(problem.value)).lower(problem.start).as_text()


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"landings": np.where(LANDINGS == 90, np.nan, LANDINGS)}, {}, "not known in 2005-2006"),
        ({"landings": 0 * LANDINGS}, {}, "all landings are zero"),
        ({"length_weight": None}, {}, "length_weight = "),
        (
            {"size_limit": np.where(LIMIT > 60, 670, 60)},
            {},
            "in 2008-2015 the size limit is above every class",
        ),
        ({"size_limit": None}, {"selectivity": "knife-edge"}, "needs a size limit"),
        ({"natural_mortality": 0.0}, {}, "must be above 0"),
        ({"catch_samples": np.zeros((16, 12))}, {}, "no animal to fit"),
        (dict.fromkeys(["cpue", "survey", "catch_samples", "survey_samples"]), {}, "nothing to fit"),
        (dict.fromkeys(["catch_samples", "survey_samples"]), {}, "class_width = 2"),
        ({}, {"recruit_lengths": (10, 20)}, "within the classes, 40-100"),
        ({}, {"classes": (40, 50, 100)}, "samples' own edges"),
        ({}, {"class_width": 2}, "does not divide"),
        ({}, {"classes": (0, 1e9)}, "at most 1000 classes"),
        ({}, {"reference_years": (1985, 1987)}, "within 2000-2015"),
        ({}, {"deviations": (1900, 1950)}, "none of the years"),
        ({}, {"weights": {"tags": 2}}, "unknown component"),
        ({}, {"parameters": {"natural_mortality": {"start": 0.1}}}, "Keep one"),
    ],
)
def test_bad_input_is_refused_with_its_remedy(data, changes, settings, words):
    with pytest.raises(ja.InputError, match=words):
        ja.fit(model(**settings), stock(**changes) if changes else data)


def test_the_abalone_are_fitted_from_the_command_line(cli, shared_lengths, tmp_path):
    ran = cli("fit", Path(__file__).parents[1] / "reference/abalone.toml", "--json", "--out", tmp_path)
    assert ran.status == 0 and ran.json["status"] == "converged"
    fit = ja.load(tmp_path)
    free = {name.partition(".")[0] for name in fit.parameter_names}
    assert free == {"r0", "recruitment_deviation", "selectivity_offset", "selectivity_width"}
    assert fit.derived["catch"].sum() == pytest.approx(12382)
    # The source puts half selection at the limit, and 95% of it 4.6 mm above.
    assert abs(fit.params["selectivity_offset"]) < 2 and abs(fit.params["selectivity_width"] - 4.6) < 2
    cpue = fit.fitted().query("fleet == 'cpue'")
    assert np.corrcoef(cpue["observed"], cpue["predicted"])[0, 1] > 0.85
