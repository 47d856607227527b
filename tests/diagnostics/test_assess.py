"""The diagnostics, on one small stock and one model, so that they share their compilations."""

import itertools
import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from stocks import AGES, MATURITY, WEIGHT, YEARS, column, stock, truth, with_index

import jaxassess as ja
from jaxassess.diagnostics.bootstrap import corrected
from jaxassess.diagnostics.profiles.likelihood import interval
from jaxassess.diagnostics.residuals.series import runs_test
from jaxassess.dynamics.resampling import resampled
from jaxassess.montecarlo.measures import Sample

REPLICATES = 200


def refit(data):
    fit = ja.fit(ja.SPA(), data)
    assert fit.converged
    return fit


@pytest.fixture(scope="module")
def fit():
    return refit(stock())


@pytest.fixture(scope="module")
def assessed(fit):
    traced = []

    def listen(event, _, fun_name="", **__):
        traced.extend([event] * (event.endswith("mlir_module_duration") and "fit_chunks" in fun_name))

    jax.monitoring.register_event_duration_secs_listener(listen)
    assessment = ja.run_assessment(fit, peels=3, jitters=20, points=11, replicates=REPLICATES)
    jax.monitoring.unregister_event_duration_listener(listen)
    # One refitter for each of the two error models, which a slow machine also optimises.
    assert len(traced) <= 4
    return assessment


def test_every_part_runs_and_counts_its_fits(assessed):
    verdicts = assessed.verdicts().set_index("name")["verdict"]
    assert len(verdicts) == 15 and set(verdicts) <= {"pass", "attention", "info"}
    assert assessed["jitter"].status_counts == {"converged": 20}
    assert_allclose(assessed["jitter"]["runs"]["ssb"], assessed.fit.derived["ssb"][-1], rtol=1e-6)
    assert sum(assessed["cross_test"].status_counts.values()) == 4 * REPLICATES


def test_rho_is_the_mean_relative_difference_at_each_peels_last_year(assessed):
    series = (
        assessed["retrospective"]["series"].query("name == 'ssb'").set_index(["peel", "year"])["estimate"]
    )
    rho = np.mean([series[peel, 2011 - peel] / series[0, 2011 - peel] - 1 for peel in (1, 2, 3)])
    assert_allclose(assessed.estimates().query("name == 'mohns_rho_ssb'")["estimate"], [rho])


def exact():
    """A stock that obeys SPA's own equations in every year, so in every peel too."""
    f = truth()[0]
    n, catch = np.zeros((len(YEARS) + 1, len(AGES))), np.zeros(f.shape)
    n[0], n[1:, 0] = truth()[1][0], truth()[1][1:, 0]
    f[:, 5:] = f[:, 2:5].mean(1, keepdims=True)
    for y in range(len(YEARS)):
        z = f[y] + 0.2
        catch[y, :5] = n[y, :5] * -np.expm1(-f[y, :5]) * np.exp(-0.1)  # Pope
        catch[y, 5:] = n[y, 5:] * f[y, 5:] / z[5:] * -np.expm1(-z[5:])  # Baranov
        n[y + 1, 1:] = (n[y] * np.exp(-z))[:-1]
        n[y + 1, -1] += n[y, -1] * np.exp(-z[-1])
    spring = ja.Survey("spring", 0.01 * n[:, :5], years=range(2000, 2013), ages=range(1, 6))
    return ja.AgeData(
        catch, 0.2, surveys=[spring], years=YEARS, ages=AGES, stock_weight=WEIGHT, maturity=MATURITY
    )


def test_rho_is_zero_and_the_hindcast_exact_without_noise():
    fit = refit(exact())
    section = ja.retrospective(fit, 4, replicates=0)
    assert section.status_counts == {"converged": 4} and section.verdict == "pass"
    assert_allclose(section["runs"]["difference"], 0, atol=1e-7)

    # The survey is on 1 January and a year ahead, so a forecast is off only by the change in that year's F.
    points, f = ja.hindcast(fit, 4)["points"].query("age > 1"), truth()[0]
    year, age = points["year"].to_numpy(int) - 2001, points["age"].to_numpy(int) - 2
    assert list(points["year"].unique()) == [2012, 2011, 2010, 2009]
    assert_allclose(
        points["predicted"] / points["observed"], np.exp(f[year, age] - f[year - 1, age]), rtol=1e-6
    )


def test_unreported_catch_gives_a_pattern_beyond_chance():
    catch = truth()[2] * np.where(np.array(YEARS) >= 2007, 0.4, 1.0)[:, None]
    hidden, honest = (
        ja.retrospective(refit(stock(0.1, catch=c)), 3, replicates=REPLICATES) for c in (catch, None)
    )
    ssb = hidden["rho"].iloc[0]
    assert hidden.verdict == "attention" and ssb["rho"] > ssb["upper"] > 0 > ssb["lower"]
    assert honest.verdict == "pass"


