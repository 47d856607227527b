"""NOAA's VPA/ADAPT: its published runs, and its input format."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stocks import MATURITY, SELECTION, WEIGHT, truth

import jaxassess as ja
from jaxassess.api.read import read_run


def r_matrix(file, name, rows):
    """A matrix from the R list that the program writes, column by column."""
    values = re.search(rf"\b{name}\s*=\s*structure\(c\((.*?)\)", file.read_text(), re.S)[1]
    return np.array(values.split(","), dtype=float).reshape(-1, rows).T


def assert_matches_output(fit, output):
    years = len(fit.data.years)
    assert_allclose(fit.derived["numbers"][:-1], r_matrix(output, "stocknumbers", years + 1)[:-1], rtol=1e-3)
    assert_allclose(
        fit.derived["numbers"][-1, 1:], r_matrix(output, "stocknumbers", years + 1)[-1, 1:], rtol=1e-3
    )
    assert_allclose(
        np.maximum(fit.derived["fishing_mortality"], 1e-4),
        r_matrix(output, "fcalc", years),
        rtol=1e-3,
        atol=5e-6,
    )
    assert_allclose(fit.derived["ssb"], r_matrix(output, "ssb", years).sum(1), rtol=1e-3)


@pytest.mark.parametrize("name", ["herring-iceland-adapt", "yellowtail-ccgom-adapt"])
def test_a_published_run(shared, expected, name):
    fit, published = ja.fit(shared / name), expected["reference_runs"][name]
    assert (fit.status, fit.n_observations) == ("converged", published["n_residuals"])
    assert_allclose(fit.derived["rss"], published["rss"], atol=1e-3)
    assert_allclose(fit.derived["numbers"][-1], published["n_all_ages_survivors_year"], rtol=1e-3)
    assert_allclose(fit.se["survivors"] / fit.params["survivors"], published["survivor_cv"], rtol=1e-2)
    assert_matches_output(fit, next((shared / name / "ref").glob("*.RDAT")))
    if "herring" in name:
        assert_allclose(fit.derived["catchability"], published["q"], rtol=1e-3)
        assert_allclose(
            (fit.se["catchability"] / fit.derived["catchability"])[[0, -1]], [0.0913681, 0.117021], rtol=1e-2
        )


@pytest.mark.slow
def test_plaice_as_it_stands_and_with_the_two_columns_that_its_output_used(shared):
    run = read_run(shared / "plaice-gom-adapt")
    fit = ja.fit(run.model(), run.data)
    assert (fit.status, fit.n_observations, fit.unobserved) == ("converged", 891, ["survivors.age_1"])
    assert_allclose(fit.derived["rss"], 436.008, atol=1e-3)

    added = ["spr_us (column 9)", "us8paut_9p"]
    fit = ja.fit(run.model().replace(fleets=[*run.settings["fleets"], *added]), run.data)
    assert fit.n_observations == 964
    assert_allclose(fit.derived["rss"], 468.160, atol=1e-3)
    assert_matches_output(fit, shared / "plaice-gom-adapt/ref/PLAICE_VPA.RDAT")


def rows(table):
    return "\n".join("  ".join(repr(float(value)) for value in row) for row in table)


def run_text(**changes):
    """An exact run of the test stock."""
    f, n, catch = truth()
    mean = np.append((n[:-1] * -np.expm1(-f - 0.2) / (f + 0.2))[:, 2:5].sum(1), -999)
    weights = np.tile(WEIGHT, (13, 1))
    blocks = {
        "MODEL ID": "A test",
        "PARAM": "12 7 5 4 3 2000 1 0 123456",
        "PARTIAL RECRUIT": rows([SELECTION[:-1]]),
        "AGE ESTIMATE": "3 4 5",
        "STOCK ESTIMATE": "100. 100. 100.",
        "STOCK MIN-MAX": "1.0E+00 1e6",
        "F-PLUS": "1.00000*12",
        "AGES-F": "3-5",
        "AGES-SUMMARY": "3-5",
        "MFSPAWN": "0.5 0.25",
        "CATCH AT AGE": rows(catch),
        "WEIGHT AT AGE": rows(weights[:-1]),
        "BIOMASS": rows(weights),
        "SSB": rows(2 * weights[:-1]),
        "M MATRIX": "0.2*7\n" * 12,
        "MATURITY": rows([MATURITY] * 12),
        "SURVEY INDEX": "a a a b c\n2 3 4 3:5 1\n1-JAN 1-JAN 1-JAN MEAN MEAN\n"
        + "NUMBER " * 5
        + "\n"
        + rows(np.column_stack([n[:, 1:4], mean, np.ones(13)])),
        "CHECKED INDEX": "1 2 3 4",
        "OPTIONS": "1 0 0 0 0 1 1 1 0 3",
        "XPARM": "80.00 1",
    }
    blocks |= {key.replace("_", " "): value for key, value in changes.items()}
    body = [f"{key.lower()}\n{value}" for key, value in reversed(blocks.items()) if value is not None]
    return "\n".join(["VPA/ADAPT V 3.0", "##", *body])


def test_keywords_in_any_order_and_case_rerun_an_exact_stock(tmp_path):
    (tmp_path / "run.dat").write_text(run_text())
    fit = ja.fit(tmp_path / "run.dat")
    f, n, _ = truth()
    assert (fit.status, fit.n_observations) == ("converged", 51)
    assert_allclose(
        fit.derived["ssb"], (n[:-1] * np.exp(-0.1 - 0.25 * f)) @ (2 * WEIGHT * MATURITY), rtol=1e-7
    )
    fit.save(tmp_path / "out")
    assert_allclose(np.loadtxt(tmp_path / "out/fishing_mortality.dat", skiprows=5), f, rtol=1e-6)
    assert_allclose(np.loadtxt(tmp_path / "out/numbers.dat", skiprows=5)[:-1], n[:-1], rtol=1e-6)
    with pytest.warns(ja.AssessmentWarning, match="leaves out|YEAR_RANGE"):
        assert [survey.name for survey in ja.read(tmp_path / "run.dat").surveys] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"BOOTSTRAP": "1000"}, "line 3: unknown keyword 'BOOTSTRAP'"),
        ({"OPTIONS": "1 0 2 0 0 1 1 1 0 3"}, "OPTIONS has 2 in position 3"),
        ({"OPTIONS": "1 0 0 0 0 1.5 1 1 0 3"}, "whole numbers"),
        ({"XPARM": "90 1"}, "XPARM is 90 1"),
        ({"PARAM": "1000000000 7 5 4 3 2000 1 0 1"}, "no stock can have"),
        ({"MATURITY": None}, "MATURITY is missing"),
        ({"M_MATRIX": "0.2*7\n0.2*6\n" + "0.2*7\n" * 10}, "row of M MATRIX has 6 values"),
        ({"M_MATRIX": "0.2*7\n" * 11}, "11 rows, not 12"),
        ({"STOCK_ESTIMATE": "100 100 1e7"}, "outside STOCK MIN-MAX"),
        ({"AGE_ESTIMATE": "3 4 7"}, "within 1-6"),
        ({"CHECKED_INDEX": "1 2 3 9"}, "within 1-5"),
    ],
)
def test_what_is_not_known_is_refused_by_name(cli, tmp_path, changes, message):
    (tmp_path / "run.dat").write_text(run_text(**changes))
    ran = cli("fit", tmp_path / "run.dat")
    assert ran.status == 2
    assert message in ran.err
    assert "run.dat" in ran.err


@pytest.mark.parametrize(("old", "new"), [("NUMBER", "EGGS"), ("MEAN", "SPAWN")])
def test_an_unknown_kind_of_index_is_refused(tmp_path, old, new):
    (tmp_path / "run.dat").write_text(run_text().replace(old, new, 1))
    with pytest.raises(ja.InputError, match=new):
        ja.read(tmp_path / "run.dat")
