"""A stock's catches and samples by length, its indices, tags and biology."""

import reprlib
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from jaxassess.data import length_biology as biology
from jaxassess.data.length_alignment import OwnClasses, align, labelled
from jaxassess.data.length_names import (
    AMOUNTS,
    BIOLOGY,
    BY_CLASS,
    CONTENTS,
    INDICES,
    check_names,
    kind_of,
    of_kinds,
)
from jaxassess.data.length_tables import Index, LengthAtAge, Tags
from jaxassess.data.origin import Origin, Sourced
from jaxassess.data.periods import Periods
from jaxassess.data.traced import as_array, traceable
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, check_known, placed
from jaxassess.parsing import length_tables as tables
from jaxassess.parsing.numerals import as_scalar
from jaxassess.parsing.remarks import remarks
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.series import INDEX_KEYS, SERIES_KEYS

Grid = Float[Array, "period length"]
Series = Float[Array, " period"]
_TABLES = (Mapping, pd.DataFrame, pd.Series)


class LengthData(Sourced):
    """Any of these tables, on common periods and classes. NaN is a missing value.

    Each is a pandas table, or a dict of `table` and the keys that a TOML run would give for its file. Arrays
    need `years`, and those by class `edges`. Further series have names such as `cpue_early` and
    `survey_trawl`, and their length samples such as `survey_trawl_samples`.
    """

    periods: Periods | None = eqx.field(static=True)
    edges: tuple[float, ...] = eqx.field(static=True)
    # The edges of each table that has wider classes than these, or a plus class, whose last edge is infinite.
    # Such a class's number is in the first of the columns that it covers, and the others are missing.
    own_classes: OwnClasses = eqx.field(static=True)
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
        check_names(given)
        one_limit = (
            given.pop("size_limit") if isinstance(as_scalar(given.get("size_limit")), int | float) else None
        )
        keys: dict[str, tuple[str, ...]] = dict.fromkeys(BY_CLASS, tables.BY_CLASS_KEYS)
        keys |= dict.fromkeys(AMOUNTS, SERIES_KEYS)
        keys |= dict.fromkeys(INDICES, INDEX_KEYS)
        keys |= {"tags": tuple(tables.TAG_COLUMNS), "length_at_age": tables.AGED_KEYS}
        tabled = [name for name in biology.CURVES if isinstance(given.get(name), _TABLES)]
        keys |= dict.fromkeys(tabled, tables.BIOLOGY_KEYS)
        rows = {
            name: Rows.of(labelled(name, value, years, edges), name, keys[kind_of(name)])
            for name, value in given.items()
            if kind_of(name) in keys
        }
        if not {*BY_CLASS, "landings", "tags"} & set(map(kind_of, rows)):
            raise InputError("length data need a catch, length samples, landings or tags. Add one.")
        with remarks(only_cautions=True) as made:
            self.periods, self.edges, self.own_classes, found = align(rows)
            if "tags" in rows:
                found["tags"] = Tags(**tables.tags_of(rows["tags"]))
            if "length_at_age" in rows:
                found["length_at_age"] = LengthAtAge(*tables.length_at_age_of(rows["length_at_age"]))
            given |= {name: tables.by_length(rows[name], name, np.array(self.edges)) for name in tabled}
        if one_limit is not None:
            found["size_limit"] = np.full(len(self.periods or ()), _numbers("size_limit", one_limit))
        for name in (name for name in BIOLOGY if name in given):
            with placed(rows[name].source) if name in rows else nullcontext():
                found[name] = self._biology(name, given[name])
        found = jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=float), found)
        for name in CONTENTS:
            setattr(self, name, found.pop(name, None))
        self.named = found
        sources = {name: table.source for name, table in rows.items()}
        self.origin = (origin or Origin()).noted(*made.cautions, **sources)

    @classmethod
    def assemble(
        cls, periods: Periods | None, edges: Any, origin: Origin | None = None, **contents: Any
    ) -> Self:
        """From aligned arrays, unchecked: for simulators, which run under `jit`, and for stored data."""
        labels = {"periods": periods, "edges": tuple(map(float, edges)), "own_classes": ()}
        named = {name: table for name, table in contents.items() if kind_of(name) != name}
        return cls._unchecked(origin, labels | contents | {"named": named})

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
            wrong, wanted = (
                jnp.shape(value) not in shapes,
                f"one number, {classes} by class, or {periods} rows of those",
            )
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
        """A copy with other arrays of the same shapes, or None. It works under `jit`, `vmap` and `grad`.

        A dict changes some columns of a table, as in `cpue={"cv": 0.2}` or `tags={"increment": grown}`.
        """
        check_names(changes)
        new = changed(self)
        for name, value in changes.items():
            if value is not None and not isinstance(value, Index | Tags | LengthAtAge):
                value = self._replacement(name, value)
            if kind_of(name) != name:
                named = new.named | {name: value}
                name, value = "named", {key: table for key, table in named.items() if table is not None}
            object.__setattr__(new, name, value)
        return new

    def _replacement(self, name: str, value: Any) -> Any:
        if name in BIOLOGY:
            return jnp.asarray(self._biology(name, value), dtype=float)
        shape = (len(self.periods or ()), len(self.edges) - 1)[: 1 + (kind_of(name) in BY_CLASS)]
        if kind_of(name) in (*BY_CLASS, *AMOUNTS):
            return as_array(name, value, shape, "ja.LengthData", broadcast=name == "size_limit")
        old = getattr(self, name, None)
        if old is None or not isinstance(value, Mapping) and not isinstance(old, Index):
            raise InputError(f"{name}: change columns that it has by a dict, or build a new ja.LengthData.")
        known = {key: own.shape for key, own in vars(old).items() if own is not None}
        for key, column in (value if isinstance(value, Mapping) else {"value": value}).items():
            check_known(f"column of {name}:", [key], known)
            old = replace(old, **{key: as_array(name, column, known[key], "ja.LengthData", key != "value")})
        return old

    def during(self, years: tuple[int, int] | None) -> Self:
        """Only the periods that start in [first, last]."""
        if years is None or self.periods is None:
            return self
        part = self.periods.window(years)
        cut = [*BY_CLASS, *AMOUNTS, *INDICES]
        if self.natural_mortality is not None and self.natural_mortality.ndim == 2:
            cut.append("natural_mortality")
        contents = self.tables() | jax.tree.map(lambda leaf: leaf[part], self.tables(cut))
        return self.assemble(
            periods_of(self, years), self.edges, self.origin, own_classes=self.own_classes, **contents
        )

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of these tables that the data have."""
        return [name for name in names if getattr(self, name, None) is not None]

    def edges_of(self, name: str) -> Float[np.ndarray, " edge"]:
        """Those of one table's classes. A plus class ends at infinity."""
        return np.array(dict(self.own_classes).get(name, self.edges))

    @property
    def plus(self) -> list[str]:
        """The tables that end with a plus class."""
        return self.among(name for name, own in self.own_classes if np.isinf(own[-1]))

    def columns(self, name: str, lengths: Float[np.ndarray, " length"]) -> Int[np.ndarray, " length"]:
        """Where a table counts animals of these lengths: -1 if too short, and the last if too long."""
        lower = self.edges_of(name)[:-1]
        return np.append(-1, np.searchsorted(self.edges, lower))[np.searchsorted(lower, lengths, "right")]

    def lengths_of(self, name: str) -> Float[np.ndarray, " length"]:
        """For each column, the middle of this table's class that starts there, or else its own."""
        own, lengths = self.edges_of(name), midpoints(np.array(self.edges))
        closed = own[np.isfinite(own)]
        lengths[self.columns(name, closed[:-1])] = midpoints(closed)
        return lengths

    def mortality(self, lengths: Float[np.ndarray, " length"]) -> Float[Array, "..."] | None:
        """M at these lengths. Beyond the classes it is the nearest one's."""
        if (m := self.natural_mortality) is None or not m.ndim:
            return m
        return m[..., np.searchsorted(self.edges[1:-1], lengths)]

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
        value = traceable(value)
    if is_concrete(value) and not np.all(np.isfinite(value) & (value >= 0)):
        raise InputError(f"{name} cannot be negative or infinite. Correct it.")
    return value
