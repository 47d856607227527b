"""A stock's catches and samples by length, its indices, tags and biology."""

import copy
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.data.length_tables import Index, LengthAtAge, Tags
from jaxassess.data.origin import Origin, Sourced
from jaxassess.data.periods import Periods
from jaxassess.dynamics.selectivity import logistic
from jaxassess.engine.parameters import as_numbers, is_concrete
from jaxassess.errors import InputError, placed, unknown
from jaxassess.parsing import length_tables as tables
from jaxassess.parsing.classes import as_edges, joined
from jaxassess.parsing.rows import Rows

Grid = Float[Array, "period length"]
Series = Float[Array, " period"]
BY_CLASS = ("catch", "catch_samples", "survey_samples")
AMOUNTS = ("landings", "size_limit")
INDICES = ("effort", "cpue", "survey", "recruitment_index")
BIOLOGY = ("natural_mortality", "length_weight", "maturity")
CONTENTS = (*BY_CLASS, *AMOUNTS, *INDICES, "tags", "length_at_age", *BIOLOGY)
USUAL_CV = 0.25


class LengthData(Sourced):
    """Any of these tables, on common periods and classes. NaN is a missing value.

    Each is a pandas table, or a dict of `table` and the keys that a TOML run would give for its file. Arrays
    need `years`, and those by class `edges`.
    """

    periods: Periods | None = eqx.field(static=True)
    edges: tuple[float, ...] = eqx.field(static=True)
    catch: Grid | None  # numbers, raised to the whole catch
    catch_samples: Grid | None  # numbers measured
    survey_samples: Grid | None
    landings: Series | None  # in weight
    size_limit: Series | None
    effort: Index | None
    cpue: Index | None
    survey: Index | None
    recruitment_index: Index | None
    tags: Tags | None
    length_at_age: LengthAtAge | None
    natural_mortality: Float[Array, "..."] | None  # a year: one number, a row by class, or a grid
    length_weight: Float[Array, " 2"] | None  # a and b of weight = a length^b
    maturity: Float[Array, " 2"] | None  # the lengths at which 50% and 95% are mature

    def __init__(
        self,
        catch: Any = None,
        natural_mortality: Any = None,
        *,
        years: Any = None,
        edges: Any = None,
        origin: Origin | None = None,
        **others: Any,
    ) -> None:
        given = {"catch": catch, "natural_mortality": natural_mortality, **others}
        given = {name: value for name, value in given.items() if value is not None}
        for name in given:
            if name not in CONTENTS:
                raise unknown("table", name, CONTENTS)
        one_limit = given.pop("size_limit") if isinstance(given.get("size_limit"), int | float) else None
        keys: dict[str, tuple[str, ...]] = dict.fromkeys(BY_CLASS, tables.BY_CLASS_KEYS)
        keys |= dict.fromkeys(AMOUNTS, tables.SERIES_KEYS)
        keys |= dict.fromkeys(INDICES, (*tables.SERIES_KEYS, "cv"))
        keys |= {"tags": tables.TAG_KEYS, "length_at_age": tables.AGED_KEYS}
        rows = {
            name: Rows.of(_labelled(name, value, years, edges), name, keys[name])
            for name, value in given.items()
            if name in keys
        }
        if not {*BY_CLASS, "landings", "tags"} & set(rows):
            raise InputError("length data need a catch, length samples, landings or tags. Add one.")
        self.periods, self.edges, found, notes = _align(rows)
        if "tags" in rows:
            columns, more = tables.tags_of(rows["tags"])
            found["tags"] = Tags(**columns)
            notes += more
        if "length_at_age" in rows:
            found["length_at_age"] = LengthAtAge(*tables.length_at_age_of(rows["length_at_age"]))
        if one_limit is not None:
            found["size_limit"] = np.full(len(self.periods or ()), _numbers("size_limit", one_limit))
        found |= {name: self._biology(name, given[name]) for name in BIOLOGY if name in given}
        for name in CONTENTS:
            setattr(self, name, jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), found.get(name)))
        origin = origin or Origin()
        sources = dict(origin.sources) | {name: table.source for name, table in rows.items()}
        self.origin = replace(origin, sources=sources, notes=(*origin.notes, *notes))

    @classmethod
    def assemble(
        cls, periods: Periods | None, edges: Any, origin: Origin | None = None, **contents: Any
    ) -> Self:
        """From aligned arrays, unchecked: for simulators, which run under `jit`, and for stored data."""
        new = object.__new__(cls)
        labels = {"periods": periods, "edges": tuple(map(float, edges)), "origin": origin or Origin()}
        for field in fields(cls):
            object.__setattr__(new, field.name, (labels | contents).get(field.name))
        return new

    def _biology(self, name: str, value: Any) -> Any:
        classes, periods = len(self.edges) - 1, len(self.periods or ())
        shapes: Any
        shapes, wanted = {
            "natural_mortality": ([(), (classes,), (periods, classes)], f"one number, or {classes} by class"),
            "length_weight": ([(2,)], "[a, b] of weight = a length^b"),
            "maturity": ([(2,)], "the lengths at which 50% and 95% are mature, as in [91, 105]"),
        }[name]
        value = _numbers(name, value)
        wrong = jnp.shape(value) not in shapes
        if not wrong and is_concrete(value) and name != "natural_mortality":
            wrong = value.min() <= 0 or (name == "maturity" and value[1] <= value[0])
        if wrong:
            raise InputError(f"{name} cannot be {reprlib.repr(np.asarray(value).tolist())}. Give {wanted}.")
        return value

    def replace(self, **changes: Any) -> Self:
        """A copy with other arrays of the same shapes, or None. It works under `jit`, `vmap` and `grad`."""
        new = copy.copy(self)
        for name, value in changes.items():
            if name not in CONTENTS:
                raise unknown("table", name, CONTENTS)
            if value is not None and name in BIOLOGY:
                value = jnp.asarray(self._biology(name, value), dtype=float)
            elif value is not None and not isinstance(value, Index | Tags | LengthAtAge):
                old = getattr(self, name)
                shape = (len(self.periods or ()), len(self.edges) - 1)[: 1 + (name in BY_CLASS)]
                if (
                    isinstance(value, pd.Series | pd.DataFrame)
                    or jnp.shape(value) != shape
                    or (name not in (*BY_CLASS, *AMOUNTS) and not isinstance(old, Index))
                ):
                    raise InputError(f"{name}: give an array of shape {shape}, or build a new ja.LengthData.")
                value = jnp.asarray(value, dtype=float)
                value = Index(value, old.cv) if name in INDICES else value
            object.__setattr__(new, name, value)
        return new

    def during(self, years: tuple[int, int] | None) -> Self:
        """Only the periods that start in [first, last]."""
        if years is None or self.periods is None:
            return self
        part = self.periods.window(years)
        cut = [*BY_CLASS, *AMOUNTS, *INDICES]
        if self.natural_mortality is not None and self.natural_mortality.ndim == 2:
            cut.append("natural_mortality")
        contents = {name: getattr(self, name) for name in CONTENTS}
        contents |= jax.tree.map(lambda leaf: leaf[part], {name: contents[name] for name in cut})
        return self.assemble(periods_of(self, years), self.edges, self.origin, **contents)

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of these tables that the data have."""
        return [name for name in names if getattr(self, name) is not None]

    def weight(self, length: Float[np.ndarray, " length"]) -> Float[Array, " length"] | None:
        return None if self.length_weight is None else self.length_weight[0] * length ** self.length_weight[1]

    def mature(self, length: Float[np.ndarray, " length"]) -> Float[Array, " length"]:
        """The share that is mature, which is 1 where maturity is not given."""
        if self.maturity is None:
            return jnp.ones(len(length))
        return logistic(length, self.maturity[0], self.maturity[1] - self.maturity[0])


def periods_of(data: LengthData, years: tuple[int, int] | None = None) -> Periods:
    """Those that start in [first, last], or all."""
    assert data.periods is not None  # a model's `check` refuses data without them
    part = data.periods.window(years) if years else slice(0, len(data.periods))
    return Periods(data.periods.step, data.periods.bounds[part.start : part.stop + 1])


def _numbers(name: str, value: Any) -> Any:
    with placed(name):
        value = as_numbers(value)
    if is_concrete(value) and not np.all(np.isfinite(value) & (value >= 0)):
        raise InputError(f"{name} cannot be negative or infinite. Correct it.")
    return value


def _labelled(name: str, given: Any, years: Any, edges: Any) -> Any:
    """An array as a table with the labels that were given beside it."""
    table = given.get("table") if isinstance(given, Mapping) else given
    keys = dict(given) if isinstance(given, Mapping) else {}
    if name in BY_CLASS and edges is not None:
        keys["edges"] = edges
    if isinstance(table, np.ndarray | jax.Array | list) and name in (*BY_CLASS, *AMOUNTS, *INDICES):
        columns = (
            [f"{edge:.9f}" for edge in as_edges(keys.get("edges"))[:-1]] if name in BY_CLASS else ["value"]
        )
        try:
            table = pd.DataFrame(
                np.ma.filled(np.ma.asarray(table, dtype=float), np.nan),
                pd.Index(list(years), name="year"),
                columns,
            )
        except (TypeError, ValueError):
            raise InputError(
                f"{name}: give years, and an array with {len(columns)} numbers for each."
            ) from None
    return keys | {"table": table}


def _align(rows: Mapping[str, Rows]) -> tuple[Periods | None, tuple[float, ...], dict[str, Any], list[str]]:
    """The periods are those of the tables by class and of the landings."""
    grids = {name: tables.by_period_and_class(rows[name]) for name in BY_CLASS if name in rows}
    series = {name: tables.by_period(rows[name], name) for name in (*AMOUNTS, *INDICES) if name in rows}
    leading = {
        f"{rows[n].source} ({n})": t[0] for n, t in (grids | series).items() if n in (*BY_CLASS, "landings")
    }
    if not leading:
        if series:
            raise InputError(
                f"{next(iter(series))} needs a catch, length samples or landings beside it. Add one."
            )
        return None, (), {}, []
    periods = Periods.covering(leading)
    edges = (
        joined({rows[name].source: cells.edges for name, (_, cells) in grids.items()})
        if grids
        else np.zeros(0)
    )
    found: dict[str, Any] = {}
    notes = [note for _, cells in grids.values() for note in cells.notes]
    for name, (times, cells) in grids.items():
        found[name] = np.full((len(periods), len(edges) - 1), np.nan)
        first = np.searchsorted(edges, cells.edges[0])
        found[name][periods.find(times, rows[name].source), first : first + cells.values.shape[1]] = (
            cells.values
        )
    for name, (times, values, cv) in series.items():
        source, at = rows[name].source, periods.find(times, rows[name].source)
        aligned = np.full((2, len(periods)), np.nan)
        aligned[:, at[at >= 0]] = np.array([values, np.full(len(at), USUAL_CV) if cv is None else cv])[
            :, at >= 0
        ]
        span = f"{periods.name(0)} to {periods.name(len(periods) - 1)}"
        if np.isnan(aligned[0]).all():
            raise InputError(f"{source}: {name} has no value from {span}. Check its years, or leave it out.")
        if outside := int(((at < 0) & np.isfinite(values)).sum()):
            notes.append(f"{source}: {outside} values of {name} lie outside {span}, and are left out.")
        if name in INDICES and cv is None:
            notes.append(
                f"{source}: {name} has no cv, so {USUAL_CV} is assumed. Give cv, as a number or a column."
            )
        found[name] = Index(*aligned) if name in INDICES else aligned[0]
    return periods, tuple(edges.tolist()), found, notes