def test_mase_compares_forecasts_with_the_last_value_seen(assessed):
    points = assessed["hindcast"]["points"].query("fleet == 'autumn'")
    index = np.array(stock().surveys[1].index)
    assert_allclose(points["observed"], index[:-4:-1].ravel())
    naive = np.abs(np.diff(np.log(index[-4:]), axis=0)).mean()
    mase = np.abs(np.log(points["predicted"] / points["observed"])).mean() / naive
    assert_allclose(assessed["hindcast"]["skill"].query("fleet == 'autumn'")["mase"], [mase])


def test_leaving_a_survey_out_is_a_fit_without_its_values(assessed):
    alone = refit(with_index(stock(), 1, lambda index: index * np.nan))
    series = assessed["leave_out"]["series"]
    own = series[(series["run"] == "without 'autumn'") & (series["name"] == "ssb")]
    assert_allclose(own["estimate"], alone.derived["ssb"], rtol=1e-6)


def test_a_profile_over_m_is_the_refit_with_that_m(assessed):
    point = assessed["profiles"]["points"].query("parameter == 'm_multiplier'").set_index("value")
    other = refit(stock().replace(natural_mortality=0.3))
    assert_allclose(point["ssb"][1.5], other.derived["ssb"][-1], rtol=1e-6)
    assert_allclose(
        point["change"][1.5] - point["change"][1.0], other.objective - assessed.fit.objective, atol=1e-7
    )


def test_a_profile_and_its_interval_agree_with_scipy(fit):
    model = fit.model.specialised(fit.data)
    tables = eqx.filter_jit(type(model).prepare)(model, fit.data)
    squares = jax.jit(
        jax.value_and_grad(
            lambda x: model.objective({"survivors": jax.numpy.exp(x)}, tables)["surveys"].total
        )
    )
    best = np.log(fit.params["survivors"])

    def rise(value):
        bounds = [(np.log(value),) * 2 if age == 3 else (None, None) for age in range(1, 7)]
        found = optimize.minimize(squares, best, jac=True, bounds=bounds, tol=1e-13)
        return fit.n_observations / 2 * np.log(found.fun / squares(best)[0])

    section = ja.profile(fit, "survivors.age_3")
    points, limits = section["points"], section["intervals"].iloc[0]
    assert_allclose(points["change"][::5], [rise(value) for value in points["value"][::5]], atol=1e-6)
    assert_allclose([rise(limits["lower"]), rise(limits["upper"])], stats.chi2.ppf(0.95, 1) / 2, rtol=0.01)

    parts = section["components"].pivot(index="value", columns="component", values="change")
    assert list(parts) == ["autumn", "spring"]
    assert_allclose(parts.sum(axis=1) - parts.sum(axis=1).min(), points["change"], atol=1e-8)

    surface = ja.profile(fit, "survivors.age_3", "M", points=3)["surfaces"].query("second_value == 1")
    assert_allclose(surface["change"] - surface["change"].min(), points["change"][::10], atol=1e-7)


def test_influence_agrees_with_refitting(assessed):
    points, data = assessed["influence"]["points"], stock()

    def nudged(table, at, step):
        table = np.array(table)
        table[at] *= 1 + step
        return table

    changes = {
        "fleet == 'spring' and year == 2011 and age == 3": lambda h: with_index(
            data, 0, lambda i: nudged(i, (11, 2), h)
        ),
        "kind == 'catch' and year == 2009 and age == 6": lambda h: data.replace(
            catch=nudged(data.catch, (9, 5), h)
        ),
        "kind == 'natural_mortality'": lambda h: data.replace(natural_mortality=0.2 * (1 + h)),
    }
    for where, changed in changes.items():
        up, down = refit(changed(1e-4)).derived, refit(changed(-1e-4)).derived
        for name in ("ssb", "fbar"):
            elasticity = points[points["name"] == name].query(where)["elasticity"].sum()
            assert_allclose(elasticity, np.log(up[name][-1] / down[name][-1]) / 2e-4, rtol=1e-5)
    # Catches set the scale, and a survey's level is lost in its catchability.
    totals = assessed["influence"]["totals"].query("name == 'ssb' and kind != 'natural_mortality'")
    assert_allclose(totals["elasticity"], [0, 0, 1], atol=1e-9)


