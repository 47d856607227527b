"""The ICES rule, the options that are solved for a goal, and the forecast's recruitment."""

from dataclasses import replace

import jax
import numpy as np
import pytest
import stocks
from lives import YEARS, aged, projected

POINTS = {"fmsy": 0.3, "blim": 100, "btrigger": 140}
SPAWNING = stocks.WEIGHT * stocks.MATURITY


def flat(scale=1.0, spread=0.0, **more):
    """Recruits are always 100, and the draws differ in their survivors."""
    life = aged(recruits=np.full(YEARS, 100), catch=np.full(YEARS, 50), **more)
    life = jax.tree.map(lambda leaf: np.repeat(leaf, 1002, 0), life)
    sizes = scale * np.exp(spread * np.random.default_rng(0).standard_normal((1002, 1)))
    return replace(life, survivors=life.survivors * sizes)


def by_cohorts(life, fs):
    first = np.append(100, life.survivors[0, 1:])
    numbers, catch = stocks.forwards(np.outer(fs, stocks.SELECTION), 0.2, 100, first)
    return numbers @ SPAWNING, catch @ stocks.WEIGHT


@pytest.mark.parametrize("trigger", [100, 400])
def test_the_quota_is_the_catch_at_the_rules_f(trigger):
    life = flat()
    f = 0.3 * min(1, by_cohorts(life, [0.3])[0][1] / trigger)
    row = projected(life, rule="ices", **POINTS | {"btrigger": trigger})[0]["options"].iloc[0]
    assert (f < 0.3) == (trigger == 400) and row["option"] == "the ICES rule"
    assert (row["f"], row["catch"]) == pytest.approx((f, by_cohorts(life, [0.3, f])[1][1]))


def test_the_rule_advises_what_brings_the_stock_to_blim_or_else_nothing():
    life = flat()
    unfished = by_cohorts(life, [0.3, 0])[0][2]
    near, far = (projected(life, rule="ices", fmsy=0.3, blim=unfished * x)[0] for x in (0.98, 1.02))
    assert near["options"]["ssb_after"][0] == pytest.approx(0.98 * unfished)
    assert 0 < near["options"]["catch"][0] < near["options"]["catch"][1]
    assert far["options"]["catch"][0] == 0 and "even that leaves the stock below Blim" in far.message
    assert "No catch gives 'Blim in 2014'" in far["assumptions"]["assumption"].iloc[-1]


def test_a_quota_carries_the_error_of_the_estimate():
    section, _ = projected(flat(spread=0.4), rule="ices", **POINTS | {"blim": 170, "btrigger": 200})
    options, paths = section["options"].set_index("option"), section["paths"].query("year == 2013")
    assert np.ptp(paths["catch"]) < 1e-6 and paths["f"].std() > 0.05
    assert options["below_blim"]["the ICES rule"] > options["below_blim"]["the hockey-stick rule"] + 0.02
    later = section["paths"].query("year == 2016")
    assert later["catch"].std() > 0 and later["f"].std() > 0.05


def test_solved_options_meet_their_goals():
    options = projected(flat(spread=0.2), **POINTS)[0]["options"].set_index("option")
    assert list(options["ssb_after"][["Blim in 2014", "Btrigger in 2014"]]) == pytest.approx([100, 140])
    assert options["ssb_change_pct"]["the same stock"] == pytest.approx(0, abs=1e-6)
    assert options["below_blim"]["a 5% risk"] == pytest.approx(0.05, abs=0.002)
    assert options["catch"]["the same catch"] == pytest.approx(50) and "the ICES rule" in options.index


def test_recruits_can_be_a_geometric_mean_or_resampled_years():
    recruits = np.append(np.full(YEARS - 3, 500), [10, 40, 160])
    given = {"recruitment_years": (2009, 2011), **POINTS}
    _, series = projected(aged(recruits=recruits), forecast_recruitment="geometric-mean", **given)
    assert series["recruitment"] == pytest.approx(40)
    section, _ = projected(aged(recruits=recruits), forecast_recruitment="resample", **given)
    shares = section["paths"]["recruitment"].value_counts(normalize=True)
    assert dict(shares) == pytest.approx(dict.fromkeys([10, 40, 160], 1 / 3), abs=0.03)


def test_a_model_with_process_error_starts_from_its_own_current_year():
    own = {"next_f": 0.5, "next_fishing": np.full(7, 0.5), "next_m": np.full(7, 0.1)}
    life = flat(process_sd=np.full(7, 0.2), next_spawning_weight=2 * SPAWNING, **own)
    section, series = projected(life, **POINTS)
    assert (series["f"][0], series["ssb"][0]) == pytest.approx((0.5, 2 * by_cohorts(life, [0.3])[0][0]))
    row = section["numbers"].query("year == 2013 and `class` == 2").iloc[0]
    assert row["estimate"] == pytest.approx(100 * np.exp(-0.6), rel=0.03)
    assert np.log(row["upper"] / row["lower"]) == pytest.approx(2 * 1.96 * 0.2, rel=0.1)
