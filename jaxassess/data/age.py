"""A stock's catches at age, its biology and its surveys."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.fishery.catch_fleet import BY_FLEET, CatchFleet, check_listed, distinct_fleets, totals
from jaxassess.data.fishery.recaptures import Recaptures
from jaxassess.data.origin import Origin, Sourced
from jaxassess.data.series import CatchSeries
from jaxassess.data.survey import Survey
from jaxassess.data.traced import filled, stand_in
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, unknown
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.table import Table, as_table, is_labelled

Grid = Float[Array, "year age"]
SHARES = ("maturity", "f_before_spawning", "m_before_spawning", "landed_fraction")
LANDED = ("landed_fraction", "landings_weight", "discards_weight")
WEIGHTS = ("stock_weight", "catch_weight", "spawning_weight")
TABLES = ("catch", "natural_mortality", *WEIGHTS, *SHARES[:3], *LANDED)
_MOST_LATER_YEARS = 20


class AgeData(Sourced):
    """Tables by year and age, all on the catch's labels. NaN is a missing value.

    Give pandas tables (wide or long), which are aligned by label, or arrays with `years` and `ages`.
    Any table but the catch may be one number, or one row by age. Biomass needs `stock_weight`, and SSB
    `maturity` too; `spawning_weight` takes the stock weight's place in SSB. `landed_fraction` is the share of
    the catch numbers that is landed, and with `landings_weight` and `discards_weight` it parts the yield.

    With `catch_fleets`, `catch` is their total, and is worked out if it is None. A model with one catch fleet
    reads that total. `recaptures` are those of tagged fish.
    """

    years: range = eqx.field(static=True)
    ages: range = eqx.field(static=True)
    catch: Grid
    natural_mortality: Grid
    stock_weight: Grid | None
    catch_weight: Grid | None
    spawning_weight: Grid | None
    maturity: Grid | None
    f_before_spawning: Grid
    m_before_spawning: Grid
    surveys: tuple[Survey, ...]
    landed_fraction: Grid | None
    landings_weight: Grid | None
    discards_weight: Grid | None
    catch_series: tuple[CatchSeries, ...]  # an ASAP file's own parts of the catch
    catch_fleets: tuple[CatchFleet, ...]
    recaptures: Recaptures | None

    def __init__(
        self,
        catch: Any,
        natural_mortality: Any,
        *,
        surveys: Sequence[Survey] = (),
        years: Iterable[int] | None = None,
        ages: Iterable[int] | None = None,
        stock_weight: Any = None,
        catch_weight: Any = None,
        spawning_weight: Any = None,
        maturity: Any = None,
        f_before_spawning: Any = 0.0,
        m_before_spawning: Any = 0.0,
        landed_fraction: Any = None,
        landings_weight: Any = None,
        discards_weight: Any = None,
        catch_series: Sequence[CatchSeries] = (),
        catch_fleets: Sequence[CatchFleet] = (),
        recaptures: Recaptures | None = None,
        origin: Origin | None = None,
    ) -> None:
        catch_fleets = distinct_fleets(catch_fleets)
        if catch is None and catch_fleets:
            catch = (whole := totals(catch_fleets))["catch"]
            catch_weight = whole.get("catch_weight") if catch_weight is None else catch_weight
        given = {name: value for name, value in locals().items() if name in TABLES}
        years, ages = (None if labels is None else list(labels) for labels in (years, ages))
        catches = as_table(stand_in(catch), "catch", years, ages)
        catches.check_labels(years, ages)
        self.years, self.ages = catches.spanned()
        if years is None or ages is None:  # an array beside a labelled catch follows the order of its labels
            years, ages = self.years, self.ages
            if list(catches.years or ()) != list(years) or list(catches.ages or ()) != list(ages):
                years = ages = None
        origin = origin or Origin()
        if isinstance(catch, Table):
            self.years = _until_last_catch(catches, catch_fleets, catch_series)
        sources, later = {}, {}
        for name, value in given.items():
            if value is None and name not in (*WEIGHTS, "maturity", *LANDED):
                raise InputError(f"{name} is required. Give a number, a row by age or a table.")
            if value is not None:
                table = as_table(stand_in(value), name, years, ages)
                checked, sources[name] = self._checked(name, table)
                if is_concrete(value) and (rows := self._later(table)):
                    later[name] = rows
                value = filled(checked, value)
            setattr(self, name, value)
        self.surveys = _distinct_surveys(surveys)
        self.catch_series = tuple(catch_series)
        self.catch_fleets = tuple(fleet.on(self.years, self.ages) for fleet in catch_fleets)
        self.recaptures = _recaptures(recaptures)
        self.origin = replace(
            origin,
            sources=sources | dict(origin.sources),
            plus=origin.plus or catches.plus,
            later=later | dict(origin.later or {}),
        )

    def _later(self, table: Table) -> dict[str, list[float]]:
        years = range(self.years[-1], min(max(table.years or [0]) + 1, self.years.stop + _MOST_LATER_YEARS))
        if len(years) < 2:
            return {}
        rows = table.on(years, self.ages, gaps=True).values
        rows = np.where(np.isfinite(rows) & (rows >= 0), rows, np.nan)
        return dict(zip(map(str, years), rows.tolist(), strict=True))

    def _checked(self, name: str, table: Any) -> tuple[Any, str]:
        table = table.on(self.years, self.ages).without_codes()
        table.refuse(np.isinf(table.values), "is not finite. Write NA if it is not known.")
        what = name.replace("_", " ")
        table.refuse(table.values < 0, f"is a negative {what}. Correct it, or write NA if it is not known.")
        if name in SHARES:
            table.refuse(table.values > 1 + 1e-6, f"is above 1. Give {what} as a proportion, from 0 to 1.")
        return table.values, table.source

    def replace(self, **changes: Any) -> "AgeData":
        """A copy with other tables, `surveys` or `recaptures`. It works under `jit`, `vmap` and `grad`.

        A table with a third, leading axis makes the copy a batch, with one replicate for each. Any catch
        fleets keep their shares of a new `catch`; give `catch_fleets=[]` to drop them.
        """
        new = changed(self)
        shape = len(self.years), len(self.ages)
        for name, value in changes.items():
            if name == "surveys":
                value = _distinct_surveys(value)
            elif name == "recaptures":
                value = _recaptures(value)
            elif name == "catch_fleets":
                value = tuple(fleet.on(self.years, self.ages) for fleet in distinct_fleets(value))
            elif name not in TABLES:
                raise unknown("table", name, [*TABLES, "surveys", "catch_fleets", "recaptures"])
            elif is_labelled(value) or (
                is_concrete(value) and (isinstance(value, list) or np.ndim(value) < 3)
            ):
                with jax.core.eval_context():
                    value = filled(
                        self._checked(name, as_table(value, name, self.years, self.ages))[0], value
                    )
            elif jnp.shape(value)[-2:] in ((), shape[1:], shape, (shape[0], 1)):
                value = jnp.broadcast_to(jnp.asarray(value, dtype=float), (*jnp.shape(value)[:-2], *shape))
            else:
                raise InputError(
                    f"{name}: give a number, {shape[1]} values by age, or a table of shape {shape}."
                )
            object.__setattr__(new, name, value)
            if name in BY_FLEET and "catch_fleets" not in changes:
                fleets = (fleet.following(name, getattr(self, name), value) for fleet in new.catch_fleets)
                object.__setattr__(new, "catch_fleets", tuple(fleets))
        sources = {name: source for name, source in self.origin.sources.items() if name not in changes}
        later = self.origin.later and {
            name: rows for name, rows in self.origin.later.items() if name not in changes
        }
        object.__setattr__(new, "origin", replace(self.origin, sources=sources, later=later))
        new = new.without_notes(*(f"{self.source(name)}: {name} is " for name in changes))
        return _with_one_batch_axis(new)


def _until_last_catch(catches: Table, fleets: Sequence[CatchFleet], series: Sequence[CatchSeries]) -> range:
    """A file's last rows may only hold a place for the year of the latest survey."""
    years, ages = catches.spanned()
    known = [catches.on(years, ages).values >= 0, *(np.asarray(f.on(years, ages).catch) > 0 for f in fleets)]
    known += [np.asarray(one.on(years).total) > 0 for one in series if one.total is not None]  # with no ages
    observed = np.flatnonzero(np.hstack(known).any(1))
    if not len(observed) or observed[-1] == len(years) - 1:
        return years
    kept = years[: observed[-1] + 1]
    caution(f"{catches.source}: no catch is given after {kept[-1]}, so that is the last catch year.")
    return kept


