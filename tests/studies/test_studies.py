import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.api.study.run import define
from jaxassess.montecarlo.measures import MEASURES, Sample, measure
from jaxassess.studies.cadigan_myers.stocks import STOCKS, stand_in


@pytest.mark.parametrize("name", sorted(set(MEASURES) - {"truth", "bias_within_10_p"}))
def test_each_monte_carlo_error_is_the_spread_over_repeated_studies(name):
    random, truth = np.random.default_rng(0), np.full(400, 2.0)
    estimates = truth * random.lognormal(0.1, 0.3, (300, 400))
    values, errors = np.transpose([measure(name, Sample(e, 0.3 * e, truth, True)) for e in estimates])
    assert_allclose(errors.mean(), values.std(), rtol=0.15)


def test_measures_match_a_lognormals_closed_forms():
    estimate = np.random.default_rng(0).lognormal(0, 0.3, 200_000)
    sample, sd = (
        Sample(estimate, 0.3 * estimate, np.ones_like(estimate), True),
        np.sqrt(np.expm1(0.09) * np.exp(0.09)),
    )
    exact = {
        "bias_pct": 100 * np.expm1(0.045),
        "median_bias_pct": 0,
        "sd_pct": 100 * sd,
        "rmse_pct": 100 * np.hypot(sd, np.expm1(0.045)),
        "coverage_pct": 95,
        "below_lower_limit_pct": 5,
        "standardised_bias": np.expm1(0.045) / sd,
    }
    for name, value in exact.items():
        found, error = measure(name, sample)
        assert abs(found - value) < 4 * error


@pytest.mark.parametrize("name", STOCKS)
def test_stand_ins_have_the_papers_totals(name):
    data, truth = stand_in(name)
    assert_allclose(
        [truth["survivors"].sum(), data.catch[-1].sum() / truth["survivors"].sum()], STOCKS[name][2:]
    )


@pytest.mark.slow
def test_cadigan_myers_shows_the_papers_finding_whatever_is_left_out(cli, tmp_path):
    ran = cli(
        "study",
        "cadigan-myers",
        "--only",
        "stock=2J3KL",
        "--only",
        "errors=gamma",
        "--replicates",
        400,
        "--json",
        "--out",
        tmp_path,
    )
    assert (ran.status, ran.json["fits"], sum(ran.json["status_counts"].values())) == (0, 2400, 2400)
    table = (
        pd.DataFrame(ran.json["summary"]).set_index(["quantity", "measure", "cv", "estimator"]).sort_index()
    )
    bias = table.loc["total_survivors", "bias_pct"]
    assert bias.loc[1.0, "published"].to_dict() == {"gamma": 19, "lognormal": 67}
    assert bias.loc[(1.0, "lognormal"), "value"] > 3 * bias.loc[(1.0, "gamma"), "value"] > 0
    assert (table.loc[("replicates", "converged_pct", 0.25), "value"] >= 99.5).all()
    aside = table.loc[("replicates", "set_aside", 1.0), "value"]
    assert (aside > 0).all()
    assert (bias.loc[1.0, "n"] == 400 - aside).all()
    assert (tmp_path / "figure-3.png").exists()
    pd.testing.assert_frame_equal(ja.load(tmp_path).summary, pd.DataFrame(ran.json["summary"]))

    alone = ja.run_study(
        "cadigan-myers",
        replicates=400,
        only={"stock": "2J3KL", "errors": "gamma", "cv": 0.25, "estimator": "gamma"},
    )
    value = alone.summary.query("quantity == 'total_survivors' and measure == 'bias_pct'")["value"].item()
    assert value == pytest.approx(bias.loc[(0.25, "gamma"), "value"], rel=1e-12)
    assert cli("study", "cadigan-myers", "--replicates", 5, "--out", tmp_path).status == 2


def test_a_study_in_which_all_is_set_aside_invents_no_number():
    study = define(
        "cadigan-myers", {}, {"stock": "2J3KL", "errors": "gamma", "cv": 0.25, "estimator": "gamma"}
    )
    study.screens["all"] = lambda outcome: np.ones(len(outcome.status), dtype=bool)
    summary = ja.run_study(study, replicates=10).summary
    measured = summary.query("quantity != 'replicates'")
    assert measured["value"].isna().all()
    assert (measured["n"] == 0).all()


# From a SciPy program: false change in recruits at M - 50% and + 50%, then the range in cumulative F.
LAPOINTE = {
    "mackerel": (28.459, -24.515, 2.073),
    "menhaden": (11.883, -11.908, 4.366),
    "ocean-perch": (0.275, -0.251, 0.021),
}


@pytest.mark.slow
def test_lapointe(cli, tmp_path):
    ran = cli("study", "lapointe", *(f"--only=stock={name}" for name in LAPOINTE), "--out", tmp_path)
    result = ja.load(tmp_path)
    assert (ran.status, "28.459" in ran.out, result.status_counts) == (0, True, {"converged": 3 * 67 - 6})
    changes = result.summary.query("quantity == 'recruitment'")
    for name, (*change, cumulative) in LAPOINTE.items():
        rows = changes.query(f"scenario == 'historical' and stock == '{name}'").sort_values("m_error")
        assert_allclose(rows["value"], change, atol=1e-3)
        assert_allclose(rows["cumulative_f_range"], cumulative, atol=1e-3)
    assert_allclose(changes.query("scenario == 'true-m'")["value"], 0, atol=1e-9)
    assert (tmp_path / "figure-8.png").exists()
    assert "in 18 of 18 cases" in " ".join(ran.out.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cadigan"], "Did you mean"),
        (["lapointe", "--only", "stock=hake"], "unknown stock"),
        (["lapointe", "--only", "cv=1"], "unknown column"),
        (["cadigan-myers", "--replicates", "0"], "1 or more"),
    ],
)
def test_bad_arguments_exit_with_2(cli, arguments, message):
    ran = cli("study", *arguments)
    assert (ran.status, message in ran.err) == (2, True)
