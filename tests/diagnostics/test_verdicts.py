"""A check that cannot tell does not pass, and what the diagnostics find reaches the grade and the report."""

import dataclasses
import html

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from production import CATCH, Schaefer, biomass, indexed
from scipy import stats
from stocks import YEARS, stock, truth, with_index

import jaxassess as ja
from jaxassess.diagnostics import replicates
from jaxassess.diagnostics.profiles import likelihood as profiles
from jaxassess.diagnostics.refit import Refitter
from jaxassess.diagnostics.retrospective import rho as retrospective
from jaxassess.report.diagnostic_figures import profiles_figure

ONLY_PEELS = {"jitters": 0, "points": 0, "replicates": 0, "skip": ["oldest_age", "influence", "leave_out"]}


@pytest.mark.parametrize(
    ("rho", "chance", "worrying", "words"),
    [
        (
            1.48,
            (-0.48, 12.47),
            True,
            "outside the usual limits (-0.15 to 0.20) but within the range by chance",
        ),
        (0.02, (-0.48, 12.47), True, "cannot tell"),
        (0.12, (-0.05, 0.05), True, "within the usual limits (-0.15 to 0.20) but outside"),
        (0.02, (-0.2, 0.3), False, "within the usual limits (-0.15 to 0.20) and within"),
    ],
)
def test_rho_is_judged_against_both_ranges(rho, chance, worrying, words):
    row = retrospective._rho("ssb", pd.Series([rho]), np.repeat(chance, 50))
    message, found = retrospective._judged(pd.DataFrame([row]), 100)
    assert found == worrying and words in message


@pytest.mark.parametrize(
    ("bias", "error", "coverage", "n", "verdict"),
    [
        (30, 12, 94, 100, "attention"),
        (4, 12, 94, 100, "info"),
        (1, 2, 80, 100, "attention"),
        (1, 2, 90, 30, "info"),
        (1, 2, np.nan, 100, "info"),
        (1, 2, 94, 100, "pass"),
    ],
)
def test_a_self_test_passes_only_when_clearly_within_its_limits(bias, error, coverage, n, verdict):
    row = {"median_bias_pct": bias, "median_mcse": error, "coverage_pct": coverage, "n": n}
    assert replicates._recovery(pd.DataFrame([row])) == verdict


class Concentrated(Schaefer):
    def declare(self, data):
        return {name: value for name, value in super().declare(data).items() if name != "q"}

    def objective(self, params, data):
        error = jnp.log(data["index"] / biomass(params["r"], params["k"], data["catch"]))
        return {"index": error.size * jnp.log(error.std())}

    def fitted(self, params, data):
        return None


@pytest.mark.parametrize(("seed", "sd"), [(3, 0.12), (0, 0.08), (5, 0.1)])
def test_a_profile_does_not_stick_on_the_floor_of_a_production_model(seed, sd):
    data = indexed(seed, sd)
    fit = ja.fit(Concentrated(), data)
    rates, sizes = np.geomspace(0.002, 2, 500), np.geomspace(200, 9000, 8000)
    each = jax.vmap(lambda r, k: fit.model.objective({"r": r, "k": k}, data)["index"], (None, 0))
    least = jax.lax.map(lambda r: each(r, sizes).min(), rates)
    inside = rates[np.asarray(least) < fit.objective + 1.92]
    limits = ja.profile(fit, "r")["intervals"].iloc[0]
    assert_allclose([limits["lower"], limits["upper"]], inside[[0, -1]], rtol=0.08)
    assert np.isnan(limits["jump"])


@given(st.floats(-1, 1), st.floats(0.2, 3), st.integers(3, 30), st.floats(0, 1))
def test_a_smooth_profile_has_no_jump(centre, sd, points, skew):
    values = np.linspace(-4, 4, points)
    assert np.isnan(profiles.jump(values, ((values - centre) * np.exp(skew * values / 8) / sd) ** 2 / 2))


def test_a_jump_or_a_gap_at_the_limit_is_found():
    values = np.linspace(-3, 3, 13)
    assert profiles.jump(values, values**2 / 2 + 30 * (values < -1)) == -1
    assert profiles.jump(values, np.where(np.isin(values, [1.5, 2]), np.nan, values**2 / 2)) == 1


class Mean(ja.Model):
    def declare(self, data):
        return {"mean": ja.Parameter(0.0, scale=1.0)}

    def objective(self, params, data):
        return {"y": ja.Deviance(((data["y"] - params["mean"]) ** 2).sum(), n=data["y"].size)}


Y = {"y": np.random.default_rng(0).normal(5, 1, 7)}


def test_the_corrected_profile_interval_of_a_mean_is_students():
    limits = ja.profile(ja.fit(Mean(), Y), "mean", points=41)["intervals"].iloc[0]
    exact = stats.ttest_1samp(Y["y"], 0).confidence_interval()
    assert_allclose([limits["corrected_lower"], limits["corrected_upper"]], exact, rtol=1e-3)


def test_a_profile_whose_refits_all_fail_is_still_drawn():
    section = ja.profile(ja.fit(Mean(), Y), "mean", values=[1e300, 2e300])
    assert section.verdict == "attention" and "converged" not in section.status_counts
    assert "failed" in profiles_figure(section).axes[0].get_legend_handles_labels()[1]


def test_a_profile_does_not_favour_the_edge_of_its_grid():
    fit = ja.fit(Mean(parameters={"mean": {"fixed": 1.0}}), Y)
    rejected, silent = (ja.profile(fit, "mean", values=values) for values in ([0, 1, 2, 3], [0.99, 1, 1.01]))
    assert (
        rejected.verdict == "attention"
        and "no minimum" in rejected.message
        and "favour" not in rejected.message
    )
    assert silent.verdict == "info" and "cannot tell" in silent.message


