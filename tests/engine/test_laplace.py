"""The Laplace approximation is exact for a linear Gaussian model, whose likelihood is one normal density."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxassess as ja
from jaxassess.diagnostics.posterior.density import density_at
from jaxassess.diagnostics.refit import Refitter
from jaxassess.engine.batch.chunks import Plan, solve_batch
from jaxassess.engine.laplace.blocks import Factor, Tridiagonal
from jaxassess.engine.laplace.draws import joint_draws
from jaxassess.engine.laplace.reduction import Reduction
from jaxassess.engine.solver.solve import layout_of
from jaxassess.engine.solver.starts import RefitOverrides
from jaxassess.engine.terms import Chain

STEPS = 25
NAMES = ("mean", "step_sd", "sd")


class Walk(ja.Model):
    """Each level is the one `lag` steps before, plus a normal step. The first start from 0."""

    lag: int = ja.setting(1)
    reach: int | None = ja.setting(None)

    def declare(self, data):
        level = ja.Parameter(jnp.zeros_like(data["seen"]), random=True)
        return {
            "mean": ja.Parameter(0.0, scale=1.0),
            "step_sd": ja.Parameter(1.0),
            "sd": ja.Parameter(1.0),
            "level": level,
        }

    def objective(self, params, data):
        level = params["level"]
        before = jnp.concatenate([jnp.zeros(self.lag), level[: -self.lag]])
        return {
            "steps": -norm.logpdf(level, before, params["step_sd"]).sum(),
            "seen": -norm.logpdf(data["seen"], params["mean"] + level, params["sd"]).sum(),
        }

    def derived(self, params, data):
        return {"signal": params["mean"] + params["level"], "total": params["level"].sum()}

    def chain_of_effects(self, data):
        return self.reach and Chain(self.reach, ("signal",))


def covariance_of_levels(step_sd, lag):
    sums = np.linalg.inv(np.eye(STEPS) - np.eye(STEPS, k=-lag))
    return step_sd**2 * sums @ sums.T


def series(seed, lag=1):
    random = np.random.default_rng(seed)
    return {
        "seen": random.multivariate_normal(np.full(STEPS, 3), covariance_of_levels(1, lag) + np.eye(STEPS))
    }


def exact(x, seen, lag=1):
    covariance = covariance_of_levels(x[1], lag) + x[2] ** 2 * np.eye(STEPS)
    return -stats.multivariate_normal.logpdf(seen, np.full(STEPS, x[0]), covariance)


def smoothed(x, seen, lag):
    """The levels' mean and covariance, given the observations."""
    covariance = np.linalg.inv(np.linalg.inv(covariance_of_levels(x[1], lag)) + np.eye(STEPS) / x[2] ** 2)
    return covariance @ (seen - x[0]) / x[2] ** 2, covariance


def slopes(function, x, h=1e-4):
    return np.array([(function(x + step) - function(x - step)) / (2 * h) for step in h * np.eye(len(x))])


def best(seen, lag=1):
    return optimize.minimize(
        exact, [3, 1, 1], (seen, lag), method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}
    )


@pytest.mark.parametrize(("lag", "reach"), [(1, None), (2, 2)])
def test_a_linear_model_gets_its_exact_likelihood_and_errors(lag, reach):
    data = series(1, lag)
    fit, wanted = ja.fit(Walk(lag=lag, reach=reach), data), best(data["seen"], lag)
    x, seen = wanted.x, data["seen"]
    assert fit.converged and fit.parameter_names == list(NAMES)
    assert fit.objective == pytest.approx(wanted.fun, abs=1e-9) == sum(fit.components.values())
    np.testing.assert_allclose([fit.params[name] for name in NAMES], x, rtol=1e-4)

    covariance = np.linalg.inv(slopes(lambda x: slopes(lambda x: exact(x, seen, lag), x), x))
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3, atol=1e-5)
    (level, given_x), moves = smoothed(x, seen, lag), slopes(lambda x: smoothed(x, seen, lag)[0], x)
    np.testing.assert_allclose(fit.params["level"], level, atol=1e-4)
    of_levels = given_x + moves.T @ covariance @ moves
    moves[0] += 1
    of_signal = np.diag(given_x + moves.T @ covariance @ moves)
    for name, variance in {
        "level": np.diag(of_levels),
        "total": of_levels.sum(),
        "signal": of_signal,
    }.items():
        np.testing.assert_allclose(fit.se[name], np.sqrt(variance), rtol=1e-3)

    drawn = joint_draws(fit.model, data, fit._solution, 20_000, seed=1)
    assert drawn["level"].sum(1).std() == pytest.approx(fit.se["total"], rel=0.02)
    np.testing.assert_allclose((drawn["mean"][:, None] + drawn["level"]).std(0), fit.se["signal"], rtol=0.03)


