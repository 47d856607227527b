"""North Sea cod, against the results of separate SciPy, JAX and TMB programs."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from stocks import column, with_index

import jaxassess as ja

CHECK = {
    "lognormal": (
        [257476.1, 98808.8, 20242.7, 7539.7, 3220.0],
        [0.3374, 0.1993, 0.1747, 0.1832, 0.1813],
        0.110341,
        [145150.04, 106461.05],
        0.402077,
    ),
    "gamma": (
        [230044.4, 92825.9, 19104.0, 7185.3, 3137.8],
        [0.3238, 0.1912, 0.1728, 0.1845, 0.1863],
        0.101615,
        [145150.04, 103106.61],
        0.416421,
    ),
}


@pytest.mark.parametrize("errors", CHECK)
def test_the_check_table(cli, shared, errors):
    numbers, cv, dispersion, ssb, fbar = CHECK[errors]
    ran = cli(
        "fit", shared / "cod-northsea-sam", "--json", *(["--set", "errors=gamma"] * (errors == "gamma"))
    )
    found, rows = ran.json, ran.json["estimates"]
    assert (ran.status, found["status"], found["n_observations"], found["n_parameters"]) == (
        0,
        "converged",
        257,
        5,
    )
    assert found["max_gradient"] < 1e-7
    survivors = column(rows, "numbers", year=2015)[:5]
    assert np.all(np.abs(survivors - numbers) <= np.maximum(0.05, 1e-5 * survivors))  # printed to one decimal
    unbiased = np.sqrt(257 / (257 - 5 - 9))  # those programs divide by n, and there are nine catchabilities
    assert_allclose(column(rows, "numbers", "se", year=2015)[:5] / survivors / unbiased, cv, rtol=1e-3)
    assert_allclose(column(rows, "dispersion"), dispersion, rtol=1e-5)
    assert_allclose(column(rows, "ssb")[[0, -1]], ssb, rtol=1e-7)
    assert_allclose(column(rows, "fbar", year=2014), fbar, rtol=1e-5)


@pytest.mark.parametrize("errors", CHECK)
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_change_nothing_else(cod, errors, factor):
    model = ja.SPA(errors=errors)
    base = ja.fit(model, cod)
    for data, numbers in (
        (cod.replace(catch=cod.catch * factor), factor),
        (with_index(cod, 1, lambda i: i * factor), 1),
    ):
        fit = ja.fit(model, data)
        assert (fit.status, fit.iterations) == ("converged", base.iterations)
        assert_allclose(fit.objective, base.objective, rtol=1e-10)
        assert_allclose(fit.derived["numbers"], numbers * base.derived["numbers"], rtol=1e-9)
        assert_allclose(fit.se["ssb"][-5:], numbers * base.se["ssb"][-5:], rtol=1e-8)


def test_the_gradient_through_the_fit_agrees_with_refitting(cod):
    model = ja.SPA(errors="gamma")
    gradient = jax.jit(
        jax.grad(lambda m: ja.solve(model, cod.replace(natural_mortality=m)).derived["ssb"][-1])
    )(cod.natural_mortality)
    for direction in np.random.default_rng(0).normal(size=(3, *gradient.shape)):
        low, high = (
            ja.fit(model, cod.replace(natural_mortality=cod.natural_mortality + h * direction))
            for h in (-1e-4, 1e-4)
        )
        assert_allclose(
            (gradient * direction).sum(), (high.derived["ssb"][-1] - low.derived["ssb"][-1]) / 2e-4, rtol=1e-5
        )


def test_the_papers_formulation_marks_the_cohorts_that_no_survey_saw(cod):
    fit = ja.fit(ja.SPA(oldest="free", plus_group=True), cod)
    assert fit.converged
    assert fit.unobserved == [f"oldest_numbers.year_{year}" for year in range(1963, 1983)]
    assert_allclose(fit.derived["ssb"][0], CHECK["lognormal"][3][0], rtol=1e-4)  # by the same rule as ADAPT
