import gc
import re
import weakref

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares
from stocks import stock

import jaxassess as ja
from jaxassess.engine.batch import lanes
from jaxassess.engine.batch.chunks import Plan, solve_batch
from jaxassess.engine.batch.replicates import split_shared
from jaxassess.engine.protocol import for_programs
from jaxassess.engine.solver.starts import RefitOverrides

MODEL = ja.SPA(errors="gamma")


@pytest.fixture(scope="module")
def fit():
    return ja.fit(MODEL, stock())


@pytest.fixture(scope="module")
def batch(fit):
    return ja.simulate(fit, 700, seed=1)


@pytest.fixture(scope="module")
def fits(batch):
    return ja.fit_batch(MODEL, batch)


def test_a_batch_agrees_with_single_fits(batch, fits):
    assert fits.converged.dtype == bool
    assert fits.status_counts == {"converged": 700}
    for i in (0, 349, 350, 699):
        single = ja.fit(MODEL, jax.tree.map(lambda leaf, i=i: leaf[i], batch))
        assert_allclose(fits.params["survivors"][i], single.params["survivors"], rtol=1e-9)
        assert_allclose(fits.params_se["survivors"][i], single.se["survivors"], rtol=1e-8)
        assert_allclose(fits.derived["ssb"][i], single.derived["ssb"], rtol=1e-9)
        assert_allclose(fits.se["catchability"][i], single.se["catchability"], rtol=1e-8)


def test_replicates_are_centred_on_the_fit_and_spread_as_its_errors_say(fit, batch, fits):
    predicted = fit.fitted().query("fleet == 'spring'").pivot(index="year", columns="age", values="predicted")
    ratios = batch.surveys[0].index / predicted.to_numpy()
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(ratios.size)
    n, p = fit.n_observations, fit.n_parameters + len(fit.derived["catchability"])
    assert_allclose(ratios.var(), fit.derived["dispersion"] * n / (n - p), rtol=0.03)
    logs = np.log(fits.params["survivors"])
    assert_allclose(logs.std(0), fit.se["survivors"] / fit.params["survivors"], rtol=0.12)


def test_a_replicate_depends_only_on_the_seed_and_its_number(fit, batch):
    index = batch.surveys[0].index
    assert_array_equal(ja.simulate(fit, 300, seed=1).surveys[0].index, index[:300])
    assert not np.isin(ja.simulate(fit, 3, seed=2).surveys[0].index, index).any()
    assert batch.catch.strides[0] == 0  # shared tables are not copied


def test_lanes_chunks_and_threads_change_nothing(batch, fits):
    other = ja.fit_batch(MODEL, batch, lanes=3, chunk=50, threads=3, quantities=["fbar"])
    assert_allclose(other.params["survivors"], fits.params["survivors"], rtol=1e-9)
    assert list(other.derived) == ["fbar"]


def test_a_replicate_that_cannot_be_fitted_changes_no_other(batch, fits):
    indices = [np.array(survey.index) for survey in batch.surveys]
    for index in indices:
        index[5], index[40, 3, 1] = np.nan, np.inf
    broken = ja.fit_batch(
        MODEL,
        batch.replace(surveys=[s.replace(index=i) for s, i in zip(batch.surveys, indices, strict=True)]),
    )
    assert np.flatnonzero(~broken.converged).tolist() == [5, 40]
    assert broken.status[[5, 40]].tolist() == ["not_identifiable", "non_finite"]
    assert np.isnan(broken.params_se["survivors"][[5, 40]]).all()
    assert_array_equal(
        broken.params["survivors"][broken.converged], fits.params["survivors"][broken.converged]
    )


def test_any_table_can_vary_and_a_negative_value_fails_its_replicate():
    data = stock()
    m = np.array([0.1, 0.3, -0.2])[:, None, None] * np.ones(data.catch.shape)
    fits = ja.fit_batch(MODEL, data.replace(natural_mortality=m))
    assert fits.status.tolist() == ["converged", "converged", "non_finite"]
    assert_allclose(
        fits.objective[1], ja.fit(MODEL, data.replace(natural_mortality=0.3)).objective, rtol=1e-10
    )


def test_other_sizes_and_values_compile_nothing(fit, fits, traces):
    done = []
    assert len(ja.fit_batch(MODEL, ja.simulate(fit, 1100, seed=9), progress=done.append)) == sum(done) == 1100
    assert traces() == 0


