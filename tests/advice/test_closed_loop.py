"""The closed loop, against the projection, the stochastic points and a plain loop over `ja.fit`."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import jaxassess as ja
from jaxassess.advice.loop import assessor, performance
from jaxassess.advice.loop.closed_loop import ClosedLoop
from jaxassess.api.strategy.run import choices
from jaxassess.api.strategy.setup import closed_loop
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.formats.output import write_files
from jaxassess.operating.monitoring import schedule

RULE = {"ftarget": 0.3, "btrigger": 2500, "blim": 1500}
SPAWNING = stocks.WEIGHT * stocks.MATURITY
YEARS = 4  # the same in every loop with refits, so that they share one compilation


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock())


@pytest.fixture(scope="module")
def draws(fit):
    return {"survivors": fit.params["survivors"] * np.random.default_rng(0).lognormal(0, 0.15, (200, 1))}


def ran(fit, draws, count=2, **given):
    """What happened by year and path, and the data that were observed."""
    loop, _, _ = closed_loop(fit, fit.model, *choices({"years": YEARS, **RULE} | given, {}), draws, count, 0)
    return loop.run(range(count))


def quota_by_hand(fit, *planned):
    """The ICES rule, on a forecast that takes the `planned` quotas. None is a year at the last F."""
    f, m = np.asarray(fit.derived["fishing_mortality"][-3:]).mean(0), 0.2
    level, recruits = f[2:5].mean(), np.exp(np.log(fit.derived["recruitment"][-10:]).mean())

    def forecast(*rates):
        numbers, catch = stocks.forwards(np.outer(rates, f / level), m, recruits, fit.derived["numbers"][-1])
        return numbers @ SPAWNING, catch @ stocks.WEIGHT

    def rate_for(before, quota):
        if quota is None:
            return fit.derived["fbar"][-1]
        return brentq(lambda x: forecast(*before, x)[1][-1] - quota, 0, 3, xtol=1e-12)

    rates = []
    for quota in planned:
        rates.append(rate_for(rates, quota))
    rate = RULE["ftarget"] * min(1, forecast(*rates)[0][-1] / RULE["btrigger"])
    if forecast(*rates, rate)[0][-1] < RULE["blim"]:
        rate = brentq(lambda x: forecast(*rates, x)[0][-1] - RULE["blim"], 0, rate, xtol=1e-12)
    return forecast(*rates, rate)[1][-1]


@pytest.mark.parametrize("lag", [0, 1])
def test_replicates_equal_a_plain_loop_over_fit(fit, draws, lag):
    found, observed = ran(fit, draws, data_lag=lag)
    biology = {"stock_weight": stocks.WEIGHT, "catch_weight": stocks.WEIGHT, "maturity": stocks.MATURITY}
    planned = [[None], [None]]
    for step in range(3):
        known = max(step - lag, 0)
        for path in range(2):
            surveys = []
            for real, one in zip(fit.data.surveys, observed.surveys, strict=True):
                rows = len(real.years) + known
                labels = {"years": one.years[:rows], "ages": one.ages, "timing": one.timing}
                surveys.append(ja.Survey(one.name, one.index[path, :rows], **labels))
            years = range(2000, 2012 + known)
            catch = observed.catch[path, : len(years)]
            data = ja.AgeData(catch, 0.2, surveys=surveys, years=years, ages=stocks.AGES, **biology)
            planned[path].append(quota_by_hand(ja.fit(fit.model, data), *planned[path][known:]))
        quotas = [own[-1] for own in planned]
        assert found["quota"][step] == pytest.approx(quotas, rel=1e-6)
        assert observed.catch[:, 13 + step] @ stocks.WEIGHT == pytest.approx(quotas, rel=1e-6)
    assert found["catch"] == pytest.approx(found["quota"]) and quotas[0] != quotas[1]


def test_a_quota_stays_for_its_interval_and_only_its_refits_are_made(fit, draws):
    yearly, (found, _) = ran(fit, draws)[0], ran(fit, draws, interval=3)
    assert found["quota"][:3] == pytest.approx(yearly["quota"][[0, 0, 0]])
    assert (found["quota"][3] != found["quota"][2]).all() and np.isnan(found["forecast_ssb"][1:3]).all()
    result = ja.run_strategy(fit, draws=draws, replicates=2, years=YEARS, interval=3, **RULE)
    assert result.fits == 4 and "every 3 years" in " ".join(result.assumptions)
    assert list(result.series.query("name == 'forecast_error'")["year"]) == [2013, 2016]


def test_a_quota_is_taken_with_an_unbiased_error(fit):
    found, _ = ran(fit, 0, 500, rule="constant-catch", quota=300, quota_cv=0.2)
    share = found["catch"] / found["quota"]
    assert share.mean() == pytest.approx(1, abs=0.015) and share.std() == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize("assessment", ["perfect", "shortcut"])
def test_under_a_catch_scaling_a_quota_is_what_is_reported(fit, assessment):
    """So the same fishery, with half its catch reported, has the same F and yield under half the quotas."""
    options = {"assessment": assessment, "change_limits": [0.1, 0.1], "years": YEARS, **RULE}
    plain = ran(fit, 0, current_catch=300, **options)[0]
    loop = closed_loop(fit, fit.model, *choices(options | {"current_catch": 150}, {}), 0, 2, 0)[0]
    stock = loop.truth.stock
    loop.truth.stock = replace(stock, life=replace(stock.life, catch_scaling=np.full_like(stock.m, 2)))
    scaled = loop.run(range(2))[0]
    assert 2 * scaled["quota"] == pytest.approx(plain["quota"], rel=1e-8)
    assert np.array([scaled["f"], scaled["catch"]]) == pytest.approx(np.array([plain["f"], plain["catch"]]))


def test_the_true_stock_has_the_biology_that_the_fit_forecast(fit):
    options = {"assessment": "perfect", "rule": "constant-catch", "quota": 0, "current_catch": 0}
    loop = closed_loop(fit, fit.model, *choices(options | {"years": YEARS, **RULE}, {}), 0, 2, 0)[0]
    plain, stock = loop.run(range(2))[0], loop.truth.stock
    loop = closed_loop(fit, fit.model, *choices(options | {"years": YEARS, **RULE}, {}), 0, 2, 0)[0]
    later = np.outer([1, 2, 3], SPAWNING)[None]
    loop.truth.stock = replace(stock, life=replace(stock.life, later_spawning_weight=later))
    assert loop.run(range(2))[0]["ssb"][0] == pytest.approx(2 * plain["ssb"][0])


def test_a_rule_may_write_into_what_it_is_given(fit):
    def in_place(outlook):
        share, catch, last = outlook.ssb, outlook.catch(0.3), outlook.last_quota
        share /= outlook.btrigger
        catch[share < 0.1] = 0
        last *= 0.5
        return last

    found = ran(
        fit, 0, assessment="perfect", rule=in_place, quota=100, change_limits=[0.1, 0.1], btrigger=0.1
    )[0]
    assert found["quota"][:, 0] == pytest.approx([90, 81, 72.9, 65.61])


def test_perfect_information_has_no_error_where_fishing_comes_before_spawning(fit):
    late, seen = ja.fit(fit.model, fit.data.replace(f_before_spawning=0.5)), []
    found = ran(late, 0, assessment="perfect", rule=lambda o: seen.append(o.ssb) or o.catch(0.05))[0]
    assert found["forecast_ssb"] == pytest.approx(found["ssb"], rel=1e-8)
    assert np.array(seen[1:]) == pytest.approx(found["ssb"][1:], rel=1e-8)  # once F has settled


def test_the_surveys_follow_the_true_stock_with_their_own_error(fit):
    (truth, exact), (_, noisy) = (
        ran(fit, 0, 100, assessment="perfect", rule=lambda o: o.catch(0.3), faults=f)
        for f in ({"survey_cv": 0}, {})
    )
    index = exact.surveys[0].index[:, 13:16, 0]
    z = 0.2 + truth["f"][:3].T * 0.2
    assert index / (truth["recruitment"][:3].T * np.exp(-0.25 * z)) == pytest.approx(0.01, rel=0.1)
    assert np.log(noisy.surveys[0].index[:, 13:16, 0] / index).std() == pytest.approx(0.2, rel=0.2)


def test_with_perfect_information_it_equals_the_projection(fit, draws):
    steady = {"forecast_recruitment": "geometric-mean", "btrigger": 6000, "blim": 1500}
    paths = ja.project(fit, draws, fmsy=0.3, horizon=YEARS, **steady)["paths"].query(
        "path < 50 and year > 2012"
    )
    found, _ = ran(fit, draws, 50, assessment="perfect", rule="hockey-stick", **steady)
    for name in ("ssb", "catch"):
        assert found[name].T.ravel() == pytest.approx(paths[name].to_numpy(), rel=1e-8)
    assert found["f"].min() < 0.25


def test_in_the_long_run_it_agrees_with_the_stochastic_points(fit):
    options = {"method": "eqsim", "f_cv": 0, "blim": 1500, "btrigger": 2500}
    points = ja.reference_points(fit, 0, **options)["points"].set_index("name")["estimate"]
    targets = [points["fmsy"], points["fp05"]]
    given = {"assessment": "perfect", "rule": "hockey-stick", "years": 80, "replicates": 400, "draws": 0}
    rules = performance.long_term(ja.run_strategy(fit, ftarget=targets, **given, **options).summary)
    assert rules["yield"].iloc[0] == pytest.approx(points["msy"], rel=0.04)
    assert rules["risk1"].iloc[1] == pytest.approx(0.05, abs=0.02)


def test_all_rules_meet_the_same_chance(fit, draws):
    alone, _ = ran(fit, draws, 3)
    grid, _ = ran(fit, draws, 3, ftarget=[0.1, 0.3])
    assert (
        grid["ssb"][:, 3:] == pytest.approx(alone["ssb"]) and (grid["ssb"][-1, :3] > alone["ssb"][-1]).all()
    )


def test_one_compilation_serves_every_year(fit, draws, on_host):
    loop, _, _ = closed_loop(fit, fit.model, *choices({"years": YEARS, **RULE}, {}), draws, 5, 0)
    solve_batch, structures = assessor.solve_batch, []

    def noted(model, batch, **more):
        leaves, structure = jax.tree.flatten((model, jax.tree.map(lambda leaf: leaf[0], batch)))
        structures.append((structure, [np.shape(leaf) for leaf in leaves]))
        return solve_batch(model, batch, **more)

    on_host(assessor, "solve_batch", noted)
    assert len(replace(loop, cells=[(0.1, 0.0), (0.4, 3000.0)])(range(5))) == 2 * YEARS * 5
    assert len(structures) >= YEARS and all(one == structures[0] for one in structures)


def test_a_failed_refit_keeps_the_last_quota_and_is_counted(fit, draws, on_host, tmp_path):
    solve_batch = assessor.solve_batch

    def spoilt(model, batch, **more):
        if np.isfinite(batch.surveys[1].index[0]).all(1).sum() == 11:  # in the third year
            batch = batch.replace(catch=batch.catch * np.nan)
        return solve_batch(model, batch, **more)

    on_host(assessor, "solve_batch", spoilt)
    result = ja.run_strategy(fit, **RULE, years=YEARS, replicates=2, draws=draws, out=tmp_path)
    quota = result.table().pivot(index="year", columns="replicate", values="quota")
    assert result.status_counts == {"converged": 6, "non_finite": 2} and "2 refits failed" in str(
        result.findings
    )
    assert (quota.loc[2015] == quota.loc[2014]).all() and (quota.loc[2016] != quota.loc[2015]).all()


def test_the_report_says_what_was_assumed_of_each_survey(fit, draws, tmp_path):
    given = {"years": YEARS, "replicates": 2, "draws": draws, "faults": {"survey_cv": 0.5}}
    result = ja.run_strategy(fit, **RULE, **given, out=tmp_path)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    for survey in fit.data.surveys:
        ages = f"{survey.ages[0]}-{survey.ages[-1]}, at {np.mean(survey.timing):.2g} of the year"
        assert f"The survey '{survey.name}' counts numbers at ages {ages}. It is taken every year" in page
    assert not re.search(r"\{\w+:", " ".join(result.assumptions))  # a template left unfilled
    assert page.count(f"an sd of {np.sqrt(np.log(1.25)):.2f}") == len(fit.data.surveys)


def test_a_closed_fishery_opens_again(fit, draws):
    found, _ = ran(fit, draws, 4, blim=5500, btrigger=5500)
    assert not found["quota"][0].any() and found["quota"][-1].any() and not found["status"].any()


def test_faults_reach_the_true_stock_and_its_data(fit, draws):
    plain, seen = ran(fit, draws)
    found, observed = ran(fit, draws, faults={"unreported_catch": 0.2})
    assert found["catch"] == pytest.approx(found["quota"] / 0.8)
    assert observed.catch[:, 13] @ stocks.WEIGHT == pytest.approx(found["quota"][0])
    found, observed = ran(fit, draws, faults={"catchability_drift": 0.3})
    assert observed.surveys[1].index[:, 9] == pytest.approx(seen.surveys[1].index[:, 9] * np.exp(0.3))
    assert (found["quota"][1] > plain["quota"][1]).all()
    assert (ran(fit, draws, faults={"m_ratio": 2})[0]["ssb"][0] < 0.9 * plain["ssb"][0]).all()


def test_the_other_rules(fit, draws):
    assert ran(fit, draws, rule="constant-catch", quota=300)[0]["catch"] == pytest.approx(300)
    assert ran(fit, draws, rule="constant-f", assessment="perfect")[0]["f"] == pytest.approx(0.3)
    limited = {"assessment": "shortcut", "change_limits": [0.1, 0.05], "blim": 1, "btrigger": 0}
    assert ran(fit, draws, **limited, quota=100)[0]["quota"][1] == pytest.approx(100 * 1.05**2)
    assert ran(fit, draws, **limited, quota=2000)[0]["quota"][1] == pytest.approx(2000 * 0.9**2)
    assert (ran(fit, draws, **limited | {"btrigger": 9000}, quota=2000)[0]["quota"][0] < 500).all()
    found, observed = ran(fit, draws, rule="index", quota=700)
    index = observed.surveys[0].index[:, 9:14] @ stocks.WEIGHT[:5]
    assert found["quota"][1] == pytest.approx(found["quota"][0] * index[:, 3:].mean(1) / index[:, :3].mean(1))
    own = ran(fit, draws, rule=lambda outlook: 0.2 * outlook.ssb, assessment="perfect")[0]
    assert own["catch"] == pytest.approx(0.2 * own["ssb"])


@pytest.mark.parametrize(
    ("observed", "due"),
    [([2009, 2010, 2011], [2012, 2013, 2014]), ([2008, 2010, 2012], [2014]), ([2006, 2007, 2008], [])],
)
def test_a_survey_keeps_its_rhythm(observed, due):
    assert list(np.arange(2012, 2015)[schedule(np.array(observed), 2011, range(2012, 2015))]) == due


@given(st.integers(1, 60))
def test_the_periods_part_the_years(years):
    parts = performance.periods(years)
    assert [year for part in parts.values() for year in range(years)[part]] == list(range(years))
    assert len(parts) == min(years, 3) and (years < 11 or parts["long"].start == 10)


def test_monte_carlo_errors_are_the_scatter_between_runs():
    random = np.random.default_rng(0)
    stocks = random.normal(size=(200, 1, 150)) + random.normal(size=(200, 10, 150))
    runs = pd.DataFrame(performance.measures(ssb < -2, ssb=ssb) for ssb in stocks)
    for name in ("risk1", "risk2", "ssb"):
        values, errors = np.array(runs[name].tolist()).T
        assert errors.mean() == pytest.approx(values.std(), rel=0.15)
    below = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0]], dtype=bool)
    assert [value for value, _ in performance.measures(below).values()] == pytest.approx([1 / 3, 0.75, 0.5])


def test_a_run_resumes_goes_to_dask_and_loads(fit, draws, tmp_path, on_host):
    from distributed import Client, LocalCluster

    asked = RULE | {"ftarget": [0.2, 0.5], "btrigger": [2000, 3000], "years": YEARS, "draws": draws}
    whole = ja.run_strategy(fit, **asked, replicates=20)

    on_host(ClosedLoop, "block_size", 8)

    def stop(fits):
        if fits:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ja.run_strategy(fit, **asked, replicates=20, out=tmp_path, progress=stop)
    page = {"dashboard_address": "127.0.0.1:0"}
    local = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp://",
    }
    with (
        LocalCluster(**local, dashboard_address=None, scheduler_kwargs=page) as cluster,
        Client(cluster) as client,
    ):
        resumed = ja.run_strategy(fit, **asked, replicates=20, out=tmp_path, client=client)
    assert 0 < resumed.reused < resumed.fits == 4 * YEARS * 20
    pd.testing.assert_frame_equal(resumed.summary, whole.summary)
    loaded = ja.load(tmp_path)
    for name in ("summary", "series", "paths"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(resumed, name))
    assert json.loads((tmp_path / "strategy.json").read_text())["format"] == "jaxassess strategy"
    assert {file.name for file in tmp_path.glob("*.png")} == {"paths.png", "trade_off.png", "grid.png"}
    with pytest.raises(ja.InputError, match="differs in its rules"):
        ja.run_strategy(fit, **asked | {"ftarget": 0.2}, out=tmp_path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ftarget": 33}, "ftarget cannot be 33"),
        ({"ftarget": [0.2, 0.2]}, "twice"),
        ({"rule": "icse"}, "Did you mean 'ices'"),
        ({"faults": {"m_ration": 2}}, "Did you mean 'm_ratio'"),
        ({"horizon": 5}, "unknown option"),
        ({"years": 0}, "setting years"),
        ({"estimator": ja.VPA(terminal_f=0.4)}, "cannot be refitted"),
        ({"estimator": ja.SPA(years=(2000, 2009))}, "end in 2009"),
        ({"rule": lambda outlook: -outlook.ssb, "assessment": "perfect"}, "quota of 0 or more"),
    ],
)
def test_bad_input_is_refused_by_name(fit, options, words):
    with pytest.raises(ja.InputError, match=words):
        ja.run_strategy(fit, **RULE | {"draws": 0, "replicates": 2} | options)


def test_points_in_the_wrong_units_come_first(fit):
    result = ja.run_strategy(
        fit, ftarget=0.3, btrigger=2.5, blim=1.5, draws=0, replicates=2, assessment="perfect"
    )
    assert "blim, 1.5, is under 1%" in result.findings[0] and "btrigger, 2.5" in result.findings[1]


def test_the_command_prints_json_and_refuses_bad_flags(cli, tmp_path):
    write_files(tmp_path, as_lowestoft(stocks.stock(), "A stock"))
    asked = (
        "strategy",
        tmp_path,
        "--set",
        "fbar_ages=[3,5]",
        "--blim",
        500,
        "--years",
        YEARS,
        "--replicates",
        2,
    )
    found = cli(*asked, "--ftarget", "0.2,0.3", "--set", "strategy.faults.m_ratio=1.2", "--json").json
    assert found["status_counts"] == {"converged": found["fits"]} and found["fits"] == 2 * YEARS * 2
    assert list(found["summary"][0]) == ["ftarget", "btrigger", "period", "measure", "value", "mcse"]
    assert len(found["summary"]) == 2 * 3 * 6 and found["summary"][0]["btrigger"] == 700
    assert found["settings"]["faults"] == {"m_ratio": 1.2}
    for more, words in [(["--ftarget", "0.2;0.3"], "commas"), (["--set", "strategy.yeras=3"], "'years'")]:
        ran = cli(*asked, *more)
        assert ran.status == 2 and words in ran.err


def test_the_first_stored_version_opens():
    result = ja.load(Path(__file__).parents[1] / "stored/strategy-1.json")
    assert (
        result.fits == 24
        and len(result.summary) == 36
        and set(result.figures()) == {"paths", "trade_off", "grid"}
    )