def test_bootstraps_and_the_self_test_agree_with_the_delta_method(assessed):
    se = assessed.fit.se["ssb"][-1]
    for kind in ("parametric", "residual"):
        last = assessed[f"{kind}_bootstrap"]["summary"].query("name == 'ssb'").iloc[-1]
        assert last["n"] == REPLICATES and 0.75 < last["sd"] / se < 1.25
    tested = assessed["self_test"]["summary"].query("name == 'ssb'").iloc[-1]
    assert abs(tested["median_bias_pct"]) < 3 and 85 < tested["coverage_pct"] < 99
    crossed = assessed["cross_test"]["summary"].query("name == 'ssb'")
    assert list(crossed["simulated"] + " " + crossed["fitted"]) == [
        f"errors={a} errors={b}" for a in ("lognormal", "gamma") for b in ("lognormal", "gamma")
    ]
    assert crossed["bias_pct"].iloc[0] == tested["bias_pct"] and crossed["bias_pct"].is_unique


def test_the_correction_removes_a_known_bias():
    """Estimates whose logarithm is normal, and too high by 0.1."""
    logs = 0.1 + 0.2 * stats.norm.ppf((np.arange(10**6) + 0.5) / 10**6)
    centre, *limits = corrected(50.0, Sample(50 * np.exp(logs), 0 * logs, 0 * logs, True))
    assert_allclose(centre, 50 / np.exp(0.1 + 0.02), rtol=1e-4)
    assert_allclose(limits, 50 * np.exp(-0.1 + 0.2 * stats.norm.ppf([0.025, 0.975])), rtol=1e-3)


@given(st.lists(st.booleans(), min_size=2, max_size=10).filter(lambda signs: len(set(signs)) == 2))
def test_the_runs_test_counts_the_orders_of_the_signs(signs):
    def runs(order):
        return len(list(itertools.groupby(order)))

    orders = [
        order for order in itertools.product([False, True], repeat=len(signs)) if sum(order) == sum(signs)
    ]
    found = runs_test(np.array(signs) - 0.5)
    assert_allclose(found["p_value"], np.mean([runs(order) <= runs(signs) for order in orders]))
    assert_allclose(found["expected"], np.mean([runs(order) for order in orders]))


def test_a_drifting_survey_fails_the_runs_test(assessed):
    drifting = with_index(
        stock(0.05), 0, lambda index: index * np.where(np.arange(13) > 5, 2.0, 1.0)[:, None]
    )
    assert (assessed["residuals"].verdict, ja.residuals(refit(drifting)).verdict) == ("pass", "attention")


@given(st.floats(-1, 1), st.floats(0.3, 4))
def test_a_profile_interval_is_wald_s_on_a_parabola_and_open_past_its_ends(centre, sd):
    values = np.append(np.linspace(-5, 5, 21), centre)
    wald = centre + sd * stats.norm.ppf([0.025, 0.975])
    found = interval(values, ((values - centre) / sd) ** 2 / 2)
    assert_allclose(found, [centre, *np.where(np.abs(wald) <= 5, wald, np.nan)], atol=1e-6)


@given(st.lists(st.booleans(), min_size=12, max_size=12))
def test_resampling_keeps_to_the_used_cells_of_each_row(used):
    used, values = np.reshape(used, (2, 6)), np.arange(1.0, 13).reshape(2, 6)
    drawn = np.array(
        jax.vmap(resampled, (0, None, None))(jax.random.split(jax.random.key(0), 100), values, used)
    )
    for row in range(2):
        assert set(drawn[:, row, used[row]].ravel()) == set(values[row, used[row]])
    assert not drawn[:, ~used].any()


def test_runs_are_compared_at_the_same_year(fit):
    other = refit(stock().replace(natural_mortality=0.3))
    runs = ja.compare({"base": fit, "high M": other})["runs"].query("name == 'ssb'")
    assert_allclose(runs["difference"], [0, other.derived["ssb"][-1] / fit.derived["ssb"][-1] - 1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"peel": 3}, "Did you mean 'peels'"),
        ({"peels": -1}, "peels cannot be -1"),
        ({"points": 2}, "3 or more"),
        ({"skip": "jiter"}, "Did you mean 'jitter'"),
        ({"profiles": ["survivors.age_9"]}, "unknown parameter to profile"),
        ({"cross_test": {"errors": "lognormal"}}, "must differ"),
    ],
)
def test_bad_options_are_refused_before_any_refit(fit, options, words):
    with pytest.raises(ja.InputError, match=words):
        ja.run_assessment(fit, progress=lambda *_: pytest.fail("the work began"), **options)


def test_a_slow_model_says_how_long_it_will_take(fit, monkeypatch, capsys):
    monkeypatch.setattr(
        "jaxassess.diagnostics.refit.Refitter.seconds_for", lambda self, refits, batch: 2.0 * refits
    )
    ja.jitter(fit, 300)
    assert "300 refits will take about 10 minutes" in capsys.readouterr().err


def test_a_timing_upset_by_other_work_is_taken_again(fit, monkeypatch, capsys):
    timings = iter([600.0, 1.0])
    monkeypatch.setattr("jaxassess.diagnostics.refit.Refitter.seconds_for", lambda *_: next(timings))
    ja.jitter(fit, 300)
    assert "will take" not in capsys.readouterr().err