def years_before_totals(data: AgeData) -> list[int] | None:
    """The first and last year with ages, where an ASAP file ends with years that have only a total catch."""
    aged = np.array(data.years)[~np.isnan(data.catch).all(1)].tolist()
    return [data.years[0], aged[-1]] if aged and aged[-1] < data.years[-1] else None


def weight_in_ssb(data: AgeData) -> Grid | None:
    return data.stock_weight if data.spawning_weight is None else data.spawning_weight


def of_fleet(data: AgeData, fleet: CatchFleet) -> AgeData:
    """The stock, with this fleet's tables in place of the total's."""
    return changed(data, **fleet.tables(), catch_fleets=())


def _recaptures(given: Any) -> Recaptures | None:
    if not isinstance(given, Recaptures | None):
        raise InputError("recaptures must be a ja.Recaptures.")
    return given


def _distinct_surveys(surveys: Sequence[Survey]) -> tuple[Survey, ...]:
    check_listed(surveys, Survey, "surveys", "Leave some out.")
    return tuple(surveys)


def _with_one_batch_axis(data: AgeData) -> AgeData:
    leading = {leaf.shape[:-2] for leaf in jax.tree.leaves(data)}
    if len(leading) == 1:
        return data
    if len(leading - {()}) > 1:
        raise InputError(f"the tables hold different numbers of replicates: {sorted(leading - {()})}.")
    spread = np.broadcast_to if is_concrete(data) else jnp.broadcast_to
    return jax.tree.map(lambda leaf: spread(leaf, (*max(leading), *leaf.shape[-2:])), data)
