"""The sampler against posteriors that are known, its warnings, and its command."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxassess as ja
from jaxassess.diagnostics.posterior import summary as posterior_summary
from jaxassess.diagnostics.posterior.density import density_at
from jaxassess.diagnostics.posterior.nuts import posterior_limits

az = posterior_summary.arviz()
DATA = {"counts": np.array([1.0, 0.0, 2.0]), "y": np.array([0.3, 1.9, 1.1, -0.4, 2.2, 0.8, 1.5])}


class Known(ja.Model):
    """Independent parts, one for each way in which a parameter is transformed."""

    def declare(self, data):
        return {
            "rate": ja.Parameter(1.0),
            "normal_on_log": ja.Parameter(1.0, prior=ja.Normal(0.5, 1.0)),
            "lognormal_on_log": ja.Parameter(1.0, prior=ja.LogNormal(2.0, 0.6)),
            "lognormal_on_line": ja.Parameter(1.0, scale=3.0, lower=1e-3, prior=ja.LogNormal(2.0, 0.6)),
            "share": ja.Parameter(0.5, lower=0.0, upper=1.0, scale=1.0),
            "on_bound": ja.Parameter(1.0, lower=0.0, scale=2.0),
            "mean": ja.Parameter(0.0, scale=1.0),
            "unseen": ja.Parameter(1.0),
            "held": ja.Parameter(fixed=4.0),
        }

    def objective(self, params, data):
        return {
            "poisson": (params["rate"] - data["counts"] * jnp.log(params["rate"])).sum(),
            "share": -jnp.log(0.05 + params["share"]),
            "on_bound": (params["on_bound"] + 1) ** 2 / 2,
            "normal": ja.Deviance(((data["y"] - params["mean"]) ** 2).sum(), jnp.array(len(data["y"]))),
        }

    def derived(self, params, data):
        return {"scaled": params["rate"] * params["held"], "guess": 2 * params["unseen"]}


def _from_density(density, high):
    grid = np.linspace(0, high, 4001)
    total = integrate.cumulative_trapezoid(density(grid), grid, initial=0)
    return lambda x: np.interp(x, grid, total / total[-1])


CDFS = {
    "rate": stats.gamma(3, scale=1 / 3).cdf,  # flat in its logarithm
    "scaled": stats.gamma(3, scale=4 / 3).cdf,
    "normal_on_log": stats.truncnorm(-0.5, np.inf, 0.5).cdf,
    "lognormal_on_log": stats.lognorm(0.6, scale=2).cdf,
    "lognormal_on_line": stats.lognorm(0.6, scale=2).cdf,
    "share": _from_density(lambda p: 0.05 + p, 1),
    "on_bound": stats.truncnorm(1, np.inf, -1).cdf,
    "mean": stats.t(6, DATA["y"].mean(), stats.sem(DATA["y"])).cdf,  # the variance is integrated out
}


@pytest.fixture(scope="module")
def fit():
    return ja.fit(Known(), DATA)


@pytest.fixture(scope="module")
def drawn(fit):
    return ja.sample(fit, draws=1500, warmup=400, seed=1)


@pytest.mark.parametrize("name", CDFS)
def test_the_draws_follow_the_known_posterior(drawn, name):
    draws = drawn.posterior[name].to_numpy()
    size = min(az.ess(draws), az.ess(draws, method="tail", prob=(0.05, 0.95)))
    assert size > 1000 and az.rhat(draws) < 1.01
    assert stats.kstest(draws.ravel(), CDFS[name]).statistic < 1.95 / np.sqrt(size)  # the 0.1% level


def test_what_nothing_touches_has_no_draws_and_what_is_fixed_is_left_out(drawn):
    assert drawn.posterior["unseen"].isnull().all() and drawn.posterior["guess"].isnull().all()
    assert "held" not in drawn.posterior and drawn.sample_stats["diverging"].shape == (4, 1500)


def test_a_seed_gives_the_same_chains_whatever_their_number(fit, drawn):
    alone = ja.sample(fit, chains=1, draws=1500, warmup=400, seed=1).posterior["rate"]
    np.testing.assert_array_equal(alone[0], drawn.posterior["rate"][0])
    assert not np.array_equal(alone[0], drawn.posterior["rate"][1])


@pytest.fixture(scope="module")
def mapped(fit):
    density = density_at(fit.model, DATA, fit.params)
    return density, jax.jit(lambda z: (*density.position(z), jax.jacfwd(lambda z: density.position(z)[0])(z)))


@given(st.lists(st.floats(-6, 6), min_size=8, max_size=8))
def test_the_map_keeps_within_the_bounds_and_knows_its_jacobian(mapped, z):
    density, position = mapped

    def gap(z):
        x, log_slope, jacobian = jax.device_get(position(np.array(z)))
        assert np.all((x >= density.problem.lower) & (x <= density.problem.upper))
        return (
            np.linalg.slogdet(np.asarray(jacobian)[np.ix_(density.touched, density.touched)])[1] - log_slope
        )

    assert gap(z) == pytest.approx(gap([0.0] * 8), abs=1e-8)


def _notes(draws, diverged=0, depth=3):
    summary = posterior_summary.summarise({"a": draws}, {"a": np.zeros(())}, {"a": ja.Quantity()})
    stats = {"diverging": np.arange(draws.size) < diverged, "tree_depth": np.full(draws.size, depth)}
    return " ".join(posterior_summary.review(summary, stats))


def test_poor_chains_are_warned_of():
    good = np.random.default_rng(0).normal(size=(4, 500))
    assert _notes(good) == ""
    assert "chains disagree" in _notes(good + np.arange(4)[:, None])
    assert "chains disagree" in _notes(good[:1] + np.linspace(0, 3, 500)[None])
    assert "effective sample size is under 400" in _notes(good[:, :50])
    assert "3 of 2000 draws diverged" in _notes(good, diverged=3)
    assert "longest path" in _notes(good, depth=10)
    assert "did not move" in _notes(0 * good)


@pytest.mark.parametrize(
    "options",
    [{"chains": 0}, {"draws": 2.5}, {"warmup": 1}, {"acceptance": 1.0}, {"seed": -1}, {"draws": 10**9}],
)
def test_bad_options_are_refused(fit, options):
    with pytest.raises(ja.InputError):
        ja.sample(fit, **options)


class Mean(ja.Model):
    def declare(self, data):
        return {"mean": ja.Parameter(0.0, scale=1.0)}

    def objective(self, params, data):
        return {"y": ja.Deviance(((data["y"] - params["mean"]) ** 2).sum(), jnp.array(4))}


def four_draws(key):
    return {"y": jax.random.normal(key, (4,)) + 5}, {"mean": jnp.array(5.0)}


def test_a_studys_posterior_limits_are_students():
    data = {"y": np.array([[4.0, 5, 5.5, 7]])}
    keys = jax.random.split(jax.random.key(0), 1)
    limits = posterior_limits(4000)(Mean(), data, {"mean": data["y"].mean(1)}, ("mean",), keys)
    found = [side["mean"].item() for side in limits]
    exact = stats.t.interval(0.95, 3, data["y"].mean(), stats.sem(data["y"][0]))
    assert found == pytest.approx(exact, abs=0.5)  # the normal interval is shorter by 0.9 on each side


@pytest.mark.slow
def test_a_study_measures_the_coverage_of_posterior_intervals():
    """With four values, Student's interval covers 95%, and the normal one 81%."""
    study = ja.Study(
        "mean", {"values": [4]}, lambda _: four_draws, {"mean": Mean(intervals="normal")}, ["mean"]
    )
    result = ja.run_study(study, replicates=200, posterior=600)
    summary = result.summary.set_index("measure")
    assert "mean-posterior_coverage_pct" in result.figures()
    assert summary.loc["posterior_coverage_pct", "n"] > 190
    assert summary.loc["posterior_coverage_pct", "value"] == pytest.approx(95, abs=4.6)
    assert summary.loc["coverage_pct", "value"] < 88


