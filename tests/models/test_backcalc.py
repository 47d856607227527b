"""Back-calculation against direct integration, a known truth, refits and an independent NumPy program."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.diagnostics.profiles.likelihood import available, targets
from jaxassess.diagnostics.refit import Refitter
from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.engine.solver.factor import coloured, whitener
from jaxassess.models.backcalc.equations import Paths
from jaxassess.montecarlo.measures import Sample, measure
from jaxassess.studies.parrack.stocks import TESTS

PEER = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/backcalc_peer.py"))
EDGES = np.array([20.0, 30, 38, 45, 55, 62, 70, 80, 100])
SURVEYS, CATCHES = (2001.2, 2001.9, 2003.1, 2003.5, 2004.4), (2000.5, 2001.2, 2002.3, 2002.8, 2003.9, 2004.4)
FINAL = np.array([900.0, 700, 820, 510, 300, 260, 90, 40])
CATCH = np.random.default_rng(0).uniform(0.05, 0.25, (6, 8)) * FINAL
Q = np.array([0.02, 0.05, 0.11, 0.16, 0.2, 0.2, 0.2, 0.2])
GROWTH, Z = (95.0, 0.21, 0.6), 0.17
MODEL = ja.BackCalculation(plateau=55)


def grown(size, years, l_inf, k, shape):
    """The paper's equation 1, where m is 1 - shape."""
    if size >= l_inf:
        return size
    if shape == 0:
        return l_inf * (size / l_inf) ** np.exp(-k * years)
    return (l_inf**shape - (l_inf**shape - size**shape) * np.exp(-k * years)) ** (1 / shape)


def between(numbers, low, high, density):
    height = numbers / np.diff(EDGES)
    ends = np.column_stack([height, height])
    if density == "trapezoid":
        for j in reversed(range(8)):
            ends[j, 1] = ends[j + 1, 0] if j < 7 else 0
            ends[j, 0] = 2 * height[j] - ends[j, 1]
    elif density == "sloped":
        left, right = np.append(height[0], height[:-1]), np.append(height[1:], height[-1])
        rise = (right - left) / (left + right + 2 * height + 0.04 * height.mean())
        ends *= np.column_stack([1 - rise, 1 + rise])
    parts = [(j, max(low, EDGES[j]), min(high, EDGES[j + 1])) for j in range(8)]
    return sum(
        integrate.trapezoid(np.interp([a, b], EDGES[j : j + 2], ends[j]), [a, b])
        for j, a, b in parts
        if b > a
    )


def equation_2(density, growth=GROWTH, final=FINAL):
    pools = [(SURVEYS[-1], final), *((t, c) for t, c in zip(CATCHES, CATCH, strict=True) if t < SURVEYS[-1])]
    numbers = np.zeros((5, 8))
    for i, j in np.ndindex(5, 8):
        for date, pool in (pool for pool in pools if pool[0] >= SURVEYS[i]):
            low, high = (grown(edge, date - SURVEYS[i], *growth) for edge in EDGES[j : j + 2])
            numbers[i, j] += between(pool, low, high, density) * np.exp(Z * (date - SURVEYS[i]))
    return numbers


def dated(density="sloped", noise=0.0):
    survey = Q * equation_2(density) * (1 + noise * np.random.default_rng(1).standard_normal((5, 8)))
    arrays = {
        "survey": survey,
        "survey_variance": (0.1 * survey) ** 2,
        "catch": CATCH,
        "catch_cv": 0 * CATCH + 0.05,
    }
    arrays |= {"growth": GROWTH, "growth_covariance": np.zeros((3, 3)), "natural_mortality": Z}
    return ja.DatedData.assemble(
        EDGES, SURVEYS, CATCHES, **{k: jax.numpy.array(v, float) for k, v in arrays.items()}
    )


@jax.jit
def all_densities(data, final):
    return {d: Paths.of(data, d).numbers(data, final, Z, d) for d in ("flat", "sloped", "trapezoid")}


