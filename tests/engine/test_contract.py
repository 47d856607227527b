"""What holds for every model and every way of fitting it."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from stocks import stock

import jaxassess as ja
from jaxassess.api.demo import DEMOS, write_demo_input
from jaxassess.api.read import read_run

ROOT = Path(__file__).parents[2]


def test_with_a_users_flags_variants_and_later_runs_compile_nothing(tmp_path):
    environment = {
        name: value for name, value in os.environ.items() if "CACHE" not in name and "XLA" not in name
    }
    command = [sys.executable, ROOT / "tests/support/first_fits.py", tmp_path]
    runs = [
        subprocess.run(
            command, env=environment | {"JAXASSESS_CACHE": str(tmp_path)}, capture_output=True, text=True
        )
        for _ in range(2)
    ]
    assert [run.stderr for run in runs] == ["", ""]
    cold, kept = (json.loads(run.stdout) for run in runs)
    assert cold.pop("replaced") == kept.pop("replaced") == 0 and set(DEMOS) < set(cold)
    for name, first in cold.items():
        assert first["status"] == "converged" and kept[name] == first | {"programs": []}
        assert len(first["programs"]) == len(set(first["programs"])), name
        assert bool(first["programs"]) != ("," in name), name


def recommended(demo, folder):
    """The demo's model and data, under the settings that `init` would write."""
    if demo in ("spa", "vpa"):
        return (ja.SPA() if demo == "spa" else ja.VPA(terminal_f=0.5)), stock()
    write_demo_input(demo, folder, overwrite=False)
    run = read_run(folder / "run.toml")
    advised = {
        name: value
        for name, (value, _) in run.model().recommended_settings(run.data).items()
        if "." not in name
    }
    return run.model().replace(**advised), run.data


def scaled(data, t):
    """M and every index, each value by its own share of t."""

    def tilted(values):
        return values * (1 + t * np.cos(np.arange(np.size(values))).reshape(np.shape(values)))

    if isinstance(data, ja.AgeData):
        surveys = [survey.replace(index=tilted(survey.index)) for survey in data.surveys]
        return data.replace(natural_mortality=data.natural_mortality * (1 + t), surveys=surveys)
    name = next(name for name in ("catch", "landings") if getattr(data, name, None) is not None)
    return eqx.tree_at(lambda data: getattr(data, name), data, tilted(getattr(data, name)))


EVERY = ["spa", "vpa", *(pytest.param(demo, marks=pytest.mark.slow) for demo in DEMOS if demo != "spa")]


@pytest.mark.parametrize("demo", EVERY)
def test_the_derivative_through_a_fit_is_that_of_real_refits(demo, tmp_path):
    fit = ja.fit(*recommended(demo, tmp_path))
    model, data = fit.model, fit.data
    name = next(name for name in ("ssb", "biomass", "abundance") if name in fit.derived)
    last = jax.jit(jax.value_and_grad(lambda t: ja.solve(model, scaled(data, t)).derived[name][-1]))(0.0)
    up, down = (ja.fit(model, scaled(data, t)).derived[name][-1] for t in (1e-3, -1e-3))
    assert fit.converged and last[0] == pytest.approx(fit.derived[name][-1], rel=1e-6)
    assert last[1] == pytest.approx((up - down) / 2e-3, rel=1e-3)


@pytest.mark.parametrize("demo", [EVERY[0], *EVERY[2:]])
def test_scipy_takes_the_objective_to_the_fits_optimum(demo, tmp_path):
    model, data = recommended(demo, tmp_path)
    fit, objective = ja.fit(model, data), ja.objective(model, data)
    bounds = optimize.Bounds(objective.lower, objective.upper)
    options = {"maxiter": 20_000, "maxfun": 40_000, "ftol": 1e-15, "gtol": 1e-6, "maxcor": 50}
    gradient = jax.jit(jax.value_and_grad(objective))
    best = optimize.minimize(
        gradient, objective.start, method="L-BFGS-B", jac=True, bounds=bounds, options=options
    )
    assert list(objective.names) == fit.parameter_names and best.fun == pytest.approx(fit.objective, abs=1e-5)


def test_the_objective_has_the_priors_the_fixed_values_and_the_fits_hessian():
    given = {"survivors.age_3": ja.Parameter(prior=ja.LogNormal(3e4, 0.1)), "survivors.age_4": {"fixed": 9e3}}
    model = ja.SPA(parameters=given, intervals="normal")
    fit, objective = ja.fit(model, stock()), ja.objective(model, stock())
    survivors = fit.estimates().query("name == 'survivors' and age != 4")["estimate"].to_numpy()
    x = np.log(survivors)
    assert_allclose(jax.jit(jax.vmap(objective))(np.array([x, x])), fit.objective, rtol=1e-12)
    assert_allclose(objective.params(x)["survivors"], fit.params["survivors"])
    covariance = np.linalg.inv(jax.jit(jax.hessian(objective))(x)) * np.outer(survivors, survivors)
    assert_allclose(fit.covariance, covariance, rtol=1e-6)
    with pytest.raises(ja.InputError, match=f"a vector of {len(x)} values"):
        objective(x[1:])


