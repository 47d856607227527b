"""The advice means what it says: Blim stays put, and whatever cannot be done is named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stocks
from hypothesis import given
from hypothesis import strategies as st
from lives import SHAPES, YEARS, aged, basis, life_of, points, projected, sized
from scipy import optimize

import jaxassess as ja
from jaxassess.advice.options import Options
from jaxassess.advice.points.reference_points import reference_points
from jaxassess.advice.stock import recent_stock
from jaxassess.api.advice import advise
from jaxassess.diagnostics.section import Section
from jaxassess.dynamics.roots import solved


def test_blim_moves_only_by_its_own_years():
    life = aged(shape="hockey-stick", curve=(100, 150))
    assert points(life)["blim"] == pytest.approx(150, rel=1e-4)
    for options in ({"recruitment_years": (2007, 2011)}, {"recruitment_years": (2010, 2011)}):
        assert points(life, **options)["blim"] == points(life, recruitment="ricker")["blim"]
    assert points(life, blim_years=(2007, 2011))["blim"] == pytest.approx(life.ssb[0, 6])


def test_a_models_own_blim_stays_under_another_curve():
    life = replace(sized(), beverton_holt=(np.array([100.0]), np.array([60.0])))
    assert points(life, recruitment="ricker")["blim"] == pytest.approx(0.2 * points(life)["b0"])


@pytest.mark.parametrize("harvest", [False, True])
def test_a_closure_leaves_the_points_as_they_were(harvest):
    life, fished = sized(harvest=harvest), np.arange(YEARS) < YEARS - 4
    closed = replace(life, f=life.f * fished, fishing=life.fishing * fished[:, None])
    assert points(closed) == pytest.approx(points(life), nan_ok=True)
    assert projected(closed)[1]["catch"][:2].round().astype(bool).tolist() == [False, True]


def test_advice_with_no_target_says_so():
    life = sized(harvest=True, fishing=np.outer(np.full(YEARS, 0.3), 0.01 * np.eye(9)[-1]))
    for section in (reference_points(basis(life), Options(), ""), projected(life)[0]):
        assert "No target F was found" in section.message and "stands in" not in section.message


def test_a_btrigger_that_moves_blim_says_so():
    assert "takes its place" in basis(aged(shape="hockey-stick", curve=(100, 150)), btrigger=70).warnings[-1]


def test_cod_keeps_its_blim_with_recent_recruits_and_is_told_each_years_risk(cod):
    fit = ja.fit(ja.SPA(), cod)
    usual, recent = (ja.project(fit, 0, **more) for more in ({}, {"recruitment_years": [1998, 2014]}))
    assert recent["risk"]["blim"][0] == usual["risk"]["blim"][0] == pytest.approx(164_860, abs=1)
    assert recent["options"]["catch"][0] < usual["options"]["catch"][0]
    assert all(f"% in {year}" in usual.message for year in (2015, 2016, 2017))
    last = float(np.asarray(cod.catch[-1]) @ np.asarray(cod.catch_weight[-1]))
    assert usual["past"]["catch"].iloc[-1] == pytest.approx(last)
    assert usual["series"].query("name == 'catch' and year == 2014")["estimate"].item() == pytest.approx(last)
    row = usual["options"].iloc[0]
    assert row["catch_change_pct"] == pytest.approx(100 * (row["catch"] / last - 1))


@pytest.mark.parametrize(
    ("options", "grade", "words"),
    [
        ({"blim": 1e5}, "unusable", "blim, 100,000, is out of reach"),
        ({"btrigger": 2000}, "doubtful", "btrigger, 2,000, is out of reach"),
        ({"blim": 0.1}, "unusable", "under 1% of the smallest stock"),
        ({"fmsy": 33}, "unusable", "not a percentage"),
        ({"fmsy": 2.9}, "doubtful", "dies out"),
        ({"current_f": 40}, "unusable", "current_f, 40, is out of reach"),
        ({"catch": 5e4}, "unusable", "1,000 times the largest"),
        ({"current_catch": 0.05}, "doubtful", "under 1% of the smallest ever taken"),
    ],
)
def test_what_the_stock_cannot_reach_is_named(options, grade, words):
    life = aged(catch=np.full(YEARS, 50), shape="hockey-stick")
    future, _ = projected(life, **options)
    concerns = reference_points(basis(life, **options), Options(**options), "").concerns + future.concerns
    assert [concern.grade for concern in concerns] == [grade]
    assert words in concerns[0].reason and future.message.startswith(concerns[0].reason)


def test_points_within_reach_raise_no_concern():
    options = {"blim": 100, "btrigger": 140, "fmsy": 0.3, "catch": 40}
    life = aged(catch=np.full(YEARS, 50))
    assert not reference_points(basis(life, **options), Options(**options), "").concerns
    assert not projected(life, **options)[0].concerns


def test_each_catch_option_gives_its_share_of_paths_that_fall_short():
    """Nothing survives, so the stock is its recruits: 50 in 3 years of 11, and otherwise 100."""
    recruits = np.where(np.isin(np.arange(YEARS), [4, 8, 11]), 50, 100)
    life = life_of([[0]], [1], [1], [1], recruits=recruits, harvest=True)
    section, _ = projected(life, blim=10, catch_options=[40, 75, 500])
    assert list(section["options"]["short"][-3:]) == pytest.approx([0, 3 / 11, 1], abs=0.04)
    assert section.verdict == "attention" and "'catch = 500' in 100.0% of the paths" in section.message


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("early", [0.0, 0.4])
def test_recruits_that_spawn_in_their_first_year_are_among_their_own_parents(shape, early):
    past, mature = np.linspace(20, 300, YEARS), np.maximum(stocks.MATURITY, 0.5)
    more = {"spawning_weight": stocks.WEIGHT * mature, "f_before_spawning": early}
    life = aged(lag=0, recruits=SHAPES[shape](past, 100, 200), **more)
    _, series = projected(life, recruitment=shape, catch=30)
    assert series["recruitment"] == pytest.approx(SHAPES[shape](series["ssb"], 100, 200), rel=1e-5)
    assert series["catch"][1:] == pytest.approx(30)


def test_a_missing_weight_is_passed_over_where_no_fish_was_caught_and_otherwise_placed():
    life = replace(aged(catch_weight=np.tile(stocks.WEIGHT, (YEARS, 1))), ages=range(1, 8))
    life.catch_weight[0, -2, 0] = np.nan
    with pytest.raises(ja.InputError, match="catch weight is missing at age 1 in 2010"):
        recent_stock(life, 3)
    life.fishing[0, -2, 0] = 0
    life.catch_weight[0, -1, 3] = 0  # no fish weighs nothing
    assert recent_stock(life, 3).catch_weight[0] == pytest.approx(stocks.WEIGHT)


def test_weights_of_no_fish_give_the_same_advice_as_zeros():
    data = stocks.stock()
    catch, weight = np.array(data.catch), np.tile(stocks.WEIGHT, (len(data.years), 1))
    catch[-2, 0], landed = 0, [0, 0.8, 1, 1, 1, 1, 1]

    def advised(blank):
        tables = {"catch_weight": catch > 0, "landings_weight": np.greater(landed, 0)}
        tables["discards_weight"] = np.less(landed, 1)
        given = {name: np.where(some, weight, blank) for name, some in tables.items()}
        fit = ja.fit(ja.VPA(terminal_f=0.4), data.replace(catch=catch, landed_fraction=landed, **given))
        return ja.project(fit, 0)["options"]

    pd.testing.assert_frame_equal(advised(np.nan), advised(0.0))


def test_a_flagged_rho_is_in_the_message_and_can_be_adjusted_for():
    fit = ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock(cv=0.1))

    def advised(flagged, **options):
        rho = pd.DataFrame({"name": ["ssb", "fbar"], "rho": [0.25, -0.2], "flagged": flagged})
        return advise(fit, None, options, 0, (), Section("retrospective", "", "pass", "", {"rho": rho}))

    assert "rho" not in advised(False)[1].message
    (status, plain), (lower, adjusted) = advised(True), advised(True, rho_adjust=True)
    assert "0.80 times its estimate" in plain.message and "divided by 1.25" in adjusted.message
    first = [one["numbers"].query("year == 2012")["estimate"].to_numpy() for one in (plain, adjusted)]
    assert first[1] == pytest.approx(first[0] / 1.25)
    assert list(lower["status"]["estimate"] / status["status"]["estimate"]) == pytest.approx([0.8, 0.8, 1.25])
    assert adjusted["paths"]["fbar"][0] == pytest.approx(1.25 * fit.derived["fbar"][-1])


@given(rate=st.floats(0.01, 30), share=st.floats(0.001, 0.999))
def test_the_root_finder_agrees_with_scipy(rate, share):
    def excess(f):
        return np.expm1(-rate * 3) * share - np.expm1(-rate * f)

    assert solved(np.array([3.0]), excess)[0] == pytest.approx(optimize.brentq(excess, 0, 3), rel=1e-8)


def test_assumed_recruits_are_no_datum_and_their_share_of_the_catch_is_told():
    data = stocks.stock(cv=0.1)
    older = [
        ja.Survey(one.name, one.index[:, 2:], years=one.years, ages=one.ages[2:], timing=one.timing)
        for one in data.surveys
    ]
    catch = np.array(data.catch)
    catch[-1, 0] *= 4
    fit = ja.fit(ja.SPA(), data.replace(surveys=older, catch=catch))
    section, future = ja.reference_points(fit, 0), ja.project(fit, 0)
    assert section["stock_recruit"]["year"].max() == 2010
    assert "recruits of 2011 are assumed" in " ".join(section["assumptions"]["assumption"])
    numbers = future["numbers"].query("year == 2013")["estimate"].to_numpy()
    share = int(future.message.split("% of that catch")[0].split()[-1]) / 100
    assert share == pytest.approx(
        numbers[2] * stocks.WEIGHT[2] / (numbers * stocks.SELECTION @ stocks.WEIGHT), abs=0.06
    )


def test_an_oldest_age_that_goes_forward_unfished_needs_attention():
    life = replace(aged(), ages=stocks.AGES)
    life.fishing[0, -3:, -1] = 0
    assert "plus_age = 6" in projected(life)[0].message
    assert "plus_age = 6" in reference_points(basis(life), Options(), "").message