def test_a_batch_gives_each_replicate_its_own_optimum():
    sets = [series(seed) for seed in (0, 2, 4)]  # the first is best with steps of 0
    fits = ja.fit_batch(Walk(reach=1), ja.stack(sets))
    np.testing.assert_allclose(fits.objective, [best(one["seen"]).fun for one in sets], atol=1e-7)


class OneByOne(Walk):
    def lanes(self):
        return 1


@pytest.mark.parametrize("size", [32, 64])  # driven from the host, and in one program
def test_pilots_save_steps_and_change_no_estimate(size):
    model = OneByOne(reach=1, parameters=dict.fromkeys(NAMES[1:], ja.Parameter(lower=1e-4)))
    sets = [{"seen": np.full(STEPS, np.nan)}, *map(series, range(size - 1))]
    piloted = ja.fit_batch(model, ja.stack(sets))
    alone = ja.fit_batch(model, ja.stack(sets[:31]))  # too few for a pilot
    assert list(piloted.status[:31]) == list(alone.status) and not alone.converged[0]
    assert piloted.iterations[1:31].sum() < alone.iterations[1:].sum()
    np.testing.assert_allclose(piloted.objective[1:31], alone.objective[1:], atol=1e-5)
    assert piloted.objective[5] == pytest.approx(best(sets[5]["seen"]).fun, abs=1e-8)


def test_refits_without_a_hessian_reach_the_optimum_or_are_left_to_the_host():
    model, sets = OneByOne(reach=1), [series(2), series(4), {"seen": np.full(STEPS, np.nan)}]
    parent, layout = ja.fit(model, series(1))._solution, layout_of(model, series(1))
    parts = layout.flatten(parent.params), np.full(len(layout.names), np.nan), np.zeros(3), parent.information
    overrides = RefitOverrides(*(np.stack([part] * 3) for part in parts))
    fits = solve_batch(model, ja.stack(sets), start=overrides, plan=Plan(1, 4, 1), errors=False)
    np.testing.assert_allclose(fits.objective[:2], [best(one["seen"]).fun for one in sets[:2]], atol=1e-7)
    assert list(fits.converged) == [True, True, False] and np.isnan(fits.se["mean"]).all()


def test_many_refits_need_no_hessian_from_a_parent_that_was_itself_a_refit():
    fit = ja.fit(OneByOne(reach=1), series(1))
    refitter = Refitter(fit.model, fit.data, fit._solution).under(OneByOne(reach=1))
    start, refitter.planned = refitter.warm_start(), 2000
    fits = refitter.run(ja.stack([series(2)]), start)
    assert fits.objective[0] == pytest.approx(best(series(2)["seen"]).fun, abs=1e-7)


def test_derivatives_pass_through_the_fit_and_the_mode():
    seen, direction = series(1)["seen"], np.cos(np.arange(STEPS))

    def last_signal(shift):
        x = best(seen + shift[0] * direction).x
        return x[0] + smoothed(x, seen + shift[0] * direction, 1)[0][-1]

    slope = jax.grad(lambda seen: ja.solve(Walk(reach=1), {"seen": seen}).derived["signal"][-1])(seen)
    assert slope @ direction == pytest.approx(slopes(last_signal, np.zeros(1), 1e-2)[0], rel=1e-3)


class Counts(ja.Model):
    """Poisson counts with a normal effect in each, whose mode has no closed form."""

    sign: int = ja.setting(1)

    def declare(self, data):
        return {
            "rate": ja.Parameter(1.0),
            "sd": ja.Parameter(1.0),
            "effect": ja.Parameter(0 * data["count"], random=True),
        }

    def objective(self, params, data):
        counts = jax.scipy.stats.poisson.logpmf(data["count"], params["rate"] * jnp.exp(params["effect"]))
        return {
            "counts": -counts.sum(),
            "effects": -self.sign * norm.logpdf(params["effect"], 0, params["sd"]).sum(),
        }


COUNTS = {"count": np.array([0.0, 3, 1, 44, 7, 12, 2, 250, 19, 5])}


class SlowCounts(Counts):
    """Its rate is differentiated apart."""

    def slow_parameters(self):
        return ("rate",)


@pytest.mark.parametrize("model", [Counts(), SlowCounts()])
def test_a_nonlinear_model_agrees_with_the_approximation_made_by_scipy(model):
    def approximation(x):
        (rate, sd), total = np.exp(x), 0.0
        for count in COUNTS["count"]:
            u = optimize.brentq(
                lambda u, count=count: rate * np.exp(u) - count + u / sd**2, -20, 20, xtol=1e-14
            )
            total -= stats.poisson.logpmf(count, rate * np.exp(u)) + stats.norm.logpdf(u, 0, sd)
            total += np.log((rate * np.exp(u) + sd**-2) / (2 * np.pi)) / 2
        return total

    fit = ja.fit(model, COUNTS)
    x = np.log([fit.params["rate"], fit.params["sd"]])
    assert fit.objective == pytest.approx(approximation(x), abs=1e-9)
    assert np.abs(slopes(approximation, x)).max() < 1e-4
    covariance = np.linalg.inv(slopes(lambda x: slopes(approximation, x), x))
    np.testing.assert_allclose(
        [fit.se["rate"], fit.se["sd"]], np.exp(x) * np.sqrt(np.diag(covariance)), rtol=1e-4
    )


@pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")
@pytest.mark.parametrize(("model", "data"), [(Counts(sign=-1), COUNTS), (Walk(lag=2, reach=1), series(1, 2))])
def test_effects_with_no_mode_or_a_chain_that_is_not_one_give_a_status(model, data):
    fit = ja.fit(model, data)
    assert fit.status == "no_mode" and np.isnan(fit.se["sd"])


def test_a_fixed_effect_is_not_integrated_over():
    data = series(1)
    fit = ja.fit(Walk(reach=1, parameters={"level.index_0": {"fixed": 0.0}}), data)
    mean, step_sd, sd = (fit.params[name] for name in NAMES)
    covariance = step_sd**2 * np.minimum.outer(*[np.arange(STEPS)] * 2) + sd**2 * np.eye(STEPS)
    wanted = stats.multivariate_normal.logpdf(data["seen"], np.full(STEPS, mean), covariance)
    assert fit.objective == pytest.approx(-wanted - stats.norm.logpdf(0, 0, step_sd), abs=1e-9)
    assert fit.se["level"][0] == 0


@pytest.mark.parametrize(
    ("given", "words"),
    [({"level": {"lower": 0}}, "no bounds"), ({"sd": {"random": True}}, "any real number")],
)
def test_what_a_random_effect_cannot_be_is_refused(given, words):
    with pytest.raises(ja.InputError, match=words):
        ja.fit(Walk(parameters=given), series(1))


@eqx.filter_jit
def _worked(kind, blocks, vector):
    factor = kind.of(blocks)
    inverse, change = factor.inverse_blocks(), Tridiagonal(blocks.diagonal, 0 * blocks.below)
    moved = factor.change_of_inverse(blocks, inverse, change)
    return factor.log_determinant, factor.solve(vector), inverse, blocks.times(vector), moved


@pytest.mark.parametrize(("kind", "count"), [(Factor, 4), (Reduction, 1), (Reduction, 10)])
@given(seed=st.integers(0, 10**6))
def test_the_blocks_behave_as_their_dense_matrix(kind, count, seed):
    random, step = np.random.default_rng(seed), np.arange(size := 3 * count) // 3
    root = random.normal(size=(size, size)) * np.isin(step[:, None] - step[None], (0, 1)) + 4 * np.eye(size)
    matrix, vector = root @ root.T, random.normal(size=(count, 3))

    def blocks(matrix):
        parts = np.pad(matrix, ((0, 3), (0, 0))).reshape(count + 1, 3, count, 3)
        return Tridiagonal(*(np.array([parts[b + down, :, b] for b in range(count)]) for down in (0, 1)))

    log_determinant, solved, inverse, product, moved = _worked(kind, blocks(matrix), vector)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(product.ravel(), matrix @ vector.ravel())
    np.testing.assert_allclose(solved.ravel(), np.linalg.solve(matrix, vector.ravel()), rtol=1e-6)
    np.testing.assert_allclose(inverse, blocks(dense := np.linalg.inv(matrix)), rtol=1e-6, atol=1e-12)
    expected = -dense @ (matrix * (step[:, None] == step[None])) @ dense
    np.testing.assert_allclose(moved, blocks(expected), rtol=1e-6, atol=1e-12)
    indefinite = matrix - 1.01 * np.linalg.eigvalsh(matrix)[0] * np.eye(size)
    assert np.isnan(_worked(kind, blocks(indefinite), vector)[0])


def test_the_posterior_over_all_effects_is_a_standard_normal_where_the_model_is_linear():
    data, known = series(1), {"step_sd": {"fixed": 0.6}, "sd": {"fixed": 1.1}}
    covariance = covariance_of_levels(0.6, 1) + 1.1**2 * np.eye(STEPS)
    weights = np.linalg.solve(covariance, np.ones(STEPS))
    density = density_at(
        Walk(reach=1, parameters=known), data, {"mean": weights @ data["seen"] / weights.sum()}
    )
    z = np.random.default_rng(0).standard_normal((3, STEPS + 1)) * np.arange(3)[:, None]
    heights = jax.jit(jax.vmap(lambda z: density(z)))(z)
    np.testing.assert_allclose(heights - heights[0], -(z**2).sum(1) / 2, atol=1e-6)
