"""Back-calculation with a spread of growth, against stocks that are simulated fish by fish."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from trawled_stock import LifeHistory, simulate

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.data.origin import Origin
from jaxassess.dynamics.curves import richards
from jaxassess.formats.stored.data import decode_data, encode_data
from jaxassess.models.backcalc.equations import Paths
from jaxassess.models.backcalc.sampling import Sampling
from jaxassess.models.backcalc.spread import Groups, PastStock
from jaxassess.models.backcalc.year_classes import Strengths

LIFE = LifeHistory(classes=(20, 140, 8), plateau=52, surveys=5, recruits=4000)
MODEL = ja.BackCalculation(plateau=LIFE.plateau)


def stock(seed=0, **changes):
    return simulate(LIFE._replace(**changes), np.random.default_rng(seed))


@pytest.fixture(scope="module")
def trawled():
    return stock()


@eqx.filter_jit
def traced(data, f):
    groups = Groups.of(data, data.natural_mortality)
    transfers = groups.transfers(PastStock(f, Strengths.even(groups.births)))
    return groups.ages, transfers, groups.paths(transfers)


def test_fish_are_traced_back_to_where_they_were():
    steady = stock(l_inf_cv=0.2, recruitment_sd=0, season_sd=1, catch_cv=0, recruits=50_000)
    data, middles = steady.data(l_inf_cv=0.2), LIFE.edges[1:] - 4
    paths = traced(data, LIFE.f / (1 + np.exp((45 - middles) / 4)))[2]
    ours, mean_curve = (
        np.asarray(one.numbers(data, jnp.array(steady.numbers[-1]), LIFE.z, "flat"))[0, :9]
        for one in (paths, Paths.of(data, "flat"))
    )
    np.testing.assert_allclose(ours, steady.numbers[0, :9], rtol=0.06)
    assert np.abs(mean_curve / steady.numbers[0, :9] - 1).max() > 0.2


@given(st.floats(50, 130), st.floats(0.05, 1), st.sampled_from([1.0, 0.0, -1.0, 0.4]), st.floats(0, 0.5))
def test_groups_follow_equation_1_and_no_fish_is_made(trawled, l_inf, k, shape, cv):
    data = trawled.data().replace(growth=np.array([l_inf, k, shape]), l_inf_cv=cv)
    ages, transfers = map(np.asarray, traced(data, np.full(15, 0.3))[:2])
    grown = richards(jnp.array(20.0), ages[7, 1:4] - ages[7, 0], l_inf, k, jnp.array(shape))  # the mean fish
    np.testing.assert_allclose(grown, LIFE.edges[1:4], rtol=1e-8)
    by_survey = transfers.reshape(-1, 15, 5, 15)
    assert by_survey.min() > -1e-12 and by_survey.sum(-1).max() < 1 + 1e-9
    np.testing.assert_array_equal(by_survey[-1, :, -1], np.eye(15))


@pytest.mark.slow
def test_totals_are_nearly_unbiased_and_their_intervals_cover():
    errors, covered = [], []
    for seed in range(12):
        rng = np.random.default_rng([1, seed])
        life = LifeHistory.random(
            rng, l_inf_cv=0.1, classes=LIFE.classes, plateau=52, surveys=5, recruits=4000
        )
        truth = simulate(life, rng)
        fit = fit_quietly(MODEL, truth.data(l_inf_cv=0.1))
        assert fit.converged and not MODEL.grade_concerns(fit.params | fit.derived, fit.se, fit.data)
        errors.append(np.log(fit.derived["abundance"] / truth.numbers.sum(1)))
        covered.append(np.abs(errors[-1]) < 2 * fit.se["abundance"] / fit.derived["abundance"])
    assert np.abs(np.median(errors, 0)).max() < 0.1 and np.std(errors) < 0.2 and np.mean(covered) > 0.85


def test_classes_that_are_hardly_caught_are_named_and_lower_the_grade(tmp_path):
    truth = stock(gear=(42.0, 2.4), fish_a_tow=300)
    fit = fit_quietly(MODEL, truth.data(l_inf_cv=0.1))
    assert fit.converged and fit.grade != "sound"
    assert any("classes from 36 to 140" in reason for reason in fit.grade_reasons)
    total, se = fit.derived["determined_abundance"], fit.se["determined_abundance"]
    assert (np.abs(total - truth.numbers[:, 2:].sum(1)) < 3 * se).all() and (se < 0.25 * total).all()
    fit.save(tmp_path / "fit")
    again = ja.load(tmp_path / "fit")
    assert again.data.l_inf_cv == 0.1 and again.grade_reasons == fit.grade_reasons
    np.testing.assert_allclose(again.data.survey_correlation, fit.data.survey_correlation)


@pytest.mark.slow
def test_the_derivative_through_the_pilot_fit_is_that_of_refits(trawled):
    data = trawled.data(l_inf_cv=0.1)

    def scaled(t):
        return data.replace(
            natural_mortality=data.natural_mortality * t,
            catch=data.catch.at[5, 4].multiply(t**9),
            survey=data.survey.at[2, 5].multiply(t**3),
            growth=data.growth.at[1].multiply(1 / t),
            l_inf_cv=data.l_inf_cv * t**2,
        )

    slope = jax.jit(jax.grad(lambda t: ja.solve(MODEL, scaled(t)).derived["abundance"][-1]))(1.0)
    up, down = (fit_quietly(MODEL, scaled(1 + step)).derived["abundance"][-1] for step in (1e-5, -1e-5))
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-3)


def test_units_change_nothing(trawled):
    data = trawled.data(l_inf_cv=0.1)
    other = data.replace(
        survey=data.survey * 50, survey_variance=data.survey_variance * 2500, catch=data.catch / 1e3
    )
    first, second = fit_quietly(MODEL, data), fit_quietly(MODEL, other)
    for table in ("derived", "se"):
        np.testing.assert_allclose(
            getattr(first, table)["abundance"], 1e3 * getattr(second, table)["abundance"], rtol=1e-5
        )


def test_a_spread_that_is_left_out_is_noted_and_shows_in_the_largest_fish(trawled):
    estimates = {"numbers": trawled.numbers, "catchability": np.ones(15), "total_abundance": 1.0}
    data, alike = trawled.data(), stock(l_inf_cv=0).data()
    assert any("assumed to follow the mean growth curve" in note for note in MODEL.check(alike))
    assert not MODEL.grade_concerns(estimates, {}, alike) and not MODEL.recommended_settings(alike)
    (concern,) = MODEL.grade_concerns(estimates, {}, data)
    assert concern.grade == "doubtful" and "l_inf_cv" in concern.reason
    assert "data.growth.l_inf_cv" in MODEL.recommended_settings(data)
    assert not MODEL.check(data.replace(l_inf_cv=0.1))
    assert not MODEL.grade_concerns(estimates, {}, data.replace(l_inf_cv=0.1))
    assert "so wide a spread" in MODEL.grade_concerns(estimates, {}, data.replace(l_inf_cv=0.2))[0].reason


@pytest.mark.parametrize("cv", [-0.1, 10, "0.1", True, float("nan")])
def test_a_spread_that_is_no_cv_is_refused(trawled, cv):
    with pytest.raises(ja.InputError, match="l_inf_cv cannot be"):
        trawled.data(l_inf_cv=cv)


def test_the_tows_give_the_covariance_of_the_classes():
    truth = stock(tows=400, schooling=0)
    data = truth.data()
    sd = np.sqrt(data.survey_variance[2])
    np.testing.assert_allclose(data.survey_correlation[2] * np.outer(sd, sd), np.cov(truth.tows[2].T) / 400)
    shared, _, _, counting = 400 * eqx.filter_jit(Sampling.of)(data, data.survey, data.survey >= 0).sizes
    assert shared == pytest.approx(LIFE.patchiness**2, rel=0.25) and counting == pytest.approx(1, rel=0.25)
    assert MODEL.peel(data, 1).cut(ja.stack([data])).survey_correlation.shape == (1, 4, 15, 15)


def test_data_stored_without_a_spread_or_correlations_open(trawled):
    stored = encode_data(trawled.data())
    del stored["tables"]["l_inf_cv"], stored["tables"]["survey_correlation"]
    data = decode_data(stored, Origin())
    assert data.l_inf_cv is None and data.survey_correlation is None
    np.testing.assert_array_equal(data.survey, trawled.tows.mean(1))


def test_the_catches_a_year_are_those_between_the_surveys(trawled):
    expected = [*trawled.catch.reshape(4, -1).sum(1), np.nan]
    np.testing.assert_allclose(MODEL.reported_catches({}, trawled.data()), expected)


def test_the_simulated_stock_has_its_expected_numbers():
    truth = stock(l_inf_cv=0, recruitment_sd=0, season_sd=1, f=1e-9, recruits=20_000)
    ages = np.log(80 / (100 - LIFE.edges[:10])) / LIFE.k  # since a fish reached the smallest class
    expected = -np.diff(20_000 / LIFE.z * np.exp(-LIFE.z * ages))
    assert (np.abs(truth.numbers[-1, :9] - expected) < 4 * np.sqrt(expected)).all()