def test_an_assessment_reopens_as_it_was_and_is_not_overwritten(assessed, tmp_path, monkeypatch):
    monkeypatch.setattr(ja.Assessment, "report", lambda self: "<p>")  # tests/test_report.py draws it
    assessed.save(tmp_path)
    again = ja.load(tmp_path)
    assert again.options == assessed.options and again.verdicts().equals(assessed.verdicts())
    for name, section in assessed.sections.items():
        for table, values in section.tables.items():
            pd.testing.assert_frame_equal(again[name][table], values.reset_index(drop=True))
    assessed.save(tmp_path)
    with pytest.raises(ja.InputError, match="already holds other results"):
        ja.run_assessment(assessed.fit, peels=1, out=tmp_path)


def test_the_first_stored_version_still_opens():
    old = ja.load(Path(__file__).parents[1] / "stored/assessment-1.json")
    assert_allclose(old.fit.derived["ssb"], refit(stock()).derived["ssb"], rtol=1e-6)
    assert list(old["retrospective"]["rho"]["name"]) == ["ssb", "fbar", "recruitment"]


def test_the_command_line(cli, tmp_path):
    data, names = stock(), ["=1+1", "<b>"]
    tables = {name: getattr(data, name) for name in ("catch", "stock_weight", "catch_weight", "maturity")}
    lines = ["[assess]\npeels = 1\njitters = 3\nreplicates = 0\npoints = 0\n[data]\nnatural_mortality = 0.2"]
    for name, values in tables.items():
        pd.DataFrame(values, pd.Index(YEARS, name="year"), AGES).to_csv(tmp_path / f"{name}.csv")
        lines.append(f'{name} = "{name}.csv"')
    for name, survey in zip(names, data.surveys, strict=True):
        pd.DataFrame(survey.index, pd.Index(survey.years, name="year"), survey.ages).to_csv(
            tmp_path / f"{survey.name}.csv"
        )
        lines.append(
            f'[[data.surveys]]\nname = "{name}"\nindex = "{survey.name}.csv"\ntiming = {list(survey.timing)}'
        )
    (run := tmp_path / "run.toml").write_text("\n".join(lines))
    skip = "oldest_age,influence,hindcast,reference_points,projections"
    ran = cli("assess", run, "--peels", 2, "--skip", skip, "--out", tmp_path / "out", "--json")
    found = ran.json
    assert (ran.status, found["status"], found["options"]["jitters"]) == (0, "converged", 3)
    rho = ja.retrospective(refit(data), 2, replicates=0)["rho"]["rho"]
    assert_allclose(
        [column(found["estimates"], f"mohns_rho_{n}")[0] for n in ("ssb", "fbar", "recruitment")], rho
    )
    assert found["sections"]["self_test"]["verdict"] == found["sections"]["influence"]["verdict"] == "skipped"
    assert "\n'=1+1," in (tmp_path / "out/tables/residuals_runs.csv").read_text()
    assert json.loads((tmp_path / "out/assessment.json").read_text())["version"] == 4
    assert_allclose(
        pd.DataFrame(cli("compare", run, tmp_path / "out", "--json").json["runs"])["difference"], 0, atol=1e-9
    )
    assert cli("assess", run, "--skip", "jiter").status == 2


def test_a_fit_that_fails_gets_jitters_alone():
    assessment = ja.run_assessment(Bowl(max_iterations=0), {"y": np.array([2.0, 3.0, 5.0])}, jitters=4)
    verdicts = assessment.verdicts().set_index("name")["verdict"]
    assert set(verdicts[["fit", "jitter"]]) == {"attention"} and set(verdicts.drop(["fit", "jitter"])) == {
        "skipped"
    }
    assert assessment["jitter"].status_counts == {"iteration_limit": 4}


class Bowl(ja.Model):
    """Its objective has a shallow minimum near 1, and the deepest near -1."""

    def declare(self, data):
        return {"x": ja.Parameter(0.6, scale=1.0, spread=1.5)}

    def objective(self, params, data):
        return {"bowl": data["y"].sum() * (params["x"] ** 2 - 1) ** 2 + params["x"]}


def test_a_users_own_model_gets_what_applies_and_jitters_find_its_better_optimum():
    assessment = ja.run_assessment(Bowl(), {"y": np.array([2.0, 3.0, 5.0])}, jitters=20)
    verdicts = assessment.verdicts().set_index("name")["verdict"]
    assert assessment["jitter"].verdict == "attention" and "not the best" in assessment["jitter"].message
    assert_allclose(assessment["jitter"]["runs"]["change"].min(), -2, atol=0.01)
    assert set(verdicts.drop(["fit", "jitter", "profiles"])) == {"not applicable"}
