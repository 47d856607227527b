"""Each peel against a fit to data that are cut by hand, with none of the peeling code."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stocks import WEIGHT, YEARS, stock, truth

import jaxassess as ja
from jaxassess.data.periods import Periods
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.problem import problem_of
from jaxassess.operating.length_structured import CaughtStock


def cut(data, years):
    """Catches without their last years. A survey that runs a year past the catches still does."""
    kept, surveys = data.years[:-years], []
    for one in data.surveys:
        own = [year for year in one.years if year <= kept[-1] + (one.years[-1] > data.years[-1])]
        weights = None if one.weights is None else np.array(one.weights)[: len(own)]
        index = np.array(one.index)[: len(own)]
        surveys.append(
            ja.Survey(one.name, index, years=own, ages=one.ages, timing=one.timing, weights=weights)
        )
    names = ("catch", "natural_mortality", "stock_weight", "maturity")
    tables = {name: np.array(getattr(data, name))[:-years] for name in names}
    return ja.AgeData(**tables, surveys=surveys, years=kept, ages=data.ages)


def awkward():
    """Zero catches, M and weights that change, and a weighted survey that ended early."""
    random, catch = np.random.default_rng(5), truth()[2]
    catch[0, -1] = catch[1, -2] = catch[4, -1] = 0
    data = stock(catch=catch)
    early = np.array(data.surveys[0].index)[:8, 1:4] * random.lognormal(0, 0.2, (8, 3))
    old = ja.Survey(
        "old", early, years=YEARS[:8], ages=range(2, 5), weights=random.uniform(0.5, 2, early.shape)
    )
    return data.replace(
        surveys=[*data.surveys, old],
        natural_mortality=random.uniform(0.15, 0.25, catch.shape),
        stock_weight=WEIGHT[None] * random.uniform(0.9, 1.1, catch.shape),
    )


def assert_peel_is(fit, section, peel, names=("ssb", "fbar", "recruitment")):
    assert fit.converged
    table, series = fit.estimates(), section["series"].query(f"peel == {peel}")
    for name in names:
        ours, theirs = series[series["name"] == name], table[table["name"] == name]
        assert list(ours["year"]) == list(theirs["year"])
        assert_allclose(ours[["estimate", "lower"]], theirs[["estimate", "lower"]], rtol=1e-6)


def test_a_peel_that_moves_the_data_equals_a_fit_to_cut_data():
    """A forward plus group starts from the first year, and the unestimated recruits are a mean of all."""
    model = ja.SPA(
        plus_method="forward",
        catch_equation="baranov",
        oldest="heinke",
        dispersion="fleet",
        estimated_ages=[2, 3, 4, 5, 6],
        partial_recruitment=[0.2, 0.6, 1, 1, 1, 1],
    )
    section = ja.retrospective(ja.fit(model, awkward()), 2, replicates=0)
    assert_peel_is(ja.fit(model, cut(awkward(), 2)), section, 2)


def test_a_peel_of_free_cohorts_from_a_later_first_year_equals_a_fit_to_cut_data():
    model, data = ja.SPA(oldest="free", errors="gamma", years=(2001, 2011)), stock(0.05, plus_group=False)
    section = ja.retrospective(ja.fit(model, data), 1, replicates=0)
    assert_peel_is(ja.fit(model.replace(years=(2001, 2010)), cut(data, 1)), section, 1)


def test_a_setting_by_year_is_cut_with_the_data():
    ratios = np.linspace(0.8, 1.2, len(YEARS))
    section = ja.retrospective(ja.fit(ja.SPA(plus_ratio=ratios), stock()), 1, replicates=0)
    assert_peel_is(ja.fit(ja.SPA(plus_ratio=ratios[:-1]), cut(stock(), 1)), section, 1)


@pytest.mark.slow
def test_casa_peels_by_masking_and_its_influence_agrees_with_refitting():
    edges, years = np.arange(10.0, 59.0, 6.0), range(2001, 2008)
    growth = {
        "l_inf": 55.0,
        "k": 0.3,
        "growth_dispersion": 1.5,
        "recruit_length": 18.0,
        "recruit_length_sd": 3.5,
    }
    rates = {"selectivity_l50": 24.0, "selectivity_width": 12.0, "f": np.array([3, 5, 8, 4, 6, 3, 5]) / 10}
    true = growth | rates | {"recruitment": np.array([900.0, 200, 1500, 400, 700, 600])}
    values = jax.tree.map(jax.numpy.asarray, (true, 400 * np.exp(-np.arange(8) / 2), 0.25, 0.03, 0.0, 0.1))
    data = CaughtStock(Periods.yearly(years), tuple(edges.tolist()), *values)(jax.random.key(0))[0]
    model = ja.CASA(starts=1, parameters={name: {"fixed": value} for name, value in growth.items()})
    fit = ja.fit(model, data)
    section = ja.retrospective(fit, 2, replicates=0)
    assert_peel_is(ja.fit(model, data.during((2001, 2005))), section, 2, ("abundance", "fbar", "recruitment"))

    points = ja.influence(fit)["points"].query("name == 'abundance' and kind == 'survey' and year == 2006")
    step = 1e-4 * points["value"].item() * (np.array(years) == 2006)
    up, down = (ja.fit(model, data.replace(effort=data.effort.value + sign * step)) for sign in (1, -1))
    slope = (up.derived["abundance"][-1] - down.derived["abundance"][-1]) / (2 * step.sum())
    assert_allclose(points["derivative"].item(), slope, rtol=1e-4)


def test_casa_forecasts_with_the_mean_of_the_recruits_that_it_has_seen():
    catch, years = np.outer(np.linspace(1, 2, 6), [5.0, 9, 7, 3]), range(2001, 2007)
    data = ja.LengthData(
        catch=catch, survey=catch.sum(1), natural_mortality=0.2, years=years, edges=[10, 20, 30, 40, 50]
    )
    model = ja.CASA().specialised(data)

    @jit_unoptimised
    def last(data, recruits):
        problem = problem_of(model, data)
        params = problem.space.params(problem.start) | {"recruitment": recruits}
        return model.forecast(params, problem.data)[2][-1]

    peeled = model.peel(data, 1).cut(data)
    forecasts = [last(peeled, np.array([10.0, 20, 30, 40, unseen])) for unseen in (1, 25, 1000)]
    assert_allclose(forecasts, forecasts[1], rtol=1e-12)
    assert last(peeled, np.array([10.0, 20, 30, 80, 1])) > 1.1 * forecasts[0]


def test_vpa_peels_cut_its_f_by_year_and_a_peel_with_no_years_left_fails_alone():
    f, data = np.linspace(0.4, 0.7, 3), cut(stock().replace(surveys=[]), 9)
    section = ja.retrospective(ja.fit(ja.VPA(terminal_f=0.5, oldest_f=f), data), 2)
    assert_peel_is(ja.fit(ja.VPA(terminal_f=0.5, oldest_f=f[:-1]), cut(data, 1)), section, 1)
    assert section.status_counts == {"converged": 1, "too_few_data": 1}
    assert section.verdict == "attention" and "1 of 2 peels failed" in section.message
    assert list(section["rho"]["peels"]) == [1, 1, 1]
