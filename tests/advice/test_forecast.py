"""The forecast's choices, against a loop over cohorts that shares no code with it."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import stocks
from hypothesis import given, settings
from hypothesis import strategies as st
from lives import YEARS, aged, basis, projected
from scipy.optimize import brentq

import jaxassess as ja
from jaxassess.advice.forecast.catch_options import Planner, central_future, monte_carlo_error
from jaxassess.advice.options import Options
from jaxassess.formats.landings import with_landings
from jaxassess.parsing.table import Table

EXACT = {
    "fmsy": 0.3,
    "blim": 100,
    "btrigger": 140,
    "deterministic": True,
    "forecast_recruitment": 80,
    "horizon": 2,
}
SPAWNING, YOUNG = stocks.WEIGHT * stocks.MATURITY, np.array([1, 1, 0.5, 0.2, 0, 0, 0])
WEIGHTS = np.array([0, 0, 1, 1, 1, 0, 0]) / 3


def by_hand(life, fishing, m=(0.2,) * 3, catch_weight=stocks.WEIGHT, spawning_weight=SPAWNING, before=0.0):
    """`fishing` is by year, fleet and age. It gives the SSB by year, and the catch by year and fleet."""
    numbers, ssb, catch = np.append(80, life.survivors[0, 1:]), [], []
    for f, m_now, weight in zip(np.array(fishing), m, np.broadcast_to(spawning_weight, (3, 7)), strict=False):
        z = f.sum(0) + m_now
        ssb.append(numbers * np.exp(-(before * f).sum(0)) @ weight)
        catch.append((f / z * (1 - np.exp(-z)) * numbers * catch_weight).sum(1))
        left = numbers * np.exp(-z)
        numbers = np.concatenate([[80], left[:-2], [left[-2:].sum()]])
    return np.array(ssb), np.array(catch)


def one_fleet(*rates, selection=stocks.SELECTION):
    return [[f * selection] for f in rates]


@settings(max_examples=10)
@given(before=st.floats(0.1, 1), trigger=st.floats(100, 400))
def test_a_late_spawner_s_rule_and_goals_allow_for_the_f_before_spawning(before, trigger):
    life = aged(f_before_spawning=before)
    options = projected(life, rule="ices", **EXACT | {"blim": 30, "btrigger": trigger})[0]["options"]

    def ssb(f):
        return by_hand(life, one_fleet(0.3, f, f), before=before)[0]

    rule = brentq(lambda f: f - 0.3 * min(1, ssb(f)[1] / trigger), 0, 1)
    assert options["f"][0] == pytest.approx(rule)
    for row in options[options["option"] != "the hockey-stick rule"].itertuples():
        catch = by_hand(life, one_fleet(0.3, row.f))[1][1, 0]
        assert (row.ssb, row.ssb_after, row.catch) == pytest.approx((*ssb(row.f)[1:], catch))
    assert not options["catch_mcse"].any() and options["below_blim"].isna().all()


def test_selectivity_years_and_estimated_later_biology_reach_the_forecast():
    fishing = 0.3 * np.outer(np.ones(YEARS), stocks.SELECTION)
    fishing[-5:-3] = 0.3 * YOUNG
    later = {
        "later_m": np.outer([0.1, 0.4], np.ones(7)),
        "later_spawning_weight": np.outer([1, 2, 3], SPAWNING),
    }
    life = aged(fishing=fishing, later_catch_weight=[2 * stocks.WEIGHT], **later)
    rates = one_fleet(0.3, 0.2, 0.2, selection=0.4 * YOUNG + 0.6 * stocks.SELECTION)
    ssb, catch = by_hand(life, rates, (0.1, 0.4, 0.4), 2 * stocks.WEIGHT, later["later_spawning_weight"])
    for years in (5, [2007, 2011]):
        _, series = projected(life, f=0.2, forecast_selectivity_years=years, **EXACT)
        assert series["ssb"] == pytest.approx(ssb) and series["catch"] == pytest.approx(catch[:, 0])


@pytest.fixture(scope="module")
def fleets():
    life = jax.tree.map(lambda leaf: leaf[0], aged(f_weights=WEIGHTS))
    rates = np.array([0.2 * stocks.SELECTION / (stocks.SELECTION @ WEIGHTS), 0.1 * YOUNG / (YOUNG @ WEIGHTS)])
    trawl = ja.FleetLife("trawl", np.tile(rates[0], (YEARS, 1)), stocks.WEIGHT, f_before_spawning=0.5)
    seine = ja.FleetLife("seine", np.tile(rates[1], (YEARS, 1)), stocks.WEIGHT / 2, landed=0.25)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], life.with_fleets([trawl, seine])), rates


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, {"f": (0.2, 0.1)}),
        ({"fleet_shares": {"seine": 0.4}}, {"share": (0.6, 0.4)}),
        ({"fleet_shares": {"trawl": 1, "seine": 0}}, {"f": (0.3, 0)}),
        ({"fleet_f": {"seine": 0.02}}, {"f": (0.28, 0.02)}),
        ({"fleet_f": {"seine": 0.02, "trawl": 0.5}}, {"f": (0.5, 0.02)}),
    ],
)
def test_each_fleet_takes_its_share_or_its_f(fleets, options, wanted):
    life, rates = fleets
    section, _ = projected(life, rule="ices", **EXACT | {"blim": 30, "btrigger": 40}, **options)
    first = section["options"].iloc[0]
    rows = section["fleets"][section["fleets"]["option"] == first["option"]]
    then = rates * (rows["f"].to_numpy() / [0.2, 0.1])[:, None]
    ssb, catch = by_hand(
        life, [rates, then], catch_weight=np.outer([1, 0.5], stocks.WEIGHT), before=np.array([[0.5], [0]])
    )
    assert [*rows["catch"], first["catch"], first["ssb"]] == pytest.approx(
        [*catch[1], catch[1].sum(), ssb[1]]
    )
    assert list(rows["landings"]) == pytest.approx(catch[1] * [1, 0.25])
    found = {"f": rows["f"], "share": rows["catch"] / first["catch"]}
    assert all(tuple(found[name]) == pytest.approx(values, abs=1e-7) for name, values in wanted.items())
    assert not section["fleets"].query("option == 'no fishing'")["catch"].any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fleet_f": {"siene": 0.1}}, "Did you mean 'seine'"),
        ({"fleet_shares": {"seine": 0.5, "trawl": 0.3}}, "adds up to 0.8"),
        ({"forecast_selectivity_years": [2010, 2013]}, "within 2000-2011"),
        ({"forecast_years": [2005, 2010]}, "has no use"),
    ],
)
def test_what_the_fishery_cannot_do_is_refused(fleets, options, words):
    with pytest.raises(ja.InputError, match=words):
        projected(fleets[0], **EXACT, **options)


def test_a_change_is_from_the_reported_catch_and_a_scaling_is_told():
    reported = np.append(np.full(YEARS - 1, 40.0), 25)
    life = aged(catch=reported, fitted_catch=np.full(YEARS, 30), catch_scaling=np.full(7, 2))
    section, series = projected(life, f=0.2, current_catch=25, tac=20, previous_advice=10, **EXACT)
    f = brentq(lambda f: by_hand(life, one_fleet(f))[1][0, 0] - 50, 0, 3)
    catch = by_hand(life, one_fleet(f, 0.2))[1][1, 0] / 2
    changes = section["options"].loc[0, ["catch_change_pct", "tac_change_pct", "advice_change_pct"]]
    assert [series["f"][0], *changes] == pytest.approx([f, *(100 * (catch / np.array([25, 20, 10]) - 1))])
    assert (
        section.verdict == "attention" and f"{catch:.3g} means removals of {2 * catch:.3g}" in section.message
    )
    reported[-1] = np.nan
    section, _ = projected(replace(life, catch=reported[None], catch_scaling=None), **EXACT)
    assert section["options"].set_index("option")["catch"]["the same catch"] == pytest.approx(30)
    assert "2011 has gaps" in section.message and list(section["past"]["catch"][-2:]) == [40, 30]


def test_survivors_that_are_no_states_get_process_error_in_the_first_step():
    options = EXACT | {
        "deterministic": False,
        "forecast_recruitment": "resample",
        "forecast_years": [2011, 2011],
    }
    life = aged(process_sd=np.full(7, 0.2))
    numbers = projected(life, **options)[0]["numbers"].query("year == 2012").set_index("class")
    assert np.log(numbers["upper"] / numbers["lower"])[3] == pytest.approx(2 * 1.96 * 0.2, rel=0.1)
    assert list(numbers["estimate"][[1, 3]]) == pytest.approx(
        [life.recruits[0, -1], life.survivors[0, 2]], rel=1e-3
    )
    numbers = projected(replace(life, survivors_are_states=True), **options)[0]["numbers"]
    first, second = (numbers[(numbers["year"] == year) & (numbers["class"] == 3)] for year in (2012, 2013))
    assert (first["upper"] == first["lower"]).all() and (second["upper"] > 2 * second["lower"]).all()


def test_the_advice_repeats_over_seeds_and_its_error_tells_by_how_much():
    life, options = (
        aged(process_sd=np.full(7, 0.2)),
        {"rule": "ices", "btrigger": 300, "forecast_years": [2001, 2011]},
    )
    found, chosen, catches, errors = basis(life, **options), Options(**options), [], []
    for seed in range(8):
        future = central_future(found, chosen, seed, True)
        groups = Planner(found, chosen, future, future).advised_catch()
        catches, errors = [*catches, groups.mean()], [*errors, monte_carlo_error(groups)]
    assert 0 < np.ptp(catches) < 0.005 * np.mean(catches)
    assert 0.4 < np.std(catches, ddof=1) / np.mean(errors) < 2.5


def test_a_gap_in_the_catch_leaves_none_in_the_landed_share():
    catch = np.array(stocks.stock().catch)
    landings, catch[-1, 2] = 0.75 * catch, np.nan
    data = stocks.stock().replace(catch=catch)
    table = Table(landings + 0 * catch, data.years, data.ages, "landings")
    assert np.asarray(with_landings(data, {"landings": lambda: table}).landed_fraction) == pytest.approx(0.75)
