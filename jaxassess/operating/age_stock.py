"""An age-structured operating model, with the faults that assessors fear. It shares no dynamics with SPA."""

import dataclasses
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.age import AgeData, Grid
from jaxassess.data.survey import Survey
from jaxassess.dynamics.building_blocks import next_numbers
from jaxassess.dynamics.catch import Equation, share_caught
from jaxassess.dynamics.likelihood import ERRORS
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.types import Named, Scalar
from jaxassess.errors import InputError, check_known
from jaxassess.operating import conditioning
from jaxassess.operating.faults import FAULTS, age_reading, checked_faults, correlation_factors, effects_of

Row = Float[Array, " age"]


class AgeStock(eqx.Module):
    """Build one with `from_fit` or `from_life_history`, and give it faults with `replace`."""

    reported: AgeData  # the labels, the biology that the assessor assumes, and the surveys' gaps
    first: Row
    recruits: Float[Array, " year"]  # of the second year to the year after the last
    f: Grid
    carried: Float[Array, " year"]  # the plus group over its survivors; ADAPT's backward one is not 1
    catchability: tuple[Float[Array, "*year column"], ...]  # by survey, and by year where it has blocks
    cv: tuple[Scalar, ...]
    plus_group: bool = eqx.field(static=True)
    equation: Equation = eqx.field(static=True)
    fbar_ages: range = eqx.field(static=True)
    errors: Literal["lognormal", "gamma"] = eqx.field(static=True, default="lognormal")
    faults: Named = eqx.field(
        default_factory=lambda: {k: jnp.asarray(np.float64(v[0])) for k, v in FAULTS.items()}
    )

    @classmethod
    def from_fit(cls, fit: Any) -> Self:
        """With the fit's first numbers, recruitment and F, and each survey's catchability and CV."""
        stock = cls(**conditioning.from_fit(fit))
        m = stock.reported.natural_mortality
        numbers, levels, cvs = stock._history(stock.recruits, m), [], []
        for survey in stock.reported.surveys:
            truth = np.asarray(stock._abundance(survey, numbers, m))
            block = conditioning.blocks_of(survey, survey.years, fit.model)
            level, variance, _ = conditioning.log_level(np.asarray(survey.index), truth, block)
            tied = conditioning.tied_levels(survey, stock.reported.ages, fit)
            level = np.where(np.isnan(tied), level, tied)
            levels.append(jnp.asarray(np.exp((level if np.ptp(block) else level[0]) + variance / 2)))
            cvs.append(jnp.asarray(np.sqrt(np.expm1(variance))))
        return dataclasses.replace(stock, catchability=tuple(levels), cv=tuple(cvs))

    @classmethod
    def from_life_history(cls, **life: Any) -> Self:
        """docs/guides/own-study.md lists the arguments."""
        return cls(**conditioning.from_life_history(life)).replace(recruitment_sd=0.5)

    def replace(self, **changes: Any) -> Self:
        """A copy with other faults, or with `errors` "gamma" or "lognormal" in its surveys.

        It works under `jit`, `vmap` and `grad`.
        """
        errors = changes.pop("errors", self.errors)
        check_known("errors", [errors], ERRORS)
        faults = self.faults | checked_faults(changes, also=["errors"])
        correlations = [faults[f"{axis}_correlation"] for axis in ("age", "year")]
        if errors == "gamma" and any(is_concrete(one) and float(one) for one in correlations):
            raise InputError('correlated survey errors are lognormal. Set errors = "lognormal".')
        return dataclasses.replace(self, errors=errors, faults=faults)

    def _history(self, recruits: Float[Array, " year"], m: Grid) -> Grid:
        """Numbers, with the year after the last."""

        def year_after(numbers: Row, year: tuple[Row, Scalar, Scalar]) -> tuple[Row, Row]:
            z, recruits, carried = year
            return (next_numbers(numbers, z, recruits, self.plus_group).at[-1].multiply(carried),) * 2

        _, later = lax.scan(year_after, self.first, (self.f + m, recruits, self.carried))
        return jnp.vstack([self.first, later])

    def _abundance(
        self, survey: Survey, numbers: Grid, m: Grid, reading: Any = None
    ) -> Float[Array, "year column"]:
        """The year after the last borrows its Z and its biology."""
        data = self.reported
        own = np.clip(np.array(survey.years) - data.years[0], 0, len(data.years))
        rows = np.minimum(own, len(data.years) - 1)
        return conditioning.abundance(survey, data, rows, numbers[own], self.f[rows], m[rows], reading)

    def __call__(self, key: PRNGKeyArray) -> tuple[AgeData, Named]:
        data, fault, (recruit_key, survey_key) = self.reported, self.faults, jax.random.split(key)
        years, ages = self.f.shape
        effects = effects_of(fault, np.array(data.years)[:, None], data.years)
        m = data.natural_mortality * fault["m_ratio"] * effects.m_trend
        sd = fault["recruitment_sd"]
        recruits = self.recruits * jnp.exp(sd * jax.random.normal(recruit_key, (years,)) - sd**2 / 2)
        numbers = self._history(recruits, m)
        # ADAPT takes its oldest ages from Baranov's equation, whichever it uses for the rest.
        oldest = np.arange(ages)[None] >= ages - 1 - self.plus_group
        exact, own = (share_caught(self.f, m, equation) for equation in ("baranov", self.equation))
        reading = age_reading(data.ages, fault["ageing_cv"])
        catch = (numbers[:-1] * jnp.where(oldest, exact, own)) @ reading
        catch *= effects.reported

        surveys = []
        for i, (survey, q, cv) in enumerate(zip(data.surveys, self.catchability, self.cv, strict=True)):
            drift = effects_of(fault, np.array(survey.years)[:, None], data.years).catchability
            expected = jnp.atleast_2d(q) * drift * self._abundance(survey, numbers, m, reading)
            cv = jnp.where(jnp.isnan(fault["survey_cv"]), cv, fault["survey_cv"])
            noise = self._noise(jax.random.fold_in(survey_key, i), cv, expected.shape)
            surveys.append(survey.replace(index=jnp.where(survey.index > 0, expected * noise, survey.index)))

        span = slice(self.fbar_ages.start - data.ages.start, self.fbar_ages.stop - data.ages.start)
        series = {"recruitment": numbers[:-1, 0], "fbar": self.f[:, span].mean(1)}
        if data.stock_weight is not None:
            series["biomass"] = (numbers[:-1] * data.stock_weight).sum(1)
        if data.maturity is not None and (data.stock_weight is not None or data.spawning_weight is not None):
            spawners = numbers[:-1] * conditioning.spawners_per_fish(data, slice(None), self.f, m)
            series["ssb"] = spawners.sum(1)
        truth = series | {"numbers": numbers, "fishing_mortality": self.f}
        return eqx.tree_at(lambda d: (d.catch, d.surveys), data, (catch, tuple(surveys))), truth

    def _noise(self, key: PRNGKeyArray, cv: Scalar, shape: tuple[int, ...]) -> Float[Array, "year column"]:
        """With a mean of 1. Its logarithm is autoregressive along ages, and along years."""
        if self.errors == "gamma":
            return ERRORS["gamma"].noise(key, jnp.full(shape, cv**2))
        by_year, by_age = correlation_factors(self.faults, *shape)
        normal, variance = by_year @ jax.random.normal(key, shape) @ by_age.T, jnp.log1p(cv**2)
        return jnp.exp(jnp.sqrt(variance) * normal - variance / 2)