@given(
    st.floats(60, 130),
    st.floats(0.02, 1),
    st.sampled_from([1.0, 0.0, -1.0, 0.4, 2.0]),
    st.lists(st.integers(0, 1000), min_size=8, max_size=8).filter(any),
)
def test_numbers_are_those_of_equation_2(l_inf, k, shape, final):
    growth, final = (l_inf, k, shape), np.array(final, float)
    found = all_densities(dated().replace(growth=np.array(growth)), final)
    for density, numbers in found.items():
        np.testing.assert_allclose(numbers, equation_2(density, growth, final), atol=1e-8)
    assert min(found["flat"].min(), found["sloped"].min()) > -1e-9


@pytest.mark.parametrize(
    ("model", "density"),
    [
        (MODEL, "sloped"),
        (MODEL.replace(estimate_z=True, density="flat"), "flat"),
        (ja.BackCalculation(form="as-printed"), "trapezoid"),
    ],
    ids=["default", "z-estimated", "as-printed"],
)
def test_its_own_equations_give_the_truth_back(model, density):
    data = dated(density)
    fit = fit_quietly(
        model, data if model is MODEL else data.replace(natural_mortality=None, growth_covariance=None)
    )
    assert fit.converged and fit.iterations > 1
    np.testing.assert_allclose(fit.derived["numbers"], equation_2(density), rtol=1e-6)
    np.testing.assert_allclose(fit.derived["catchability"], Q, rtol=1e-6)
    assert fit.params["z"] == pytest.approx(Z, rel=1e-6)


def test_an_undetermined_printed_fit_says_so():
    data = dated("trapezoid").replace(natural_mortality=None, growth_covariance=None)
    sparse = data.survey.at[:-1, 0].set(np.nan)  # the smallest class is seen once, so only its q N is known
    fit = fit_quietly(ja.BackCalculation(form="as-printed"), data.replace(survey=sparse))
    assert fit.status == "not_identifiable" and np.isnan(fit.se["total_abundance"])
    assert fit.undetermined[0] == "final_numbers.length_25.0"
    assert any("do not determine the stock's size" in warning for warning in fit.warnings)
    assert fit.grade == "unusable" and "--set 'form=default'" in " ".join(fit.grade_reasons)


def test_growth_errors_reach_the_standard_errors_as_refits_say():
    data, root = dated(noise=1e-4), np.array([[2.0, 0, 0], [-0.008, 0.003, 0], [0.01, 0.02, 0.05]])
    exact, uncertain = (
        fit_quietly(MODEL, data.replace(growth_covariance=c)) for c in (0 * root, root @ root.T)
    )
    refits = [
        [fit_quietly(MODEL, data.replace(growth=GROWTH + h * way)) for h in (1e-4, -1e-4)] for way in root.T
    ]
    for name in ("total_abundance", "abundance", "catchability", "final_numbers"):
        slopes = [
            ((up.params | up.derived)[name] - (down.params | down.derived)[name]) / 2e-4
            for up, down in refits
        ]
        np.testing.assert_allclose(
            uncertain.se[name] ** 2, exact.se[name] ** 2 + np.square(slopes).sum(0), rtol=0.01
        )
        assert np.all(uncertain.se[name] > 3 * exact.se[name])


def test_errors_in_the_catch_reach_the_earlier_totals():
    data, rng = dated(), np.random.default_rng(2)
    data = data.replace(catch_cv=0 * CATCH + 0.3, survey_variance=(0.01 * data.survey) ** 2)
    draws = (CATCH * (1 + 0.3 * rng.standard_normal(CATCH.shape)) for _ in range(40))
    fits = [fit_quietly(MODEL, data.replace(catch=catch.clip(0))) for catch in draws]
    totals, se = (np.array([getattr(fit, table)["abundance"] for fit in fits]) for table in ("derived", "se"))
    covered = np.abs(totals - equation_2("sloped").sum(1)) < 2.1 * se
    assert (covered[:, :2].mean(0) >= 0.85).all()  # the dates whose fish were mostly caught
    assert (np.median(se, 0) < 2.5 * totals.std(0)).all()


