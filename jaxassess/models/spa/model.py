"""Sequential population analysis: Cadigan and Myers (2001), and ADAPT."""

import dataclasses
from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.likelihood import ERRORS
from jaxassess.dynamics.resampling import resampled
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.terms import Deviance, Expansion, Term
from jaxassess.engine.types import Named
from jaxassess.models.capabilities import Fitted
from jaxassess.models.cohorts.checks import check_stock
from jaxassess.models.cohorts.life import age_life
from jaxassess.models.spa import checks, curvature
from jaxassess.models.spa.indices import rescaled
from jaxassess.models.spa.observation import (
    Prediction,
    by_fleet,
    catchability_weight,
    deviances,
    dispersion_groups,
    log_abundance,
    predict,
)
from jaxassess.models.spa.population import population
from jaxassess.models.spa.refits import Refittable, indices_ahead
from jaxassess.models.spa.series import Rows
from jaxassess.models.spa.tables import Tables, tabulate, unseen_cohorts


class SPA(Refittable):
    """Catches at age are exact, cohorts are rebuilt backwards, and surveys with a constant CV set the level.

    docs/spa.md describes each setting.
    """

    name: ClassVar[str] = "spa"

    def prepare(self, data: AgeData | Tables) -> Tables:
        return data if isinstance(data, Tables) else tabulate(self, data)

    def declare(self, data: AgeData | Tables) -> dict[str, Parameter]:
        declared = self.prepare(data).declared
        return {name: declared[name] for name in ("survivors", "oldest_numbers", "power") if name in declared}

    def _predict(self, params: Named, tables: Tables) -> Prediction:
        history, recruits = population(self, params, tables, whole=False)
        return predict(self, tables, log_abundance(self, params, tables, history, recruits))

    def objective(self, params: Named, data: AgeData | Tables) -> dict[str, Term]:
        tables = self.prepare(data)
        return dict(deviances(self, tables, self._predict(params, tables).error))

    def residuals(self, params: Named, data: AgeData | Tables) -> Rows:
        tables = self.prepare(data)
        error = self._predict(params, tables).error
        return jnp.sqrt(tables.weight) * ERRORS[self.errors].deviance_residual(error)

    def fitted(self, params: Named, data: AgeData | Tables) -> Fitted:
        tables = self.prepare(data)
        labels = Quantity((tables.design.labels(), {"year": tables.design.years}))
        _, log_index, error = self._predict(params, tables)
        residual = jnp.sqrt(tables.weight) * ERRORS[self.errors].deviance_residual(error)
        return Fitted(
            labels,
            jnp.where(tables.used, jnp.exp(tables.log_index), jnp.nan),
            jnp.exp(log_index),
            ratio(residual, jnp.sqrt(self._dispersion_by_series(tables, error))[:, None]),
        )

    def derived(self, params: Named, data: AgeData | Tables) -> Named:
        tables = self.prepare(data)
        frame = tables.frame
        history, recruits = population(self, params, tables, whole=True)
        reported = self.stock_quantities(frame, tables.data, history, recruits)
        prediction = predict(self, tables, log_abundance(self, params, tables, history, recruits))
        terms = deviances(self, tables, prediction.error).values()
        dispersion = jnp.array(
            [jnp.where(term.n > 0, jnp.asarray(term.dispersion), jnp.nan) for term in terms]
        )

        # Estimated values are taken as they are, so that asking for them alone costs no backward pass.
        true = len(frame.true_ages)
        survivors, last_numbers = reported["numbers"][-2 if self.free else -1, :true], history.numbers[-1]
        if self.free:
            reported["oldest_numbers"] = history.numbers[:-1, true - 1]
        if self.free and self._unseen == "none" and not frame.plus_group:
            survivors = last_numbers = params["survivors"]
            reported["oldest_numbers"] = params["oldest_numbers"]
        if self.estimated_ages is None:
            reported["survivors"] = survivors
        observed = tables.design.group_total(tables.count) > 0
        return reported | {
            "total_survivors": survivors.sum(),
            "exploitation_rate": tables.data.catch[-1].sum() / last_numbers.sum(),
            "catchability": jnp.where(observed, jnp.exp(prediction.log_catchability), jnp.nan),
            "dispersion": dispersion[0] if self.dispersion == "shared" else dispersion,
            "rss": sum((term.n * jnp.asarray(term.dispersion) for term in terms), jnp.zeros(())),
        }

    def _dispersion_by_series(self, tables: Tables, error: Rows) -> Array:
        by_series = jnp.zeros(len(tables.design.series))
        terms = deviances(self, tables, error)
        for name, rows in dispersion_groups(self, tables).items():
            by_series = by_series.at[rows].set(terms[name].dispersion)
        return by_series

    def variances(self, params: Named, data: AgeData | Tables, delta: Named) -> Named:
        tables = self.prepare(data)
        errors, pool = ERRORS[self.errors], tables.design.group_total
        log_q, _, error = self._predict(params, tables)
        terms = deviances(self, tables, error).values()
        counts, dispersion = jnp.array([[term.n, term.dispersion] for term in terms]).T
        of_dispersion = errors.dispersion_variance(dispersion, jnp.maximum(counts, 1))
        n, weight = pool(tables.count), pool(catchability_weight(self, tables).sum(1))
        own = {
            "catchability": jnp.exp(2 * log_q) * ratio(self._dispersion_by_series(tables, error), weight),
            "dispersion": of_dispersion[0] if self.dispersion == "shared" else of_dispersion,
            "rss": (counts**2 * of_dispersion).sum(),
        }
        whole = {name: variance + own.get(name, 0.0) for name, variance in delta.items()}
        if self.covariance == "gauss-newton" and "catchability" in whole:  # as NOAA's program reports it
            whole["catchability"] = jnp.exp(2 * log_q) * pool((error**2).sum(1)) / (n * (n - 1))
        return whole

    def simulate(self, params: Named, data: AgeData, key: PRNGKeyArray) -> AgeData:
        """New values for the observations that were fitted. Gaps and zeros stay as they are."""
        tables = self.prepare(data)
        error = self._predict(params, tables).error
        dispersion = jnp.broadcast_to(self._dispersion_by_series(tables, error)[:, None], error.shape)
        if self.weighted_catchability:  # otherwise weights are NOAA's factors, which are not variances
            dispersion = dispersion / jnp.where(tables.used, tables.weight, 1.0)
        noise = ERRORS[self.errors].noise(key, dispersion)
        return rescaled(tables.design, data, jnp.where(tables.used, noise * jnp.exp(-error), 1.0))

    def resample(self, params: Named, data: AgeData, key: PRNGKeyArray) -> AgeData:
        """Each series draws from its own residuals, which keeps any difference in their spread."""
        tables = self.prepare(data)
        error = self._predict(params, tables).error
        precision = jnp.sqrt(jnp.where(tables.used, catchability_weight(self, tables), 1.0))
        drawn = resampled(key, precision * error, tables.used) / precision
        return rescaled(tables.design, data, jnp.exp(drawn - error))

    def forecast(self, params: Named, data: Tables) -> tuple[Quantity, Rows, Rows]:
        return indices_ahead(self, params, data)

    def shares(self, params: Named, data: Tables) -> dict[str, dict[str, Deviance]]:
        if self.dispersion != "shared":
            return {}
        return {"surveys": deviances(self, data, self._predict(params, data).error, by_fleet(data))}

    def life(self, params: Named, data: Tables) -> Life:
        seen = data.estimated["survivors"][0] & (not self.free)
        return age_life(
            self.derived(params, data), data.data, data.frame.plus_group, self.spawning_time, seen
        )

    def expand(self, params: Named, data: Tables) -> Expansion | None:
        if not curvature.applies(self, data):
            return None
        return (curvature.expand_free if self.free else curvature.expand_adapt)(self, params, data)

    def lanes(self) -> int:
        return 32

    def n_observations(self, data: AgeData | Tables) -> Array:
        return self.prepare(data).used.sum()

    def specialised(self, data: AgeData) -> Self:
        return dataclasses.replace(self, _unseen=unseen_cohorts(self, data))

    def check(self, data: AgeData) -> list[str]:
        return check_stock(self.frame(data), data) + checks.check_surveys(self, data)

    def describe(self, data: AgeData) -> dict[str, Quantity]:
        frame = self.frame(data)
        design = self.design(frame, data)
        return {
            **super().describe(data),
            **self.parameter_labels(frame),
            "power": Quantity((design.labels(power_only=True),)),
            "catchability": Quantity((design.labels(),)),
            "dispersion": Quantity(() if self.dispersion == "shared" else ({"fleet": design.fleets},)),
            **dict.fromkeys(("rss", "total_survivors", "exploitation_rate"), Quantity()),
        }

    def annotate(self, data: AgeData) -> dict[str, dict[tuple[int, ...], str]]:
        return checks.assumptions(self, data)