@pytest.mark.parametrize("part", [ja.retrospective, ja.hindcast, ja.bootstrap, ja.self_test, ja.cross_test])
def test_a_diagnostic_that_does_not_apply_says_so_before_any_refit(part, monkeypatch):
    monkeypatch.setattr(Refitter, "run", lambda *_, **__: pytest.fail("a refit began"))
    with pytest.raises(ja.InputError, match="Schaefer cannot"):
        part(ja.fit(Schaefer(), indexed()))


def test_a_model_without_labels_is_assessed_drawn_and_saved(tmp_path):
    assessment = ja.run_assessment(Schaefer(), indexed(), jitters=3, points=5, profiles="r", out=tmp_path)
    assert "Grade: " in (tmp_path / "report.html").read_text(encoding="utf-8")
    line = assessment.figures()["history"].axes[0].lines[0]
    assert_allclose(line.get_xydata(), np.c_[np.arange(len(CATCH)), assessment.fit.derived["biomass"]])
    assert ja.load(tmp_path).grade == assessment.grade and assessment.fit.figure().axes


def test_peels_that_lose_a_survey_are_named():
    late = with_index(stock(), 1, lambda index: np.where(np.arange(9)[:, None] < 6, np.nan, index))
    section = ja.retrospective(ja.fit(ja.SPA(), late), 4, replicates=0)
    assert "Peels 3-4 have no values from 'autumn'." in section.message
    assert list(section["runs"].query("name == 'ssb'")["without"]) == ["", "", "autumn", "autumn"]


def test_unreported_catch_lowers_the_assessments_grade_and_rho_reaches_the_advice():
    catch = truth()[2] * np.where(np.array(YEARS) >= 2007, 0.3, 1.0)[:, None]
    assessment = ja.run_assessment(ja.SPA(), stock(0.1, catch=catch), peels=3, **ONLY_PEELS)
    assert assessment.grade != "sound" and any("Mohn's rho" in reason for reason in assessment.grade_reasons)
    assert "rho" in assessment["projections"].message


def test_advice_far_beyond_past_catches_is_unusable_and_leaves_the_headline(tmp_path):
    good = ja.run_assessment(ja.SPA(), stock(), peels=0, **ONLY_PEELS)
    options = good["projections"]["options"].assign(catch=94 * good["projections"]["past"]["catch"].max())
    projections = dataclasses.replace(
        good["projections"], tables={**good["projections"].tables, "options": options}
    )
    bad = dataclasses.replace(good, sections={"fit": good["fit"], "projections": projections})
    assert (good.grade, bad.fit.grade, bad.grade) == ("sound", "sound", "unusable")
    assert "94 times the largest ever taken" in bad.grade_reasons[0]
    status, checks = html.unescape(bad.report()).split("<h2>")[1:3]
    assert bad.grade_reasons[0] in status and 'class="cards"' not in status
    assert projections.message not in checks + html.unescape(bad._repr_html_())


class Level(ja.Model):
    """A random walk of log SSB, seen with error."""

    def declare(self, data):
        return {"sd": ja.Parameter(0.3), "level": ja.Parameter(np.zeros(30), scale=1.0, random=True)}

    def objective(self, params, data):
        steps, errors = jnp.diff(params["level"]) / params["sd"], (data["y"] - params["level"]) / 0.1
        return {"walk": (steps**2 / 2 + jnp.log(params["sd"])).sum(), "y": (errors**2).sum() / 2}

    def derived(self, params, data):
        return {"ssb": jnp.exp(params["level"])}

    def describe(self, data):
        return dict.fromkeys(["ssb"], ja.Quantity(({"year": range(30)},)))

    def fitted(self, params, data):
        return self.describe(data)["ssb"], data["y"], params["level"]

    def simulate(self, params, data, key):
        return {"y": params["level"] + 0.1 * jax.random.normal(key, (30,))}

    def with_new_states(self, params, data, key):
        return params | {"level": jnp.cumsum(params["sd"] * jax.random.normal(key, (30,)))}

    def one_step_ahead(self, params, data):
        before = jnp.append(0.0, data["y"][:-1])
        return self.describe(data)["ssb"], data["y"], before, (data["y"] - before) / params["sd"]

    def process_residuals(self, params, data):
        return {"level": (ja.Quantity(({"year": range(1, 30)},)), jnp.diff(params["level"]) / params["sd"])}


def test_a_model_with_states_gets_both_self_tests_and_its_own_residuals():
    random = np.random.default_rng(4)
    data = {"y": np.cumsum(random.normal(0, 0.3, 30)) + random.normal(0, 0.1, 30)}
    assessment = ja.run_assessment(Level(), data, replicates=200, jitters=0, points=0)
    residuals, sd = assessment["residuals"], assessment.fit.params["sd"]
    assert_allclose(residuals["residuals"]["residual"][1:], np.diff(data["y"]) / sd)
    assert len(residuals["process"]) == 29 and 0.7 < residuals["process"]["residual"].std() < 1.3
    last = assessment["full_self_test"]["summary"].query("name == 'ssb'").iloc[-1]
    # The states of the replicates differ by a factor of 5, and each is recovered to about 10%.
    assert 7 < last["rmse_pct"] < 12 and 90 < last["coverage_pct"] < 99
    assert assessment["self_test"].status_counts == {"converged": 200}
