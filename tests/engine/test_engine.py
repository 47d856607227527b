"""The engine, on models that have nothing to do with fish."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import jaxassess as ja
from jaxassess.engine.fixed_point import fixed_point
from jaxassess.engine.solver.curvature import LowRank, invert

T = np.linspace(0, 4, 30)


class Decay(ja.Model):
    def declare(self, data):
        return {"height": ja.Parameter(data["y"].max()), "rate": ja.Parameter(0.1, scale=1.0)}

    def predict(self, params, data):
        return params["height"] * jnp.exp(-params["rate"] * data["t"])

    def residuals(self, params, data):
        return data["y"] - self.predict(params, data)

    def objective(self, params, data):
        return {
            "y": ja.Deviance((self.residuals(params, data) ** 2).sum(), jnp.asarray(float(len(data["y"]))))
        }

    def derived(self, params, data):
        return {"half_life": jnp.log(2) / params["rate"]}

    def simulate(self, params, data, key):
        return data | {"y": self.predict(params, data) + 0.1 * jax.random.normal(key, data["y"].shape)}


class Formula(ja.Model):
    function: object = ja.setting(None)

    def declare(self, data):
        return {"x": ja.Parameter(data, scale=1.0)}

    def objective(self, params, data):
        return {"f": self.function(params["x"])}


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def decay(t, height, rate):
    return height * np.exp(-rate * t)


@pytest.fixture(scope="module")
def data():
    return {"t": T, "y": decay(T, 3, 0.7) + np.random.default_rng(0).normal(0, 0.1, len(T))}


@pytest.fixture(scope="module")
def by_scipy(data):
    return optimize.curve_fit(decay, T, data["y"], [1, 1], xtol=1e-14, ftol=1e-14)


@pytest.mark.parametrize("solver", ["newton", "lbfgs", "marquardt"])
def test_each_solver_finds_scipys_optimum(data, by_scipy, solver):
    fit = ja.fit(Decay(), data, solver=solver)
    assert fit.status == "converged"
    assert_allclose([fit.params["height"], fit.params["rate"]], by_scipy[0], rtol=1e-7)
    if solver != "newton":  # the alternative does the work, and Newton's steps only confirm it
        assert fit.iterations <= 2 < ja.fit(Decay(), data).iterations


def test_gauss_newton_covariance_and_delta_method_match_scipy(data, by_scipy):
    (_, rate), covariance = by_scipy
    fit = ja.fit(Decay(covariance="gauss-newton"), data)
    assert fit.parameter_names == ["height", "rate"]
    assert_allclose(fit.covariance, covariance, rtol=1e-5)
    assert_allclose(fit.se["half_life"], np.log(2) / rate**2 * np.sqrt(covariance[1, 1]), rtol=1e-5)


def test_covariance_is_the_inverse_of_a_finite_difference_hessian(data, by_scipy):
    def profile(p):
        return len(T) / 2 * np.log(((data["y"] - decay(T, *p)) ** 2).sum())

    steps, x = 1e-4 * np.eye(2), by_scipy[0]
    hessian = [
        [profile(x + a + b) - profile(x + a - b) - profile(x - a + b) + profile(x - a - b) for a in steps]
        for b in steps
    ]
    over_n = ja.fit(Decay(intervals="normal"), data).covariance
    assert_allclose(over_n, np.linalg.inv(np.array(hessian) / 4e-8), rtol=1e-4)


def test_an_exact_fit_is_converged():
    fit = ja.fit(Decay(), {"t": T, "y": decay(T, 3, 0.7)})
    assert fit.converged
    assert_allclose(fit.params["rate"], 0.7, rtol=1e-10)
    assert fit.se["rate"] < 1e-10


@pytest.mark.parametrize("setting", [{"fixed": 0.5}, {"upper": 0.5}])
def test_a_parameter_held_at_a_value_or_a_bound(data, setting):
    fit = ja.fit(Decay(parameters={"rate": setting}), data)
    shape = np.exp(-0.5 * T)
    assert fit.converged
    assert fit.params["rate"] == 0.5
    assert_allclose(fit.params["height"], shape @ data["y"] / (shape @ shape), rtol=1e-9)
    assert fit.on_bound == (["rate"] if "upper" in setting else [])
    assert fit.estimates().set_index("name").loc["rate", "note"] == (
        "on a bound" if "upper" in setting else "fixed"
    )


def test_priors_match_scipy_on_the_penalised_objective(data):
    def penalised(p):
        rss = ((data["y"] - decay(T, *p)) ** 2).sum()
        return (
            len(T) / 2 * np.log(rss) + (np.log(p[0] / 2.5) / 0.05) ** 2 / 2 + ((p[1] - 0.5) / 0.03) ** 2 / 2
        )

    priors = {
        "height": ja.Parameter(prior=ja.LogNormal(2.5, 0.05)),
        "rate": {"prior": {"distribution": "normal", "mean": 0.5, "sd": 0.03}},
    }
    fit = ja.fit(Decay(parameters=priors), data)
    best = optimize.minimize(
        penalised, [3, 0.7], method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-13}
    )
    assert_allclose([fit.params["height"], fit.params["rate"]], best.x, rtol=1e-6)


@given(st.floats(-3, 3), st.floats(-3, 3))
def test_rosenbrock_from_any_start(a, b):
    fit = ja.fit(Formula(function=rosenbrock), np.array([a, b]))
    assert fit.converged
    assert_allclose(fit.params["x"], 1, atol=1e-7)


@pytest.mark.parametrize(
    ("model", "status", "undetermined"),
    [
        (Formula(function=rosenbrock, max_iterations=2), "iteration_limit", []),
        (Formula(function=lambda x: jnp.log(-(x**2).sum())), "non_finite", []),
        (Formula(function=lambda x: (x[0] + x[1] - 1) ** 2), "not_identifiable", ["x.index_0", "x.index_1"]),
        (Formula(function=lambda x: jnp.exp(-x[0]) + x[1] ** 2), "not_identifiable", ["x.index_0"]),
        (Formula(function=lambda x: jnp.abs(x[0] - 0.123456789) ** 0.9 + jnp.abs(x[1] - 0.7)), "stalled", []),
    ],
)
def test_failure_is_a_status_with_a_warning_and_no_errors(model, status, undetermined):
    with pytest.warns(ja.AssessmentWarning, match="did not converge|do not determine"):
        fit = ja.fit(model, np.array([-1.2, 2.0]))
    assert (fit.status, fit.converged, fit.undetermined) == (status, False, undetermined)
    assert np.isnan(fit.se["x"]).all()


def test_a_parameter_that_nothing_touches_is_left_out():
    fit = ja.fit(Formula(function=lambda x: (x[0] - 2) ** 2), np.array([0.0, 5.0]))
    assert (fit.status, fit.unobserved, fit.n_parameters) == ("converged", ["x.index_1"], 1)
    assert_allclose(fit.covariance, [[0.5]])


def test_a_failed_start_is_retried():
    model = Formula(function=lambda x: (jnp.log(-x[0])) ** 2)  # not finite at the first start
    for entry in (ja.fit, ja.solve):
        assert_allclose(entry(model, np.array([0.2])).params["x"], -1, rtol=1e-7)
    assert ja.fit_batch(model, np.array([[0.2], [-3.0], [9.0]])).status.tolist() == [
        "converged",
        "converged",
        "non_finite",
    ]


@pytest.mark.parametrize("parameters", [{}, {"rate": {"upper": 0.5}}])
def test_solve_has_first_and_second_derivatives_under_jit_and_vmap(data, parameters):
    def height(shift):
        return ja.solve(Decay(parameters=parameters), {"t": T, "y": data["y"] + shift * T}).params["height"]

    low, middle, high = jax.jit(jax.vmap(height))(jnp.array([-1e-4, 0, 1e-4]))
    assert_allclose(jax.jit(jax.grad(height))(0.0), (high - low) / 2e-4, rtol=1e-5)
    assert_allclose(jax.jit(jax.hessian(height))(0.0), (high - 2 * middle + low) / 1e-8, rtol=1e-2, atol=1e-4)


def test_a_users_own_model_gets_batches_and_a_bootstrap(data):
    fit = ja.fit(Decay(), data)
    batch = ja.simulate(fit, 40, seed=3)
    fits = ja.fit_batch(Decay(), batch)
    assert_allclose(
        fits.params["rate"][7],
        optimize.curve_fit(decay, T, batch["y"][7], [1, 1], ftol=1e-14)[0][1],
        rtol=1e-6,
    )
    summary = fit.with_bootstrap(40, seed=3).bootstrap.summary.set_index("name")
    assert_allclose(summary.loc["half_life", "mean"], (np.log(2) / fits.params["rate"]).mean())


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"rate": {"start": 3, "upper": 2}}, "parameters.rate: 3 is outside its bounds"),
        ({"rate": {"lower": 3, "upper": 2}}, "lower bound 3 is above"),
        ({"height": {"start": -1}}, "cannot start at -1"),
        ({"rat": {"start": 1}}, "Did you mean 'rate'"),
        ({"rate": {"strat": 1}}, "parameters.rate.strat"),
        ({"rate": {"start": [1, 2]}}, "has 2 values"),
        ({"rate": {"start": "fast"}}, "not a number"),
        ({"rate": {"prior": {"distribution": "normal", "mean": 1, "sd": 0}}}, "must be positive"),
    ],
)
def test_bad_parameters_are_refused(data, parameters, message):
    with pytest.raises(ja.InputError, match=message):
        ja.fit(Decay(parameters=parameters), data)


@given(st.integers(0, 10**6), st.sampled_from([1, 6]), st.booleans())
def test_inverse_and_definiteness_match_numpy(seed, n, definite):
    random = np.random.default_rng(seed)
    basis, scale = np.linalg.qr(random.normal(size=(n, n)))[0], 10 ** random.uniform(-6, 6, n)
    values = random.uniform(0.01, 1, n) * np.append(1 if definite else -1, np.ones(n - 1))
    matrix = basis * values @ basis.T
    inverse, pivot = jax.jit(invert)(matrix * np.outer(scale, scale))
    assert (pivot > 0) == definite
    if definite:
        assert_allclose(inverse * np.outer(scale, scale), np.linalg.inv(matrix), atol=1e-9)


def test_low_rank_solve_matches_numpy():
    random = np.random.default_rng(0)
    matrix = LowRank(
        jnp.asarray(random.uniform(2, 3, 8)), jnp.asarray(random.normal(0, 0.2, (3, 8))), jnp.array(2.0)
    )
    vector = random.normal(size=8)
    assert_allclose(matrix.solve(vector)[0], np.linalg.solve(matrix.dense(), vector), rtol=1e-12)


def test_a_fixed_point_has_its_closed_forms_derivative():
    def root(a):
        return fixed_point(lambda x: (x + a / x) / 2, jnp.ones(1))[0][0]

    assert_allclose(jax.grad(root)(2.0), 0.5 / np.sqrt(2), rtol=1e-12)
    assert not fixed_point(lambda x: -x, jnp.ones(1))[1]
