"""The tables of length data, put on common periods and classes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxassess.data.length_names import AMOUNTS, BY_CLASS, INDICES, kind_of, of_kinds
from jaxassess.data.length_tables import Index
from jaxassess.data.periods import Periods
from jaxassess.errors import InputError
from jaxassess.parsing.classes import as_edges, joined
from jaxassess.parsing.length_tables import Cells, by_period_and_class
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.rows import Rows
from jaxassess.parsing.series import by_period

USUAL_CV = 0.25
OwnClasses = tuple[tuple[str, tuple[float, ...]], ...]


class Aligned(NamedTuple):
    periods: Periods | None
    edges: tuple[float, ...]
    own_classes: OwnClasses
    tables: dict[str, Any]


def labelled(name: str, given: Any, years: Any, edges: Any) -> Any:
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


def align(rows: Mapping[str, Rows]) -> Aligned:
    """The periods are those of the tables by class and of the landings."""
    grids = {name: by_period_and_class(rows[name], name != "catch") for name in of_kinds(rows, BY_CLASS)}
    series = {
        name: by_period(rows[name], name, rows.get("effort") if kind_of(name) == "cpue" else None)
        for name in of_kinds(rows, (*AMOUNTS, *INDICES))
    }
    leading = {
        f"{rows[n].source} ({n})": t[0] for n, t in (grids | series).items() if n in (*grids, "landings")
    }
    if not leading:
        if series:
            raise InputError(
                f"{next(iter(series))} needs a catch, length samples or landings beside it. Add one."
            )
        return Aligned(None, (), (), {})
    periods = Periods.covering(leading)
    edges = _common_edges({name: cells for name, (_, cells) in grids.items()}, rows)
    found: dict[str, Any] = {}
    for name, (times, cells) in grids.items():
        found[name] = np.full((len(periods), len(edges) - 1), np.nan)
        place = np.ix_(periods.find(times, rows[name].source), np.searchsorted(edges, cells.edges[:-1]))
        found[name][place] = cells.values
    for name, (times, values, cv) in series.items():
        source, at = rows[name].source, periods.find(times, rows[name].source)
        aligned = np.full((2, len(periods)), np.nan)
        aligned[:, at[at >= 0]] = values[at >= 0], np.full(len(at), USUAL_CV if cv is None else cv)[at >= 0]
        span = f"{periods.name(0)} to {periods.name(len(periods) - 1)}"
        if np.isnan(aligned[0]).all():
            raise InputError(f"{source}: {name} has no value from {span}. Check its years, or leave it out.")
        if outside := int(((at < 0) & np.isfinite(values)).sum()):
            caution(f"{source}: {outside} values of {name} lie outside {span}, and are left out.")
        if name not in AMOUNTS and cv is None:
            caution(
                f"{source}: {name} has no cv, so {USUAL_CV} is assumed. Give cv, as a number or a column."
            )
        found[name] = aligned[0] if name in AMOUNTS else Index(*aligned)
    common, own = tuple(edges.tolist()), [(name, _own_edges(c, edges)) for name, (_, c) in grids.items()]
    return Aligned(periods, common, tuple(pair for pair in own if pair[1] != common), found)


def _common_edges(cells: Mapping[str, Cells], rows: Mapping[str, Rows]) -> np.ndarray:
    """A plus class has a width only where no other table divides it."""
    if not cells:
        return np.zeros(0)
    closed = {f"{rows[n].source} ({n})": own.edges[: -1 if own.plus else None] for n, own in cells.items()}
    edges = joined(closed, nested=True)
    ends = [own.edges[-1] for own in cells.values() if own.plus and own.edges[-2] == edges[-1]]
    return np.append(edges, sorted(ends)[:1])


def _own_edges(cells: Cells, edges: np.ndarray) -> tuple[float, ...]:
    """The common edges, without those inside this table's classes."""
    own = np.append(cells.edges[:-1], np.inf) if cells.plus else cells.edges
    return tuple(np.union1d(own, edges[(edges < own[0]) | (edges > own[-1])]).tolist())