def test_the_command_samples_saves_and_overwrites_nothing(cli, tmp_path):
    rng = np.random.default_rng(0)
    length = rng.uniform(40, 90, 200)
    grown = (100 - length) * (1 - np.exp(-0.3)) + rng.normal(0, 2, 200)
    pd.DataFrame({"length": length, "increment": grown, "years": 1}).to_csv(
        tmp_path / "tags.csv", index=False
    )
    command = "sample", tmp_path / "tags.csv", "--draws", 60, "--warmup", 100, "--out", tmp_path / "out"
    ran = cli(*command, "--json")
    assert ran.status == 0 and "effective sample size" in ran.err
    row, fitted = (next(r for r in ran.json[key] if r["name"] == "k") for key in ("posterior", "estimates"))
    assert abs(row["median"] - fitted["estimate"]) < fitted["se"] / 2
    assert row["sd"] == pytest.approx(fitted["se"], rel=0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        saved = az.from_netcdf(tmp_path / "out/posterior.nc")
    assert saved.posterior["k"].mean() == pytest.approx(row["mean"]) and saved.posterior.attrs["version"] == 1
    again = cli(*command)
    assert again.status == 2 and "--overwrite" in again.err
    failed = cli("sample", tmp_path / "tags.csv", "--set", "max_iterations=0")
    assert failed.status == 1 and "nothing is sampled" in failed.err
