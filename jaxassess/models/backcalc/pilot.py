"""With a spread of growth, the paths and the weights depend on the stock. A pilot fit finds all in turn."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxassess.dynamics.catch import ratio
from jaxassess.engine.solver.curvature import inverse_among
from jaxassess.engine.types import Matrix, Scalar, Vector
from jaxassess.models.backcalc.equations import ByClass, Cells, Paths, final_lags, within_period
from jaxassess.models.backcalc.form import Basis
from jaxassess.models.backcalc.sampling import Sampling, alike
from jaxassess.models.backcalc.spread import Groups, PastStock, Transfers
from jaxassess.models.backcalc.weights import Covariances, Seen, Weights, average, smoothed
from jaxassess.models.backcalc.year_classes import Strengths

Q_STEP_SD = 2.0  # of log q between knots. It keeps q finite in a class that the survey all but misses
_PASSES, _REWEIGHTINGS, _STEPS = 3, 2, 3
_CHANCE_CV = 0.03  # of an average class, from deaths and from growth that the groups do not describe
_Q_CV = 0.03  # of true catchability about its curve, alike in classes of like size
_SHARED_CATCH = 0.5  # of a catch's CV: an error in its total, which all its classes share
_FLOOR = 0.01  # of the mean index
_MOST_F = 3.0
# The variances that the residuals revise: the three of `Sampling`, chance, and the year classes. Each has a
# prior that is worth so many residuals.
_PRIOR_RESIDUALS = np.array([2.0, 2, 2, 2, 2])
_TOWS_RESIDUALS = np.array([18.0, 8, 0, 0, 0])


class Estimate(NamedTuple):
    q: Float[Array, " knot"]
    final: ByClass
    multiples: Float[Array, " 5"]  # of those variances
    misfit: Scalar  # the dispersion, or 1 if that is more


class Pilot(NamedTuple):
    """The fit's fixed parts."""

    groups: Groups
    observed: Cells
    seen: Seen
    stocked: Bool[Array, " length"]
    basis: Basis

    def run(self, q: Vector, final: ByClass) -> tuple[Estimate, PastStock, Covariances]:
        groups = self.groups
        sampling = Sampling.of(self.groups.data, jnp.maximum(self.observed, 0), self.seen)

        @jax.checkpoint  # or a gradient would keep every covariance of every pass
        def one_pass(
            state: tuple[Estimate, Strengths], _: None
        ) -> tuple[tuple[Estimate, Strengths], Covariances]:
            history = groups.history(self.fishing(state[0]), state[1])
            transfers = groups.transfers(history)
            stock = groups.errors(history, transfers, jnp.maximum(state[0].final, 0))
            paths, catch = groups.paths(transfers), self.catch_errors(transfers)

            def reweight(estimate: Estimate, _: None) -> tuple[Estimate, Covariances]:
                parts, errors = self.errors(estimate, paths, sampling, stock, catch)
                weights = Weights.generalised(errors, self.catchability(estimate), self.seen)
                estimate = lax.fori_loop(0, _STEPS, lambda _, e: self.step(e, paths, weights), estimate)
                return self.revised(estimate, paths, weights, parts), errors

            estimate, errors = lax.scan(reweight, state[0], length=_REWEIGHTINGS)
            return (estimate, history.strengths), Covariances(*(part[-1] for part in errors))

        start = (
            Estimate(q, final * self.stocked, jnp.ones(5), jnp.array(np.inf, float)),
            Strengths.even(groups.births),
        )
        (estimate, strengths), errors = lax.scan(one_pass, start, length=_PASSES)
        return (
            estimate,
            PastStock(self.fishing(estimate), strengths),
            Covariances(*(part[-1] for part in errors)),
        )

    def catchability(self, estimate: Estimate) -> ByClass:
        return jnp.exp(self.basis @ jnp.log(estimate.q))

    def fishing(self, estimate: Estimate) -> ByClass:
        """Each class's mean F. One with next to no fish takes that of the whole stock."""
        data = self.groups.data
        caught = data.catch[within_period(data)].sum(0) / final_lags(data)[0]
        numbers = jnp.maximum(ratio(self.observed.sum(0), self.seen.sum(0)), 0) / self.catchability(estimate)
        surveys_a_year = (len(data.survey_dates) - 1) / final_lags(data)[0]
        f = (caught + 1e-3 * caught.mean()) / (numbers + 1e-3 * numbers.mean())
        return jnp.minimum(f, _MOST_F * max(surveys_a_year, 1))

    def catch_errors(self, transfers: Transfers) -> tuple[Matrix, Matrix, Matrix]:
        """Their covariances in the numbers: the two of `Covariances`, and that from the catches' totals."""
        data, raised = self.groups.data, (transfers * self.groups.raising()[:, None])[:-1]
        catch, cv = data.catch[within_period(data)], data.catch_cv[within_period(data)]
        smooth, own = (
            raised * sd[..., None] for sd in (cv * smoothed(catch), cv * catch / (1 + cv**2) ** 0.5)
        )
        parts = [part.reshape(-1, self.seen.size) for part in (smooth, own, _SHARED_CATCH * own.sum(1))]
        return parts[0].T @ parts[0], parts[1].T @ parts[1], parts[2].T @ parts[2]

    def errors(
        self, estimate: Estimate, paths: Paths, sampling: Sampling, stock: tuple, catch: tuple
    ) -> tuple[Float[Array, "5 cell cell"], Covariances]:
        """The variances that the residuals revise, and the whole."""
        data, q, surveys = self.groups.data, self.catchability(estimate), len(self.seen)
        numbers = jnp.maximum(paths.numbers(data, estimate.final, self.groups.z, "flat"), 0)
        expected = q[None] * numbers
        # The last survey's expected values are nearly its own, so they too follow its errors.
        expected = expected.at[-1].set((expected[-1] + smoothed(expected[-1])) / 2)
        expected = self.seen * (expected + _FLOOR * average(jnp.abs(self.observed), self.seen))
        counted = (q[None] * self.seen).ravel()
        scale, chance = jnp.outer(counted, counted), _CHANCE_CV**2 * numbers.mean()
        within = [
            (np.eye(surveys)[:, None, :, None] * blocks[:, :, None]).reshape(scale.shape)
            for blocks in sampling.covariances(data, expected)
        ]
        parts = jnp.stack([*within, jnp.diag(chance * expected.ravel() * counted), scale * stock[0]])
        parts *= estimate.multiples[:, None, None]
        curve = _Q_CV**2 * jnp.outer(expected, expected) * jnp.tile(alike(data), (surveys, surveys))
        rest = parts.sum(0) + curve + scale * stock[1] + jnp.diag(1.0 * ~self.seen.ravel())
        earlier = estimate.multiples[3] * jnp.diag(chance * numbers.at[-1].set(0).ravel())
        in_numbers = earlier + estimate.multiples[4] * stock[0] + stock[1]
        # The objective takes the catches' errors to grow with the dispersion. Any other misfit would raise q.
        smooth, unbiased = scale * catch[0], scale * catch[1] / estimate.misfit
        return parts, Covariances(rest + scale * catch[2], smooth, unbiased, in_numbers, catch[1] + catch[2])

    def linearised(
        self, estimate: Estimate, paths: Paths, precision: Matrix
    ) -> tuple[Vector, Matrix, Matrix]:
        """The residuals, the slopes of the fit in log q and the final numbers, and their covariance."""
        q, data, z = self.catchability(estimate), self.groups.data, self.groups.z
        expected = q[None] * paths.numbers(data, estimate.final, z, "flat")
        slopes = self.seen[..., None] * paths.slopes(data, z, q, expected, self.basis)
        slopes, steps = slopes.reshape(self.seen.size, -1), np.diff(np.eye(len(estimate.q)), axis=0)
        vague = jnp.append(jnp.zeros_like(estimate.q), jnp.ones_like(q) / (1e3 * estimate.final.sum()) ** 2)
        prior = np.pad(steps.T @ steps / Q_STEP_SD**2, (0, len(q))) + jnp.diag(vague)
        free = jnp.append(jnp.ones(len(estimate.q), bool), self.stocked)
        inverse = inverse_among(slopes.T @ precision @ slopes + prior, free)
        return (self.seen * (self.observed - expected)).ravel(), slopes, inverse

    def step(self, estimate: Estimate, paths: Paths, weights: Weights) -> Estimate:
        """Gauss-Newton's, on the model's own objective."""
        precision = weights.whitener.T @ weights.whitener
        q = self.catchability(estimate)
        knots = len(estimate.q)
        residuals, slopes, covariance = self.linearised(estimate, paths, precision)
        weighted = precision @ residuals
        reach = weights.catch_noise @ q
        steps = np.diff(np.eye(knots), axis=0)
        noise = (residuals @ weighted) / (weights.other_noise + q @ reach) * (q * reach) @ self.basis
        score = (
            (weighted @ slopes).at[:knots].add(noise - steps.T @ steps @ jnp.log(estimate.q) / Q_STEP_SD**2)
        )
        change = covariance @ score
        change /= jnp.maximum(jnp.abs(change[:knots]).max() / 0.7, 1)
        q, final = estimate.q * jnp.exp(change[:knots]), estimate.final + change[knots:]
        return estimate._replace(q=q, final=final)

    def revised(self, estimate: Estimate, paths: Paths, weights: Weights, parts: Array) -> Estimate:
        """Each variance, times the ratio of its share of the squares to the share expected of it (REML)."""
        precision = weights.whitener.T @ weights.whitener
        residuals, slopes, covariance = self.linearised(estimate, paths, precision)
        weighted, leverage = precision @ residuals, precision @ slopes
        expected = (parts * (precision - leverage @ covariance @ leverage.T)[None]).sum((1, 2))
        prior = _PRIOR_RESIDUALS + _TOWS_RESIDUALS * (self.groups.data.survey_correlation is not None)
        found = estimate.multiples * (parts @ weighted @ weighted)
        misfit = jnp.maximum(residuals @ weighted / self.seen.sum(), 1)
        return estimate._replace(multiples=(found + prior) / (expected + prior), misfit=misfit)
