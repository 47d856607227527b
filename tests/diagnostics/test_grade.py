"""The grade of a fit: on a production model of a user's own, on SPA, and in every place that shows it."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from production import Schaefer, indexed
from scipy import stats
from stocks import AGES, YEARS, forwards, stock, truth, with_index

import jaxassess as ja
from jaxassess.diagnostics.grade import indices
from jaxassess.diagnostics.grade import stock as size
from jaxassess.diagnostics.grade.reasons import Grade, Subject
from jaxassess.diagnostics.residuals import year_effects

STORED = Path(__file__).parents[1] / "stored"


def test_a_good_fit_is_sound():
    for fit in (ja.fit(ja.SPA(), stock()), ja.fit(Schaefer(), indexed())):
        assert (fit.grade, fit.grade_reasons) == ("sound", []) and "sound" in repr(fit)


def test_a_fit_that_did_not_converge_is_unusable():
    fit = ja.fit(Schaefer(max_iterations=1), indexed())
    assert fit.grade == "unusable" and "did not converge (iteration_limit)" in fit.grade_reasons[0]
    assert "max_iterations" in fit.grade_reasons[0]


def test_a_stock_whose_scale_the_data_leave_open_is_unusable_and_says_so_first(tmp_path):
    flat = indexed() | {"index": np.exp(0.1 * np.sin(np.arange(len(indexed()["index"])) * 2.0))}
    model = Schaefer(parameters={"k": {"start": 2e4, "upper": 50_000.0}, "r": {"fixed": 0.3}})
    with pytest.warns(ja.AssessmentWarning, match="the grade is unusable"):
        fit = ja.fit(model, flat)
    assert fit.converged and fit.grade == "unusable"
    assert "Grade: unusable" in fit._repr_html_().split("<table")[0]
    fit.save(tmp_path)
    again = ja.load(tmp_path)  # without the class, which could not grade it again
    assert (again.grade, again.grade_reasons) == (fit.grade, fit.grade_reasons)
    assert [one.facts for one in again.grade_findings] == [one.facts for one in fit.grade_findings]


def test_predictions_that_run_against_the_only_index_are_unusable():
    rising = indexed() | {"index": indexed()["index"][::-1].copy()}
    fit = ja.fit(
        Schaefer(parameters={"k": {"fixed": 1150.0}, "r": {"fixed": 0.3}, "q": {"start": 1.0}}), rising
    )
    r = np.corrcoef(np.log(fit.fitted()[["observed", "predicted"]]).T)[0, 1]
    assert (
        fit.grade == "unusable"
        and f"run against the observations of the data (r = {r:.2f})" in fit.grade_reasons[0]
    )


def graded(ssb, catch, cv):
    values = {"ssb": np.asarray(ssb, float), "catch": np.asarray(catch, float)}
    limits = {"lower": values["ssb"] * np.exp(-1.96 * cv), "upper": values["ssb"] * np.exp(1.96 * cv)}
    table = pd.DataFrame({"name": "ssb", "estimate": values["ssb"], "se": cv * values["ssb"], **limits})
    fit = Subject(ja.Model(), None, values, table)
    return Grade.of([*size.below_catches(fit), *size.impossible(fit), *size.precision(fit)]).word


@pytest.mark.parametrize(
    ("ssb", "catch", "cv", "grade"),
    [
        ([100] * 20, [30] * 20, 0.15, "sound"),
        ([100] * 20, [30] * 20, 0.45, "doubtful"),
        ([100] * 20, [30] * 20, 0.9, "unusable"),
        ([100] * 20, [30] * 20, np.nan, "doubtful"),
        ([100] * 17 + [900] * 3, [30] * 20, 0.15, "sound"),  # a giant year class
        ([900] * 20, [30] * 20, 0.05, "sound"),  # as an absolute survey would give
        ([100] * 20, [60] * 12 + [1] * 8, 0.15, "sound"),  # a closure
        ([0.1] * 20, [30] * 20, 0.15, "doubtful"),
        ([100] * 19 + [-5], [30] * 20, 0.15, "unusable"),
        ([100] * 19 + [np.nan], [30] * 18 + [np.nan] * 2, 0.15, "sound"),
    ],
)
def test_the_stock_is_judged_by_its_interval_and_not_by_its_size(ssb, catch, cv, grade):
    assert graded(ssb, catch, cv) == grade


@given(st.lists(st.tuples(st.sampled_from(["doubtful", "unusable"]), st.sampled_from("abc"))))
def test_the_gravest_reason_comes_first(found):
    grade = Grade.of(ja.Finding.of(ja.Concern(word, word + reason)) for word, reason in found)
    assert grade.word == max((word for word, _ in found), default="sound")
    assert [reason[0] for reason in grade.reasons] == sorted(
        (word[0] for word, _ in set(found)), reverse=True
    )


def test_the_regression_on_predictions_agrees_with_scipy():
    random = np.random.default_rng(0)
    x = random.normal(size=15)
    y = 0.4 * x + random.normal(size=15)
    table = pd.DataFrame({"year": range(15), "fleet": "cpue", "observed": np.exp(y), "predicted": np.exp(x)})
    row, line = indices.following(table.assign(residual=y - x)).iloc[0], stats.linregress(x, y)
    assert_allclose([row.r, row.p_value], [line.rvalue, stats.t.cdf((line.slope - 1) / line.stderr, 13)])


def test_a_weak_opposition_of_one_index_among_two_is_doubtful():
    """r = -0.32, against predictions that hardly move, is not significant."""
    year = np.arange(20)
    x, noise = (year - 9.5) / year.std(), np.cos(np.pi * (year + 0.5) / 2) * np.sqrt(2)
    noise = noise - x * (x @ noise) / 20
    y = -0.32 * x + np.sqrt(1 - 0.32**2) * noise / noise.std()
    series = {"cpue": (0.2 * y, 0.002 * x), "survey": (x + 0.1 * noise, x)}
    table = pd.concat(
        pd.DataFrame(
            {"fleet": fleet, "year": year, "observed": np.exp(o), "predicted": np.exp(p), "residual": y}
        )
        for fleet, (o, p) in series.items()
    )
    (concern,) = indices.against_indices(Subject(ja.Model(), None, {}, table[:0]), table, None)
    assert concern.grade == "doubtful" and "'cpue' (r = -0.32)" in concern.reason


def test_the_test_of_year_effects_has_its_level_and_its_power():
    random, labels = (
        np.random.default_rng(1),
        pd.MultiIndex.from_product([range(12), range(6)], names=["year", "age"]),
    )

    def fails(correlation):
        errors = (
            random.normal(size=(12, 6)) * np.sqrt(1 - correlation)
            + random.normal(size=(12, 1)) * correlation**0.5
        )
        table = pd.DataFrame(
            {"fleet": "s", "residual": (errors * np.arange(1, 7)).ravel()}, labels
        ).reset_index()
        return year_effects.age_correlations(table)["p_value"].item() < 0.05

    assert (
        0.015
        < np.mean([fails(0) for _ in range(200)])
        < 0.09
        < 0.85
        < np.mean([fails(0.5) for _ in range(40)])
    )


def test_year_effects_count_by_how_far_they_move_the_interval_and_the_remedy_gives_wider_errors():
    shared = np.random.default_rng(2).lognormal(0, 0.35, (13, 1))
    fit, worse = (ja.fit(ja.SPA(), with_index(stock(), 0, lambda i, k=k: i * shared**k)) for k in (1, 2.5))
    assert fit.grade == "sound" and "correlated across ages" in fit.grade_notes[-1]
    assert worse.grade == "doubtful" and "correlated across ages" in worse.grade_reasons[-1]
    section = ja.residuals(fit)
    assert section.verdict == "attention" and "'spring'" in section.message
    assert "residual bootstrap" in fit.grade_notes[-1]
    spread = ja.bootstrap(fit, 150)["summary"].query("name == 'ssb'")["sd"].iloc[-1]
    assert spread > 1.15 * fit.se["ssb"][-1]


def test_a_model_that_estimates_nothing_is_doubtful():
    fit = ja.fit(ja.VPA(terminal_f=float(truth()[0][-1, -1])), stock())
    assert fit.grade == "doubtful" and "estimates nothing" in fit.grade_reasons[0]


class TwoWells(ja.Model):
    """Its minima, near 1 and -1, differ by 1.6."""

    def declare(self, data):
        return {"x": ja.Parameter(0.3, scale=1.0, spread=1.5)}

    def objective(self, params, data):
        return {"wells": data["depth"] * (params["x"] ** 2 - 1) ** 2 + 0.8 * params["x"]}

    def derived(self, params, data):
        return {"ssb": 400 * jnp.exp(-0.3 * params["x"])}


def test_a_second_optimum_outside_the_interval_is_reported(tmp_path):
    data = {"depth": jax.numpy.array(10.0)}
    fit = ja.fit(TwoWells(starts=6), data)
    assert_allclose(
        fit.optima[["change", "ssb"]], [[0, 400 * np.exp(0.3)], [1.6, 400 * np.exp(-0.3)]], rtol=0.01
    )
    assert fit.optima["starts"].sum() == 6 and fit.grade == "doubtful"
    assert "second optimum, only 1.6 above" in fit.grade_reasons[0] and "second optimum" in str(fit.warnings)
    assert ja.jitter(fit, 12).verdict == "attention"
    fit.save(tmp_path)
    pd.testing.assert_frame_equal(ja.load(tmp_path).optima, fit.optima)

    assert "only 1 at this one" in ja.fit(TwoWells(starts=2), data).grade_reasons[-1]

    stuck = ja.run_assessment(TwoWells(), data, jitters=12, points=0)
    assert (stuck.fit.grade, stuck.grade) == ("sound", "doubtful") and "'starts=12'" in stuck.grade_reasons[0]
    assert ja.fit(TwoWells(starts=12), data).objective < stuck.fit.objective - 1.5


@pytest.mark.parametrize("name", ["fit-1", "fit-2", "assessment-1"])
def test_an_older_record_is_graded_from_what_it_holds(name):
    assert "grade" not in json.loads((STORED / f"{name}.json").read_text())
    old = ja.load(STORED / f"{name}.json")
    assert (old.grade, old.grade_reasons) == ("sound", [])


def test_the_command_line_leads_with_the_grade_and_the_remedy_for_rising_selectivity_helps(cli, tmp_path):
    f = np.outer(0.5 + 0.1 * np.sin(np.arange(12)), [0.01, 0.03, 0.1, 0.25, 0.6, 1, 1])
    first = 1000 * np.exp(-np.append(0, np.cumsum(f[0] + 0.2)[:-1]))
    n, catch = forwards(f, 0.2, np.random.default_rng(3).lognormal(np.log(1000), 0.3, 12), first)
    index = 0.01 * n[:-1, :6] * np.random.default_rng(4).lognormal(0, 0.1, (12, 6))
    pd.DataFrame(catch, pd.Index(YEARS, name="year"), AGES).to_csv(tmp_path / "catch.csv")
    pd.DataFrame(index, pd.Index(YEARS, name="year"), AGES[:6]).to_csv(tmp_path / "survey.csv")
    ran = cli("fit", tmp_path, "--set", "natural_mortality=0.2")
    first, reason = ran.out.splitlines()[:2]
    assert first.startswith("Grade: unusable") and "oldest_ages" in reason and "oldest_ratio" in reason
    settings = [word for setting in reason.split("--set '")[1:] for word in ("--set", setting.split("'")[0])]
    mended = cli("fit", tmp_path, "--json", "--set", "natural_mortality=0.2", *settings).json
    last = [row["estimate"] for row in mended["estimates"] if row["name"] == "recruitment"][6]
    assert mended["grade"] != "unusable" and 1 / 1.5 < last / n[6, 0] < 1.5
