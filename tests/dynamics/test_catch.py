import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import stats

from jaxassess.dynamics.catch import IMPOSSIBLE_F, f_from_numbers, step_back
from jaxassess.dynamics.likelihood import ERRORS

backwards = jax.jit(lambda catch, survivors, m: step_back(catch, survivors, m, "baranov"))
forwards = jax.jit(lambda catch, numbers, m: f_from_numbers(catch, numbers, m, "baranov"))


@given(st.just(0.0) | st.floats(0.001, 3))
def test_both_roots_recover_f_from_zero_to_ten(m):
    f = np.geomspace(1e-12, 10, 60)
    catch, m = -f / (f + m) * np.expm1(-f - m), np.full(60, m)
    numbers, found = backwards(catch, np.exp(-f - m), m)
    assert_allclose(found, f, rtol=1e-12)
    assert_allclose(numbers, 1, rtol=1e-12)
    assert_allclose(forwards(catch, np.ones(60), m), f, rtol=1e-10)


@pytest.mark.parametrize("root", [backwards, forwards])
def test_roots_have_second_derivatives(root):
    point = jnp.array([0.01, 0.4, 0.8]), jnp.array([1.0, 1.1, 1.0]), jnp.array([0.2, 1.0, 0.1])
    check_grads(root, point, order=2, rtol=1e-5, atol=1e-6, eps=1e-6)


def test_a_zero_catch_has_zero_f_and_the_limits_slope():
    assert backwards(0.0, 5.0, 0.3)[1] == 0
    assert_allclose(jax.grad(lambda c: backwards(c, 5.0, 0.3)[1])(0.0), 0.3 / np.expm1(0.3) / 5)
    assert np.isfinite(jax.jacfwd(lambda x: jnp.array(backwards(*x)))(jnp.array([0.0, 0.0, 0.2]))).all()


@pytest.mark.parametrize("equation", ["pope", "baranov"])
def test_a_catch_above_the_stock_is_marked(equation):
    assert f_from_numbers(jnp.array(2.0), jnp.array(1.0), jnp.array(0.2), equation) == IMPOSSIBLE_F


def test_gamma_deviance_is_scipys_likelihood_ratio():
    e = np.linspace(-3, 2, 11)
    ratio = stats.gamma.logpdf(np.exp(e), 1, scale=np.exp(e)) - stats.gamma.logpdf(np.exp(e), 1)
    assert_allclose(ERRORS["gamma"].deviance(e), 2 * ratio, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "law"),
    [("gamma", stats.gamma(4, scale=0.25)), ("lognormal", stats.lognorm(np.log(1.25) ** 0.5))],
)
def test_noise_follows_its_distribution(name, law):
    errors = ERRORS[name]
    dispersion = errors.dispersion_at(jnp.full(5000, 0.5))
    assert stats.kstest(errors.noise(jax.random.key(0), dispersion), law.cdf).pvalue > 0.001
    assert_allclose(np.exp(errors.log_mean(dispersion)), law.mean())