def test_the_parameters_are_taken_off_the_degrees_of_freedom_once():
    fit = fit_quietly(MODEL, dated(noise=0.05))
    assert fit._solution.degrees_of_freedom == 40 - 8 - 5


def test_a_posterior_says_that_it_leaves_out_the_errors_of_growth():
    with pytest.warns(ja.AssessmentWarning) as caught:
        posterior = ja.sample(MODEL, dated(noise=0.01), chains=1, draws=20, warmup=20)
    assert posterior.posterior["final_numbers"].shape == (1, 20, 8)
    assert any("inputs as exact" in str(warning.message) for warning in caught)


def test_the_sensitivity_of_trends_to_m_is_refused_with_a_remedy():
    with pytest.raises(ja.InputError, match="profile over M"):
        fit_quietly(MODEL, dated(noise=0.01)).with_m_sensitivity()


def test_units_and_catches_outside_the_surveys_change_nothing():
    data = dated(noise=0.05)
    catch = np.vstack([np.full(8, np.nan), 1e3 * CATCH[1:-1], np.full(8, 1e9)])
    other = data.replace(survey=data.survey / 50, survey_variance=data.survey_variance / 2500, catch=catch)
    first, second = fit_quietly(MODEL, data), fit_quietly(MODEL, other)
    for table in ("derived", "se"):
        np.testing.assert_allclose(
            getattr(second, table)["abundance"], 1e3 * getattr(first, table)["abundance"], rtol=1e-6
        )
    assert any("2000.500, 2004.400 are not between the surveys" in warning for warning in second.warnings)


def test_missing_values_and_zero_variances_are_fitted():
    data = dated()
    fit = fit_quietly(
        MODEL,
        data.replace(
            survey=data.survey.at[[1, 4], [2, 5]].set(np.nan),
            survey_variance=data.survey_variance.at[0].set(0),
        ),
    )
    assert fit.n_observations == 38 and any("8 values have a variance of zero" in w for w in fit.warnings)
    np.testing.assert_allclose(fit.params["final_numbers"], FINAL, rtol=1e-6)


def test_a_peel_is_the_fit_without_the_last_survey():
    peel = MODEL.peel(dated(), 1)
    assert peel.last_year == 2003 and peel.cut(ja.stack([dated()] * 2)).survey.shape == (2, 4, 8)
    with pytest.raises(ja.InputError, match="fewer than two"):
        MODEL.peel(dated(), 4)
    assert MODEL.peel(dated(), 2).last_year == 2001  # 2002 has no survey, so it makes no peel of its own
    assert MODEL.peel(dated(), 2).cut(ja.stack([dated()])).survey.shape == (1, 2, 8)


def test_a_profile_over_m_is_that_over_z():
    fit = Refitter(MODEL, dated())
    assert targets(fit, ["M"]) == [("z",)] and "m_multiplier" not in available(fit)


@given(st.integers(0, 1000), st.sampled_from([None, 4, 5]))
def test_the_whitener_is_choleskys_inverse(seed, block):
    root = np.random.default_rng(seed).standard_normal((12, 20))
    lower = linalg.cholesky(root @ root.T, lower=True)
    np.testing.assert_allclose(whitener(root @ root.T, block), linalg.inv(lower), atol=1e-10)
    np.testing.assert_allclose(coloured(root @ root.T, root[:, 0], block), lower @ root[:, 0], atol=1e-10)