class Two(ja.Model):
    """The mean of two samples, whose second is reweighted until its residuals have a variance of 1."""

    weight: jax.Array = eqx.field(default=1.0, converter=np.asarray)

    def declare(self, data):
        return {"mean": ja.Parameter(0.0, scale=1.0), "spare": ja.Parameter(1.0)}

    def objective(self, params, data):
        squares = ((data - params["mean"]) ** 2).sum(1) / 2
        return {
            "first": squares[0],
            "second": self.weight * squares[1],
            "spare": jnp.log(params["spare"]) ** 2,
        }

    def reweighted(self, params, data):
        weight = 1 / np.mean((np.asarray(data)[1] - params["mean"]) ** 2)
        return None if abs(weight / self.weight - 1) < 0.02 else self.replace(weight=weight)

    def uninformed(self, data):
        return ["spare"]


def test_every_entry_point_reweights_and_withholds_as_a_fit_does():
    def draw(key):
        return jnp.array([[1.0], [4.0]]) * jax.random.normal(key, (2, 30)), {"mean": jnp.zeros(())}

    study = ja.Study("two", {"case": [1]}, lambda _: draw, {"two": Two()}, ["mean"])
    table = ja.run_study(study, replicates=3).table()  # with no folder
    fits = [ja.replay(study, replicate)[0]["two"] for replicate in range(3)]
    batch = ja.fit_batch(Two(), np.stack([fit.data for fit in fits]))
    wanted = [[fit.params["mean"], fit.se["mean"]] for fit in fits]
    assert len({float(fit.model.weight) for fit in fits} - {1.0}) == 3
    assert_allclose(table[["estimate:mean", "se:mean"]], wanted)
    assert_allclose(np.transpose([batch.params["mean"], batch.se["mean"]]), wanted)
    data, solved = fits[0].data, ja.solve(Two(), fits[0].data)
    assert_allclose([solved.params["mean"], solved.se["mean"]], wanted[0])
    assert np.isnan([fits[0].se["spare"], solved.se["spare"], *batch.se["spare"]]).all()
    assert ja.objective(Two(), data)(np.array([wanted[0][0], 0])) == pytest.approx(fits[0].objective)
    with pytest.warns(ja.AssessmentWarning, match="cannot reweight"):
        jax.eval_shape(lambda data: ja.solve(Two(), data).objective, data)


@pytest.mark.slow
def test_weights_and_ratios_are_traced_and_a_list_of_models_is_one_batch():
    def model(weight, ratio):
        return ja.SPA(surveys={"spring": {"weight": weight}}, oldest_ratio=ratio)

    grid = jnp.array([[0.5, 1.0], [2.0, 0.8], [2.002, 0.8], [1.998, 0.8]])
    traced = jax.vmap(jax.value_and_grad(lambda row: ja.solve(model(*row), stock()).derived["ssb"][-1]))
    (ssb, gradient), fits = jax.jit(traced)(grid), ja.fit_batch([model(*row) for row in grid], stock())
    assert_allclose(ssb, fits.derived["ssb"][:, -1], rtol=1e-8)
    assert fits.objective[1] == ja.fit(model(2, 0.8), stock()).objective
    assert float(gradient[1, 0]) == pytest.approx(float(ssb[2] - ssb[3]) / 0.004, rel=1e-4)
    with pytest.raises(ja.InputError, match="spawning_time is static"):
        jax.eval_shape(lambda time: ja.SPA(spawning_time=time), 0.5)


def test_traced_tables_take_the_places_of_their_labels():
    values, labels = np.array([[1.0, 2], [-99, 4], [5, 6]]), {"years": [2003, 2001, 2000], "ages": [1, 2]}

    def built(values):
        survey = ja.Survey("s", values, weights=2 * values, **labels)
        data = ja.AgeData(values, values[0], years=[2002, 2001, 2000], ages=[1, 2], surveys=[survey])
        return data.replace(surveys=[survey, ja.Survey("t", values, **labels).replace(weights=values[0])])

    jax.tree.map(np.testing.assert_array_equal, jax.jit(built)(values), built(values))


@pytest.mark.slow
def test_the_example_reaches_the_fit_and_its_derivative_is_that_of_refits():
    found = runpy.run_path(str(ROOT / "examples/survey_effort.py"))
    assert found["objective"](found["x"]) == pytest.approx(found["fit"].objective, abs=1e-6)
    survey, predicted, row = found["survey"], found["predicted"], np.eye(len(found["gain"]))[found["year"]]

    def cv(step):
        effort = 1 + step * row[:, None]
        other = survey.replace(index=predicted * (survey.index / predicted) ** effort**-0.5, weights=effort)
        fit = ja.fit(ja.SPA(), found["data"].replace(surveys=[other]))
        return fit.se["ssb"][-1] / fit.derived["ssb"][-1]

    assert found["gradient"][found["year"]].sum() == pytest.approx((cv(1e-3) - cv(-1e-3)) / 2e-3, rel=1e-4)
