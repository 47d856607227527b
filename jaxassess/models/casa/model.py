"""`CASA`: the fit to catch at length, by least squares or by the Kalman filter."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData
from jaxassess.dynamics import observation
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.growth import Growth
from jaxassess.dynamics.life import Life
from jaxassess.dynamics.resampling import resampled
from jaxassess.dynamics.selectivity import ByClass, logistic, midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.terms import Deviance, Scored, Term
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.models.capabilities import Fitted
from jaxassess.models.casa import checks, population, starts
from jaxassess.models.casa.life import length_life
from jaxassess.models.casa.population import Rates
from jaxassess.models.casa.settings import INDICES, Settings, Tables, raised_catch
from jaxassess.models.lengths.fitted import normal_fit, side_by_side
from jaxassess.models.lengths.model import count_auxiliary, periods_of
from jaxassess.models.lengths.refits import Refittable


class CASA(Settings, Refittable):
    """Catch-at-size analysis (Sullivan, Lai and Gallucci 1989). docs/casa.md lists the settings."""

    name: ClassVar[str] = "casa"
    peeled = (*Refittable.peeled, "landings")
    surveyed = INDICES

    def check(self, data: LengthData) -> list[str]:
        return super().check(data) + checks.check(self, data)

    def uninformed(self, data: LengthData) -> list[str]:
        return checks.unseen_growth(self, data)

    def declare(self, data: Tables) -> dict[str, Parameter]:
        return starts.declare(self, data)

    def refine(self, params: Named, data: Tables) -> Named:
        refined = starts.matched_to_catch(self, params, data)
        if data.indices:
            unscaled = params | refined | {"catchability": jnp.ones(len(data.indices))}
            predicted = self._indices(unscaled, data, *self._stock(unscaled, data))
            levels = [
                observation.level(getattr(data.data, name).value, predicted[name]) for name in data.indices
            ]
            powers = np.array([-1 if name == "effort" else 1 for name in data.indices])
            refined["catchability"] = jnp.stack(levels) ** powers
        return refined

    def _stock(self, params: Named, tables: Tables) -> tuple[Rates, Grid]:
        rates = population.rates(self, params, tables)
        return rates, population.expected_numbers(self, params, rates, tables)

    def _indices(self, params: Named, tables: Tables, rates: Rates, numbers: Grid) -> Named:
        counted: Any = (
            tables.data.weight(tables.lengths)
            if self.survey_units == "biomass"
            else np.ones(len(tables.lengths))
        )
        counted = counted * population.within(tables.lengths, self.survey_lengths or (0, np.inf))
        predict = {
            "effort": lambda q: rates.f * tables.periods.durations / q,
            "survey": lambda q: q * (numbers * counted[None]).sum(1),
            # A recruitment of zero must not make an index impossible.
            "recruitment_index": lambda q: q * jnp.append(1.0, params["recruitment"] + 1e-9 * tables.typical),
        }
        return {name: predict[name](params["catchability"][i]) for i, name in enumerate(tables.indices)}

    def _length_at_age(self, params: Named, age: Float[Array, " age"]) -> Float[Array, " age"]:
        curve = Growth(curve=self.growth, spread="constant", negative_mean=True)
        return params["recruit_length"] + curve.increment(
            params, params["recruit_length"], age - params["recruit_age"]
        )

    def _auxiliary(self, params: Named, tables: Tables, rates: Rates, numbers: Grid) -> dict[str, Scored]:
        scored = self.score_auxiliary(params, tables.data, self._indices(params, tables, rates, numbers))
        if (aged := tables.data.length_at_age) is not None:
            scored["length_at_age"] = observation.normal(
                aged.length, self._length_at_age(params, aged.age), aged.sd
            )
        return self.weighted(scored)

    def scoring(self, params: Named, data: Tables) -> dict[str, Scored]:
        """Least squares, which is also where the Kalman filter's fit sets out from."""
        rates, numbers = self._stock(params, data)
        errors = data.precision * (data.catch - rates.exploitation * numbers)
        catch = Scored(Deviance((errors**2).sum(), data.observed.sum()), errors)
        return {"catch": catch} | self._auxiliary(params, data, rates, numbers)

    def objective(self, params: Named, data: Tables) -> dict[str, Term]:
        if not self.process_error:
            return super().objective(params, data)
        rates, numbers = self._stock(params, data)
        misfit = population.filtered(params, rates, numbers, data).misfit.sum()
        catch: dict[str, Term] = {"catch": misfit / 2 + observation.HALF_LOG_2PI * data.observed.sum()}
        return catch | {name: one.term for name, one in self._auxiliary(params, data, rates, numbers).items()}

    def residuals(self, params: Named, data: Tables) -> Grid:
        return self.scoring(params, data)["catch"].standardised

    def n_observations(self, data: Tables) -> Array:
        aged = data.data.length_at_age
        return (
            data.observed.sum()
            + count_auxiliary(data.data, data.indices)
            + (0 if aged is None else len(aged.age))
        )

    def _totals(self, tables: Tables) -> dict[str, ByClass]:
        """What each animal of a class adds to each total."""
        weight, maturity = tables.data.weight(tables.lengths), tables.data.maturity
        totals = {"abundance": jnp.ones(len(tables.lengths))} | (
            {} if weight is None else {"biomass": weight}
        )
        if weight is not None and maturity is not None:
            totals["ssb"] = weight * logistic(tables.lengths, maturity[0], maturity[1] - maturity[0])
        return totals

    def derived(self, params: Named, data: Tables) -> Named:
        rates, numbers = self._stock(params, data)
        rss = ((data.precision * (data.catch - rates.exploitation * numbers) * data.typical) ** 2).sum()
        spread = {"rss": rss, "catch_sd": jnp.sqrt(rss / data.observed.sum()) / data.typical}
        if self.process_error:
            numbers = numbers + data.typical * population.filtered(params, rates, numbers, data).state
            spread = {"process_cv": jnp.abs(params["process_cv"])}
        caught = rates.exploitation * numbers
        return {
            "f": rates.f,
            "fbar": rates.f * ratio((caught * rates.selectivity[None]).sum(1), caught.sum(1)),
            **{name: (numbers * each[None]).sum(1) for name, each in self._totals(data).items()},
            "selectivity": rates.selectivity,
            "recruit_share": rates.recruits,
            **self.derive_growth(params, data.edges),
            "numbers": numbers,
            "fishing_mortality": jnp.outer(rates.f, rates.selectivity),
            **spread,
        }

    def variances(self, params: Named, data: Tables, delta: Named) -> Named:
        if not self.process_error:
            sd = self.derived(params, data)["catch_sd"]
            own = {"rss": jnp.array(jnp.nan), "catch_sd": sd**2 / (2 * data.observed.sum())}
            return {name: own.get(name, variance) for name, variance in delta.items()}
        covariance = (
            data.typical**2 * population.filtered(params, *self._stock(params, data), data).covariance
        )
        own = {name: covariance @ each @ each for name, each in self._totals(data).items()}
        own["numbers"] = jnp.diagonal(covariance, axis1=1, axis2=2)
        return {name: variance + own.get(name, 0.0) for name, variance in delta.items()}

    def simulate(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        """Only the years fitted. Catches can be negative, as in the paper's simulation."""
        tables, keys = self.prepare(data), jax.random.split(key, 4)
        rates, numbers = self._stock(params, tables)
        drawn = self.draw_auxiliary(
            params, tables.data, self._indices(params, tables, rates, numbers), keys[0]
        )
        sd = params["catch_sd"] if self.process_error else self.derived(params, tables)["catch_sd"]
        if self.process_error:
            shocks = params["process_cv"] * numbers[1:] * jax.random.normal(keys[1], numbers[1:].shape)
            numbers = numbers + population.project(rates, 0 * numbers[0], shocks)
        noise = ratio(sd * jax.random.normal(keys[2], numbers.shape), tables.precision)
        drawn = self._with_catch(drawn, tables, rates.exploitation * numbers + noise)
        if (aged := drawn.length_at_age) is not None:
            scatter = aged.sd / np.sqrt(self.weight("length_at_age") or 1.0)
            length = self._length_at_age(params, aged.age) + scatter * jax.random.normal(
                keys[3], aged.sd.shape
            )
            drawn = drawn.replace(length_at_age=eqx.tree_at(lambda a: a.length, aged, length))
        return drawn

    def _with_catch(self, data: LengthData, tables: Tables, catch: Grid) -> LengthData:
        # A class with no weight is not fitted, but in the first period it still sets the first numbers.
        first = tables.observed.any(1) & (np.arange(len(catch)) == 0) & (self.initial == "catch")
        kept = tables.observed | first[:, None]
        return data.replace(catch=jnp.where(kept, catch, jnp.nan), catch_samples=None)

    def resample(self, params: Named, data: LengthData, key: PRNGKeyArray) -> LengthData:
        """Each class draws from its own residuals. Lengths at age stay as they are."""
        if self.process_error:
            raise NotApplicable("residuals cannot be resampled where there is process error.")
        tables, keys = self.prepare(data), jax.random.split(key)
        rates, numbers = self._stock(params, tables)
        indices, predicted = self._indices(params, tables, rates, numbers), rates.exploitation * numbers
        errors = resampled(keys[0], (tables.catch - predicted).T, tables.observed.T).T
        drawn = self.resample_auxiliary(params, tables.data, indices, keys[1])
        return self._with_catch(drawn, tables, predicted + errors)

    def for_refits(self, data: LengthData) -> LengthData:
        data = super().for_refits(data)
        return data.replace(catch=raised_catch(data), catch_samples=None)

    def forecast(self, params: Named, data: Tables) -> tuple[Quantity, Array, Array]:
        """Only of a survey: effort and the recruitment index follow their own year's parameter."""
        seen, recruits = self.seen_recruits(data), params["recruitment"]
        usual = params | {"recruitment": jnp.where(seen, recruits, recruits.mean(where=seen))}
        labels, observed, predicted, _ = self.fitted(usual, data)
        return labels, observed, jnp.where(np.array(labels.axes[0]["fleet"]) == "survey", predicted, jnp.nan)

    def life(self, params: Named, data: Tables) -> Life:
        return length_life(self, params, self.derived(params, data), data, self._totals(data))

    def for_life(self, data: LengthData, replicate: LengthData) -> LengthData:
        """The first catch spreads the first numbers over the classes."""
        return data.replace(catch=jnp.asarray(data.catch).at[0].set(jnp.asarray(replicate.catch)[0]))

    def fitted(self, params: Named, data: Tables) -> Fitted:
        """With process error, a prediction is the filter's forecast from the periods before."""
        rates, numbers = self._stock(params, data)
        indices = self._indices(params, data, rates, numbers)
        if self.process_error:
            numbers = numbers + data.typical * population.filtered(params, rates, numbers, data).forecast
        predicted = rates.exploitation * numbers
        errors = data.precision * (data.catch - predicted)
        catch = Fitted(
            Quantity((data.periods.labels(), {"length": data.lengths.round(9).tolist()})),
            jnp.where(data.observed, data.catch, jnp.nan),
            predicted,
            ratio(errors, jnp.sqrt((errors**2).sum() / data.observed.sum())),
        )
        parts = {"catch": catch} | self.fit_auxiliary(params, data.data, indices)
        if (aged := data.data.length_at_age) is not None:
            parts["length_at_age"] = normal_fit(aged.length, self._length_at_age(params, aged.age), aged.sd)
        return side_by_side(parts)

    def describe(self, data: LengthData) -> dict[str, Quantity]:
        periods, edges = periods_of(data.during(self.years)), np.array(data.edges)
        time, length = periods.labels(), {"length": midpoints(edges).round(9).tolist()}
        scalars = ("selectivity_l50", "selectivity_width", "selectivity_peak", "selectivity_slope")
        return {
            **self.describe_growth(edges),
            **dict.fromkeys((*scalars, "recruit_length", "recruit_length_sd"), Quantity()),
            "recruit_age": Quantity(positive=False),
            "initial_numbers": Quantity((length,) if self.initial == "free" else ()),
            "catchability": Quantity(
                ({"fleet": [name for name in INDICES if getattr(data, name) is not None]},)
            ),
            **dict.fromkeys(("process_cv", "catch_sd", "rss"), Quantity()),
            "recruitment": Quantity((periods.labels(slice(1, None)),)),
            **dict.fromkeys(("f", "fbar", "abundance", "biomass", "ssb"), Quantity((time,))),
            **dict.fromkeys(("selectivity", "recruit_share"), Quantity((length,))),
            **dict.fromkeys(("numbers", "fishing_mortality"), Quantity((time, length))),
        }

    def annotate(self, data: LengthData) -> dict[str, dict[tuple[int, ...], str]]:
        source = np.asarray(self.prepare(data).f_from)
        filled = np.flatnonzero(np.diagonal(source) != 1)
        return {
            "f": {
                (int(i),): "the mean of its neighbours" if source[i].any() else "no fishing" for i in filled
            }
        }

    def outline(self, data: LengthData) -> list[str]:
        edges, periods = data.edges, periods_of(data.during(self.years))
        return [
            f"{len(periods)} periods, {len(edges) - 1} classes over {edges[0]:g}-{edges[-1]:g}; "
            f"{self.growth} growth, "
            f"{self.selectivity} selectivity. Rates are a year."
        ]