@pytest.mark.parametrize("name", ["contracted", "catch-error", "survey-3-tows", "example-2"])
def test_the_simulator_agrees_with_an_independent_one(name):
    test, size = TESTS[name], 96
    batch, truth = draw(test.stock(), seed_key(0), range(size))
    theirs = [PEER["simulate"](test._asdict(), np.random.default_rng(i)) for i in range(size)]
    ours = {"numbers": truth["numbers"], "survey": batch.survey, "catch": batch.catch}
    ours |= {"variance": np.sqrt(batch.survey_variance), "growth": batch.growth[:, :2]}
    for key, values in ours.items():
        other = np.array([one[key] for one in theirs]) ** (0.5 if key == "variance" else 1)
        error = np.sqrt((values.var(0) + other.var(0)) / size)
        assert (
            np.abs(values.mean(0) - other.mean(0)) <= 4.5 * error + 1e-9 + 0.1 * (key != "growth")
        ).all(), key
        assert values.std(0).sum() == pytest.approx(other.std(0).sum(), rel=0.25, abs=1e-9), key
    if test.measurement_cv:
        assert np.corrcoef(batch.growth[:, :2].T)[0, 1] == pytest.approx(-0.95, abs=0.04)


@pytest.mark.parametrize("continuous", [False, True])
def test_the_simulated_stock_has_its_expected_numbers(continuous):
    _, truth = draw(
        TESTS["uniform"]._replace(f=(0.2, 0.2), continuous=continuous).stock(), seed_key(0), range(64)
    )
    age = (np.arange(190_000) + 0.5) / 10_000
    fished = np.exp(-0.2 * np.minimum(age, 14)) if continuous else 0.8 ** np.minimum(np.round(age), 14)
    alive = 20_000 / len(age) * np.exp(-0.1 * age) * fished
    expected = np.histogram(119.5 - 89.5 * np.exp(-0.17 * age), np.arange(30, 121, 10), weights=alive)[0]
    assert (np.abs(truth["final_numbers"].mean(0) - expected) < 4 * np.sqrt(expected / 64)).all()


@pytest.mark.slow
def test_the_study_finds_the_default_form_nearly_unbiased():
    tests = ["uniform", "protracted", "contracted"]
    result = ja.run_study(
        "parrack", replicates=64, only={"test": tests, "estimator": ["default", "z-low", "z-high"]}
    )
    table = result.summary.set_index(["quantity", "measure", "estimator", "test"]).sort_index()
    bias = table.loc["total_abundance", "median_bias_pct"]["value"]
    assert (table.loc["replicates", "converged_pct", "default"]["value"] >= 95).all()
    assert (bias["default"].abs() < 10).all() and (bias["z-low"] < -10).all() and (bias["z-high"] > 20).all()
    assert table.loc[("total_abundance", "bias_pct", "default", "contracted"), "published"] == 4.9
    assert table.loc[("catchability.length_45.0", "bias_pct", "default", "protracted"), "published"] == -11.6
    assert "true mean z" in result.findings[0]


def test_example_1_agrees_with_marquardt_in_numpy_and_is_nearly_unbiased():
    test = TESTS["example-1"]
    batch, truth = draw(test.stock(), seed_key(0), range(32))
    batch, model = batch.replace(growth_covariance=None), ja.BackCalculation(plateau=test.plateau)
    fits = ja.fit_batch(model, batch, quantities=["total_abundance"], chunk=4)
    total = fits.derived["total_abundance"]
    assert fits.converged.mean() >= 0.95 and abs(np.median(total / truth["total_abundance"]) - 1) < 0.1
    theirs = np.array([PEER["fit"](PEER["from_batch"](batch, i, test.plateau)) for i in range(4)])
    np.testing.assert_allclose(total[:4], np.exp(theirs[:, 0]), rtol=1e-3)


def test_the_measures_of_the_tail_and_of_a_bias_beyond_10_percent():
    ratios = np.random.default_rng(0).normal(0.89, 0.1, 400)
    sample = Sample(ratios, ratios, np.ones(400), True)
    assert measure("bias_within_10_p", sample)[0] == pytest.approx(
        stats.norm.cdf(ratios.mean(), 0.9, stats.sem(ratios))
    )
    value, mcse = measure("error_90_pct", sample)
    assert abs(value - stats.foldnorm.ppf(0.9, 1.1, scale=10)) < 3 * mcse < 4