def test_single_data_and_batches_are_not_mistaken_for_each_other(batch):
    with pytest.raises(ja.InputError, match="leading axis"):
        ja.fit_batch(MODEL, stock())
    with pytest.raises(ja.InputError, match="fit_batch"):
        ja.fit(MODEL, batch)


@pytest.mark.parametrize("platform", ["cuda", "cpu"])
@pytest.mark.parametrize(
    "model",
    [
        MODEL.replace(solver="marquardt"),
        ja.SPA(oldest="free", years=[2000, 2011], fleets=["autumn"]),
        ja.VPA(terminal_f=0.5, rivard=True),
    ],
)
def test_the_batch_lowers_with_no_callback_and_no_lapack(batch, model, platform):
    shared, varying = split_shared((jax.tree.map(lambda leaf: leaf[:64], batch), None))
    leaves, structure = jax.tree.flatten(varying)

    def chunk(leaves, count):
        solution = lanes.fit_chunk(
            model.specialised(batch), shared, structure.unflatten(leaves), count, count, count < 0, None, 64
        )
        return jax.tree.leaves(eqx.filter(solution, eqx.is_array))

    exported = jax.export.export(jax.jit(chunk), platforms=[platform])(leaves, np.array(64))
    text = exported.mlir_module()
    assert exported.platforms == (platform,)
    assert "stablehlo.while" in text
    assert not re.search(r"stablehlo\.(custom_call|send|recv|infeed|outfeed|cholesky|triangular_solve)", text)


def test_changed_copies_of_data_and_models_are_freed():
    data = stock()
    copies = [data.replace(natural_mortality=0.3), data.surveys[0].replace(weights=data.surveys[0].index)]
    copies += [MODEL.peel(data, 1).cut(data), for_programs(MODEL)]
    references = list(map(weakref.ref, copies))
    del copies
    gc.collect()
    assert [reference() for reference in references] == [None] * 4


def test_a_dispersion_for_each_fleet_takes_no_more_steps_than_one(cod):
    shared, own = (ja.fit(ja.SPA(dispersion=kind), cod) for kind in ("shared", "fleet"))
    assert own.converged and own._solution.iterations <= shared._solution.iterations + 1


class Decay(ja.Model):
    def declare(self, data):
        return {"level": ja.Parameter(jnp.ones(2)), "rate": ja.Parameter(0.1)}

    def scoring(self, params, data):
        predicted = params["level"][:, None] * jnp.exp(-params["rate"] * jnp.arange(8.0))[None]
        errors = jnp.where(jnp.isnan(data), 0.0, jnp.nan_to_num(data) - predicted) / 0.1
        return {"seen": ja.Scored((errors**2).sum() / 2, errors)}

    def objective(self, params, data):
        return {"seen": self.scoring(params, data)["seen"].term}

    def lanes(self):
        return 1


def test_a_refit_from_its_parents_hessian_needs_no_newton_step_and_leaves_what_nothing_touches():
    curve = lambda x: np.outer(x[:2], np.exp(-x[2] * np.arange(8)))  # noqa: E731
    real, *sets = curve([3, 2, 0.3]) + np.random.default_rng(0).normal(0, 0.1, (4, 2, 8))
    sets[1][1], parent = np.nan, ja.fit(Decay(), real)
    start, hessian = np.append(parent.params["level"], parent.params["rate"]), parent._solution.information
    hessians = np.stack([hessian, hessian, np.nan * hessian])
    overrides = RefitOverrides(np.tile(start, (3, 1)), np.full((3, 3), np.nan), np.zeros((3, 3)), hessians)
    fits = solve_batch(Decay(), np.stack(sets), start=overrides, plan=Plan(1, 4, 1))
    for level, rate, seen in zip(fits.params["level"], fits.params["rate"], sets, strict=True):
        best = least_squares(lambda x, seen=seen: np.nan_to_num(seen - curve(x)).ravel(), start, ftol=1e-14)
        touched = np.append(np.isfinite(seen).any(1), True)
        np.testing.assert_allclose([*level, rate], np.where(touched, best.x, start), rtol=1e-6)
    assert fits.converged.all() and list(fits.iterations > 0) == [False, False, True]
