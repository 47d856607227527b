"""The public equations, against SciPy and their definitions."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import jaxassess as ja

OBSERVED, PREDICTED = np.array([2.0, np.nan, 5.0, 0.0, 3.0]), np.array([1.0, 2.0, 3.0, 0.0, 4.0])
SEEN = OBSERVED > 0


@given(st.floats(0, 3), st.floats(0, 1))
def test_the_catch_is_fishing_on_the_years_mean_numbers(f, m):
    expected = integrate.quad(lambda t: f * 100 * np.exp(-(f + m) * t), 0, 1)[0]
    assert_allclose(ja.baranov_catch(100.0, f, m), expected, rtol=1e-9, atol=1e-12)


def test_the_plus_group_keeps_its_survivors():
    numbers, z = np.array([8.0, 4.0, 2.0]), np.log(2)
    assert_allclose(ja.next_numbers(numbers, z, 9.0), [9, 4, 3])
    assert_allclose(ja.next_numbers(numbers, z, 9.0, plus_group=False), [9, 4, 2])
    assert_allclose(ja.logistic_selectivity(np.array([3.0, 5.0]), 3.0, 2.0), [0.5, 0.95])


def test_the_lognormal_leaves_out_gaps_and_finds_the_best_catchability():
    sd = np.array([0.1, np.nan, 0.3, 0.2, 0.5])

    def expected(log_q):
        return -stats.norm.logpdf(np.log(OBSERVED[SEEN] / PREDICTED[SEEN]), log_q, sd[SEEN]).sum()

    assert_allclose(ja.lognormal_likelihood(OBSERVED, PREDICTED, sd), expected(0))
    best = optimize.minimize_scalar(expected).fun
    assert_allclose(ja.lognormal_likelihood(OBSERVED, PREDICTED, sd, relative=True), best)
    assert np.isfinite(jax.grad(lambda p: ja.lognormal_likelihood(OBSERVED, p, sd))(PREDICTED)).all()


def test_the_multinomial_is_scipys_and_skips_a_missing_sample():
    counts = np.array([[3, 0, 7], [np.nan] * 3, [1, 1, 2]])
    predicted = np.array([[1.0, 0.0, 3.0], [1, 1, 1], [2, 1, 1]])
    expected = sum(stats.multinomial.logpmf(counts[i], counts[i].sum(), predicted[i] / 4) for i in (0, 2))
    assert_allclose(ja.multinomial_likelihood(counts, predicted), -expected)
    assert np.isfinite(jax.grad(ja.multinomial_likelihood, 1)(counts, predicted)).all()
