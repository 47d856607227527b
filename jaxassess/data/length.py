"""A stock's catches and samples by length, its indices, tags and biology."""

import copy
import reprlib
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import fields, replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.data import length_biology as biology
from jaxassess.data.length_names import AMOUNTS, BIOLOGY, BY_CLASS, CONTENTS, INDICES, kind_of, of_kinds
from jaxassess.data.length_tables import Index, LengthAtAge, Tags
from jaxassess.data.origin import Origin, Sourced
from jaxassess.data.periods import Periods
from jaxassess.engine.parameters import as_numbers, is_concrete
from jaxassess.errors import InputError, placed, unknown
from jaxassess.parsing import length_tables as tables
from jaxassess.parsing.classes import as_edges, joined
from jaxassess.parsing.rows import Rows

Grid = Float[Array, "period length"]
Series = Float[Array, " period"]
USUAL_CV = 0.25
_TABLES = (Mapping, pd.DataFrame, pd.Series)


class LengthData(Sourced):
    """Any of these tables, on common periods and classes. NaN is a missing value.

    Each is a pandas table, or a dict of `table` and the keys that a TOML run would give for its file. Arrays
    need `years`, and those by class `edges`. Further series have names such as `cpue_early` and
    `survey_trawl`, and their length samples such as `survey_trawl_samples`.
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
    length_weight: Float[Array, "... 2"] | None  # a and b of weight = a length^b, or rows by length
    maturity: Float[Array, "... 2"] | None  # the lengths at which 50% and 95% are mature, or such rows
    named: dict[str, Index | Grid]  # the further series and their samples, which are attributes too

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
            if kind_of(name) not in CONTENTS:
                raise unknown("table", name, CONTENTS)
        one_limit = given.pop("size_limit") if isinstance(given.get("size_limit"), int | float) else None
        keys: dict[str, tuple[str, ...]] = dict.fromkeys(BY_CLASS, tables.BY_CLASS_KEYS)
        keys |= dict.fromkeys(AMOUNTS, tables.SERIES_KEYS)
        keys |= dict.fromkeys(INDICES, (*tables.SERIES_KEYS, "cv"))
        keys |= {"tags": tables.TAG_KEYS, "length_at_age": tables.AGED_KEYS}
        tabled = [name for name in biology.CURVES if isinstance(given.get(name), _TABLES)]
        keys |= dict.fromkeys(tabled, tables.BIOLOGY_KEYS)
        rows = {
            name: Rows.of(_labelled(name, value, years, edges), name, keys[kind_of(name)])
            for name, value in given.items()
            if kind_of(name) in keys
        }
        if not {*BY_CLASS, "landings", "tags"} & set(map(kind_of, rows)):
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
        for name in tabled:
            given[name], more = tables.by_length(rows[name], name, np.array(self.edges))
            notes += more
        for name in (name for name in BIOLOGY if name in given):
            with placed(rows[name].source) if name in rows else nullcontext():
                found[name] = self._biology(name, given[name])
        found = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), found)
        for name in CONTENTS:
            setattr(self, name, found.pop(name, None))
        self.named = found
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
        contents |= {"named": {n: table for n, table in contents.items() if kind_of(n) != n}}
        for field in fields(cls):
            object.__setattr__(new, field.name, (labels | contents).get(field.name))
        return new

    def __getattr__(self, name: str) -> Any:
        if name in (named := vars(self).get("named", {})):
            return named[name]
        raise AttributeError(f"LengthData has no '{name}'")

    def tables(self, kinds: Iterable[str] = CONTENTS) -> dict[str, Any]:
        """Every table of these kinds that the data have, by name."""
        return {name: getattr(self, name) for name in self.among(of_kinds([*CONTENTS, *self.named], kinds))}

    def _biology(self, name: str, value: Any) -> Any:
        classes, periods = len(self.edges) - 1, len(self.periods or ())
        value, shapes = _numbers(name, value), [(), (classes,), (periods, classes)]
        if name == "natural_mortality":
            wrong, wanted = jnp.shape(value) not in shapes, f"one number, or {classes} by class"
        else:
            curve, wanted = jnp.shape(value) == (2,), f"{biology.CURVES[name]}; or a table by length"
            wrong = not curve and (jnp.shape(value)[1:] != (2,) or len(value) < 2)
            if curve and is_concrete(value):
                wrong = value.min() <= 0 or (name == "maturity" and value[1] <= value[0])
            elif not wrong and is_concrete(value):
                biology.check_table(name, value)
        if wrong:
            raise InputError(f"{name} cannot be {reprlib.repr(np.asarray(value).tolist())}. Give {wanted}.")
        return value

    def replace(self, **changes: Any) -> Self:
        """A copy with other arrays of the same shapes, or None. It works under `jit`, `vmap` and `grad`."""
        new = copy.copy(self)
        for name, value in changes.items():
            if (kind := kind_of(name)) not in CONTENTS:
                raise unknown("table", name, CONTENTS)
            if value is not None and name in BIOLOGY:
                value = jnp.asarray(self._biology(name, value), dtype=float)
            elif value is not None and not isinstance(value, Index | Tags | LengthAtAge):
                old = getattr(self, name, None)
                shape = (len(self.periods or ()), len(self.edges) - 1)[: 1 + (kind in BY_CLASS)]
                if (
                    isinstance(value, pd.Series | pd.DataFrame)
                    or jnp.shape(value) != shape
                    or (kind not in (*BY_CLASS, *AMOUNTS) and not isinstance(old, Index))
                ):
                    raise InputError(f"{name}: give an array of shape {shape}, or build a new ja.LengthData.")
                value = jnp.asarray(value, dtype=float)
                value = Index(value, old.cv) if isinstance(old, Index) else value
            if kind != name:
                named = new.named | {name: value}
                name, value = "named", {key: table for key, table in named.items() if table is not None}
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
        contents = self.tables() | jax.tree.map(lambda leaf: leaf[part], self.tables(cut))
        return self.assemble(periods_of(self, years), self.edges, self.origin, **contents)

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of these tables that the data have."""
        return [name for name in names if getattr(self, name, None) is not None]

    def weight(self, length: Float[np.ndarray, " length"]) -> Float[Array, " length"] | None:
        given = self.length_weight
        return None if given is None else biology.at_length("length_weight", given, length)

    def mature(self, length: Float[np.ndarray, " length"]) -> Float[Array, " length"]:
        """The share that is mature, which is 1 where maturity is not given."""
        given = self.maturity
        return jnp.ones(len(length)) if given is None else biology.at_length("maturity", given, length)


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
    kind = kind_of(name)
    if kind in BY_CLASS and edges is not None:
        keys["edges"] = edges
    if isinstance(table, np.ndarray | jax.Array | list) and kind in (*BY_CLASS, *AMOUNTS, *INDICES):
        columns = (
            [f"{edge:.9f}" for edge in as_edges(keys.get("edges"))[:-1]] if kind in BY_CLASS else ["value"]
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
    grids = {name: tables.by_period_and_class(rows[name]) for name in of_kinds(rows, BY_CLASS)}
    series = {name: tables.by_period(rows[name], name) for name in of_kinds(rows, (*AMOUNTS, *INDICES))}
    leading = {
        f"{rows[n].source} ({n})": t[0] for n, t in (grids | series).items() if n in (*grids, "landings")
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
        if name not in AMOUNTS and cv is None:
            notes.append(
                f"{source}: {name} has no cv, so {USUAL_CV} is assumed. Give cv, as a number or a column."
            )
        found[name] = aligned[0] if name in AMOUNTS else Index(*aligned)
    return periods, tuple(edges.tolist()), found, notes
