"""Points as benchmarks set them, and what may not move them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import stocks
from hypothesis import given, settings
from hypothesis import strategies as st
from lives import SHAPES, YEARS, aged, basis, points, projected, sized

import jaxassess as ja
from jaxassess.advice.options import Options
from jaxassess.advice.points import eqsim
from jaxassess.advice.points.reference_points import reference_points

AGREED = {
    "blim": 100,
    "bpa": 130,
    "btrigger": 150,
    "fmsy": 0.3,
    "fmsy_lower": 0.2,
    "fmsy_upper": 0.35,
    "fpa": 0.4,
    "flim": 0.6,
}
OF_THE_FORECAST = {
    "forecast_years": [2008, 2011],
    "forecast_selectivity_years": 5,
    "forecast_recruitment": "geometric-mean",
    "deterministic": True,
    "previous_advice": 50,
    "tac": 60,
    "current_f": 0.1,
}


def noisy(kind=aged, seed=0, **more):
    life = kind(**more)
    return replace(life, recruits=life.recruits * np.random.default_rng(seed).lognormal(0, 0.4, (1, YEARS)))


def section(life, **options):
    return reference_points(basis(life, **options), Options(**options), "")


def simulated(life, **options):
    options |= {"method": "eqsim"}
    return eqsim.stochastic(basis(life, **options), Options(**options), np.random.default_rng(0), paths=16)


@given(names=st.sets(st.sampled_from(list(AGREED)), min_size=1), kind=st.sampled_from([aged, sized]))
def test_agreed_points_are_used_as_given(names, kind):
    names |= {"fmsy"} if names & {"fmsy_lower", "fmsy_upper"} else set()
    table = section(noisy(kind), **{name: AGREED[name] for name in names})["points"].set_index("name")
    assert {name: tuple(table.loc[name, ["estimate", "basis"]]) for name in names} == {
        name: (AGREED[name], "agreed") for name in names
    }
    assert table["estimate"]["ftarget"] <= (0.4 if "fpa" in names else np.inf)


def test_points_that_contradict_each_other_are_named_and_a_false_range_is_not_shown():
    found = section(aged(), **AGREED | {"fmsy": 0.38, "flim": 0.37})
    assert "agreed Fmsy, 0.38, is above the agreed Fmsy upper, 0.35" in found.concerns[0].reason
    assert (
        "above the agreed Flim" in found.concerns[1].reason and "agreed Fpa, 0.4, is above" in found.message
    )
    assert found["points"].set_index("name")["estimate"][["fmsy_lower", "fmsy_upper"]].isna().all()
    options = projected(aged(), **AGREED | {"fmsy": 0.38}, deterministic=True)[0]["options"]
    assert not options["option"].str.startswith("Fmsy").any()
    with pytest.raises(ja.InputError, match="above bpa"):
        Options(blim=10, bpa=9)


def test_a_stricter_blim_never_raises_the_target_and_at_last_leaves_none():
    life = noisy(shape="ricker", curve=(100, 200))
    limits = (60, 250, 330, 2000)
    for found in (
        [simulated(life, curves=["ricker"], blim=b) for b in limits],
        [basis(life, blim=b) for b in limits],
    ):
        targets = np.array([one.points["ftarget"].draws[0] for one in found])
        assert (np.diff(np.nan_to_num(targets)) <= 0).all() and targets[0] > 0 and np.isnan(targets[-1])
        assert "no F is precautionary" in found[-1].warnings[-1]
    future = projected(life, blim=2000, deterministic=True)[0]
    assert "There is no advice" in future.message and future["options"]["catch"][0] == 0


def test_fp05_is_the_highest_safe_f_where_risk_does_not_rise_with_f():
    """A stand-in for the long run, whose lowest stocks pass Blim from F = 0.1 to 0.3."""
    simulator = object.__new__(eqsim.Simulator)
    simulator.blim, simulator.world, simulator.stock = 99.0, None, basis(aged()).stock
    simulator._run = lambda world, f, trigger: (
        np.full(20, 100 - 100 * min((f - 0.2) ** 2, 0.5)),
        np.ones(20),
    )
    assert simulator.highest_safe_f(simulator.scan(np.arange(0.0, 1, 0.07))) == pytest.approx(0.3, abs=1e-3)


def test_with_every_f_agreed_nothing_is_simulated():
    assert not simulated(aged(), **AGREED).tables


def test_bloss_a_fixed_break_and_year_classes_left_out():
    life = aged(shape="hockey-stick", curve=(100, 150))
    found = points(life, blim="bloss", ssb_sd=0.3)
    assert (found["blim"], found["btrigger"]) == pytest.approx((20, 20 * np.exp(1.645 * 0.3)))
    fixed = basis(life, breakpoint=90)
    level = np.mean(life.recruits[0, 1:] / np.minimum(life.ssb[0, :-1] / 90, 1))
    assert (fixed.points["blim"].draws[0], fixed.curve.a[0]) == pytest.approx((90, level))
    assert (eqsim.Simulator(fixed, Options(breakpoint=90), np.random.default_rng(0), 16).curves.b == 90).all()
    life.recruits[0, 9] *= 50  # spawned in 2008
    assert points(life, exclude_years=[2008])["blim"] == pytest.approx(150, rel=1e-4) != points(life)["blim"]
    with pytest.raises(ja.InputError, match="exclude_years has 1990"):
        points(life, exclude_years=[1990])


@given(
    names=st.sets(st.sampled_from(list(OF_THE_FORECAST)), min_size=1),
    seed=st.integers(0, 9),
    kind=st.sampled_from([aged, sized]),
)
def test_an_option_of_the_forecast_moves_no_point(names, seed, kind):
    life = noisy(kind, seed)
    assert points(life, **{name: OF_THE_FORECAST[name] for name in names}) == pytest.approx(
        points(life), nan_ok=True, rel=0, abs=0
    )


@settings(max_examples=5)
@given(
    weight=st.sampled_from([1e-3, 1e3]),
    number=st.sampled_from([1e-3, 1, 1e6]),
    shape=st.sampled_from(list(SHAPES)),
)
def test_units_scale_the_catch_and_nothing_else(weight, number, shape):
    life = noisy(shape=shape, f_before_spawning=0.3)
    factors = dict.fromkeys(("catch_weight", "spawning_weight"), weight) | dict.fromkeys(
        ("recruits", "survivors"), number
    )
    scaled = replace(
        life, ssb=life.ssb * weight * number, **{k: getattr(life, k) * x for k, x in factors.items()}
    )
    one, other = (
        projected(x, rule="ices", recruitment=shape, deterministic=True)[0]["options"] for x in (life, scaled)
    )
    other[["catch", "ssb", "ssb_after"]] /= weight * number
    pd.testing.assert_frame_equal(one, other, rtol=1e-4, atol=1e-4)


def test_depletion_is_the_fits_own_though_m_has_changed():
    life = replace(sized(), beverton_holt=(np.array([100.0]), np.array([60.0])))
    now = points(life)["b0"]
    found = points(replace(life, unfished_ssb=np.array([1.5 * now])))
    assert (found["b0"], found["b0_recent"], found["blim"]) == pytest.approx((1.5 * now, now, 0.3 * now))
    assert "b0_recent" not in points(replace(life, unfished_ssb=np.array([now])))


def test_the_number_of_draws_moves_neither_bpa_nor_the_advice_and_seeds_hardly_do():
    fit, options = ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock()), {"blim": "bloss", "ssb_sd": "fit"}
    sd = fit.se["ssb"][-1] / fit.derived["ssb"][-1]
    for draws in (0, 30):
        table = ja.reference_points(fit, draws, **options)["points"].set_index("name")["estimate"]
        assert table["bpa"] == pytest.approx(fit.derived["ssb"].min() * np.exp(1.645 * sd))
    rows = [
        ja.project(fit, *run, horizon=2, **options)["options"].iloc[0] for run in ((0, 0), (30, 0), (30, 1))
    ]
    assert rows[0]["catch"] == rows[1]["catch"] == pytest.approx(rows[2]["catch"], rel=0.005)
    assert abs(rows[2]["catch"] - rows[1]["catch"]) <= 6 * rows[1]["catch_mcse"]
