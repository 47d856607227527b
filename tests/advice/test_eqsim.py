"""Stochastic reference points, against EqSim and against the deterministic equilibrium."""

import numpy as np
import pytest
import stocks
from eqsim_stocks import SHAPES, eqsim_stock
from lives import SHAPES as CURVES
from lives import YEARS, aged, basis, sized

import jaxassess as ja
from jaxassess.advice.options import Options
from jaxassess.advice.points.eqsim import stochastic
from jaxassess.advice.recruitment import fit_curve


@pytest.mark.parametrize("name", ["cod-northsea", "saithe-northsea"])
def test_points_match_eqsim(shared, name):
    fit, options, record = eqsim_stock(shared.parent / "eqsim" / name)
    section = ja.reference_points(fit, **options)
    ours = section["points"].set_index("name")["estimate"]
    theirs = {name: result["mean"] for name, result in record["results"].items()}
    assert ours["fmsy"] == ours["ftarget"] == pytest.approx(theirs["fmsy"], abs=0.03)
    for point in ("fmsy_lower", "fmsy_upper"):
        assert ours[point] == pytest.approx(theirs[point], abs=0.02)
    for point, own in {
        "fp05": "fp05_with_rule",
        "fp05_without_rule": "fp05_without_rule",
        "flim": "flim",
    }.items():
        assert ours[point] == pytest.approx(theirs[own], rel=0.03)
    assert ours["bpa"] == pytest.approx(options["blim"] * np.exp(1.645 * 0.2))

    weights, pairs = section["curve_weights"].set_index("curve")["weight"], section["stock_recruit"]
    ssb, recruits = pairs["ssb"].to_numpy()[None], pairs["recruits"].to_numpy()[None]
    for curve, best in record["stock_recruit"]["global_fits"].items():
        expected = record["stock_recruit"]["fits"][curve]["weight"]["mean"]
        assert weights[SHAPES[curve]] == pytest.approx(expected, abs=0.1)
        errors = np.log(recruits / fit_curve(SHAPES[curve], ssb, recruits, median=True)(ssb))
        assert np.sqrt((errors**2).mean()) == pytest.approx(best["sigma"], rel=1e-5)
    assert len(ja.figures(section)["reference_points"].axes) == 6


def stochastic_points(life, **options):
    options |= {"method": "eqsim"}
    found = stochastic(basis(life, **options), Options(**options), np.random.default_rng(0), paths=16)
    return {name: point.draws[0] for name, point in found.points.items()}, found


def spawning_at_once():
    recruits, mature = (
        CURVES["beverton-holt"](np.linspace(20, 300, YEARS), 100, 60),
        np.maximum(stocks.MATURITY, 0.5),
    )
    return aged(lag=0, recruits=recruits, spawning_weight=stocks.WEIGHT * mature, m_before_spawning=0.3)


@pytest.mark.parametrize("life", [sized(harvest=True, f_before_spawning=0.5), spawning_at_once()])
def test_without_noise_the_points_are_the_deterministic_ones(life):
    options = {"recruitment": "beverton-holt", "blim": 30, "btrigger": 40}
    exact = basis(life, **options).points
    found, _ = stochastic_points(life, f_cv=0, **options)
    for name in ("fmsy", "msy", "bmsy"):
        assert found[name] == pytest.approx(exact[name].draws[0], rel=0.005)


def test_fmsy_and_its_range_are_capped_at_fp05():
    life, options = spawning_at_once(), {"recruitment": "beverton-holt"}
    high = 1.2 * basis(life, **options).points["bmsy"].draws[0]
    found, whole = stochastic_points(life, blim=high, btrigger=high, **options)
    assert (
        found["fmsy_lower"] < found["fmsy"] == found["fmsy_upper"] == found["fp05"] < found["fmsy_uncapped"]
    )
    scan = whole.tables["scan"].query("not rule")
    assert np.interp(found["fmsy_lower"], scan["f"], scan["yield"]) == pytest.approx(
        0.95 * found["msy"], rel=0.01
    )
    found, whole = stochastic_points(life, blim=10 * high, **options)
    assert np.isnan(found["fp05"]) and "no F is precautionary" in whole.warnings[-1]
