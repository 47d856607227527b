"""Length classes, from their labels: lower edges, midpoints, or ranges such as '20-22'."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxassess.errors import InputError, placed
from jaxassess.parsing.class_names import LABEL, STEPS_BETWEEN, respelt
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows

MOST_CLASSES = 1_000
CLASS_KEYS = ("labels", "width", "edges", "plus")


class Classes(NamedTuple):
    edges: Float[np.ndarray, " edge"]
    positions: Int[np.ndarray, " label"]  # the class of each label
    plus: bool  # whether the last class holds all longer animals. It is then as wide as the one before


def classes_of(rows: Rows, labels: Sequence[str], heading: str, ordered: bool) -> Classes:
    """`heading` may tell lower edges from midpoints. `ordered` labels, as in a wide table, must rise."""
    with placed(rows.source):
        return _classes(rows, labels, heading, ordered)


def _classes(rows: Rows, labels: Sequence[str], heading: str, ordered: bool) -> Classes:
    if not isinstance(rows.keys.get("plus", False), bool):
        raise InputError("plus says whether the last class holds all longer animals. Give true or false.")
    written, labels = labels, respelt(labels)
    for old, new in [pair for pair in zip(written, labels, strict=True) if pair[0] != pair[1]][:1]:
        assume(f"the class {old} is read as {new}, and any like it likewise.")
    for label in labels:
        if len(label) >= 40 or not LABEL.fullmatch(label):
            raise InputError(
                f"'{label[:40]}' is not a length class. Write a length, or a range such as 20-22."
            )
    low, high = np.array(
        [match.groups("nan") for match in map(LABEL.fullmatch, labels) if match], dtype=float
    ).T
    order = np.argsort(low, kind="stable")
    for i in np.flatnonzero(np.diff(low) < 0)[: int(ordered)]:
        raise InputError(f"class {labels[i + 1]} comes after {labels[i]}. Put the classes in rising order.")
    for i in np.flatnonzero(high <= low)[:1]:
        raise InputError(f"class {labels[i]} does not end above its start. Write the lower edge first.")
    names, low, high = [labels[i] for i in order], low[order], high[order]
    for i in np.flatnonzero((np.diff(low) == 0) | (high[:-1] > low[1:] + 1e-9))[:1]:
        pool = " If some years end at a plus group, add the longer classes into it in every year."
        raise InputError(
            f"classes {names[i]} and {names[i + 1]} overlap. Correct their labels."
            + pool * ("+" in names[i] + names[i + 1])
        )
    for name in (name for name in names[:-1] if name.endswith("+")):
        raise InputError(f"class {name} is labelled as the last, but longer ones follow. Correct it.")

    if np.isfinite(high).any():
        edges, inside = _from_ranges(rows, names, low, high), low
    else:
        edges, inside = _from_points(names, low, rows.keys, heading)
    if edges[0] < 0 or not 2 <= len(edges) - 1 <= MOST_CLASSES:
        raise InputError(
            f"there are {len(edges) - 1} classes, from a length of {edges[0]:g}. Give 2 to {MOST_CLASSES}, "
            "none below 0."
        )
    positions = np.empty(len(labels), dtype=int)
    positions[order] = np.searchsorted(edges, inside + 1e-9) - 1
    plus = names[-1].endswith("+") or bool(np.isfinite(high).any() and np.isnan(high[-1]))
    if plus:
        edges = edges[: max(positions.max(), 1) + 2]
    if plus := rows.keys.get("plus", plus or np.isinf(edges[-1])):
        edges[-1] = 2 * edges[-2] - edges[-3]
    return Classes(np.round(edges, 9), positions, bool(plus))


def _from_ranges(rows: Rows, names: list[str], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    for i in np.flatnonzero(np.isnan(high[:-1]))[:1]:
        raise InputError(f"class {names[i]} is not a range, as others are. Label all classes in one way.")
    gaps = low[1:] - high[:-1]
    if np.isnan(high[-1]):  # '80+'
        high = np.append(high[:-1], low[-1] + high[-2] - low[-2])
    if "width" in rows.keys or "edges" in rows.keys:
        edges, _ = _from_points(names, low, {**rows.keys, "labels": "lower"}, "")
        for i in np.flatnonzero(high[:-1] > edges[np.searchsorted(edges, low[:-1] + 1e-9)] + 1e-9)[:1]:
            raise InputError(f"class {names[i]} is wider than width or edges say. Make them agree.")
        return edges
    if np.allclose(gaps, gaps[0]) and any(np.isclose(gaps[0], STEPS_BETWEEN)):
        caution(
            f"{rows.source}: class {names[0]} is taken to reach up to {low[1]:g}, and the others likewise."
        )
        return np.append(low, high[-1] + gaps[0])
    for i in np.flatnonzero(gaps > 1e-9)[:1]:
        raise InputError(
            f"there is a gap between classes {names[i]} and {names[i + 1]}. Add the classes between, or give "
            "width if all are equally wide and those left out are empty."
        )
    return np.append(low, high[-1])


def _from_points(
    names: list[str], at: np.ndarray, keys: Mapping[str, Any], heading: str
) -> tuple[np.ndarray, np.ndarray]:
    """The edges, and a length inside the class of each label."""
    if "edges" in keys:
        edges = as_edges(keys["edges"])
        marks = [edges[:-1], (edges[:-1] + edges[1:]) / 2]
        if not any(np.isclose(at[:, None], mark[None]).any(1).all() for mark in marks):
            raise InputError(
                "the labels are neither all lower edges nor all midpoints of edges. Make them agree."
            )
        return edges, at
    lower = _are_lower_edges(names, keys.get("labels"), heading)
    steps = np.diff(at)
    width = as_width(keys.get("width", steps.min() if len(steps) else None))
    counts = steps / width
    for i in np.flatnonzero(~np.isclose(counts, np.round(counts) if "width" in keys else 1))[:1]:
        raise InputError(
            f"classes {names[i]} and {names[i + 1]} are {steps[i]:g} apart, not {width:g}. If all are "
            "equally wide and those left out are empty, give width. Otherwise list their edges: "
            "edges = [20, 22, 25]"
        )
    first, count = at[0] - (0 if lower else width / 2), min(round(counts.sum()) + 1, MOST_CLASSES + 1)
    return first + width * np.arange(count + 1), at


def _are_lower_edges(names: list[str], said: Any, heading: str) -> bool:
    told = [
        kind
        for kind, word in (("lower", "lower"), ("midpoints", "mid|cent"))
        if re.search(word, heading, re.I)
    ]
    said = told[0] if said is None and len(told) == 1 else said
    if said not in ("lower", "midpoints"):
        raise InputError(
            f"the class labels ({', '.join(names[:3])}, ...) may be lower edges or midpoints. Say which, "
            'with labels = "lower" or labels = "midpoints" beside the table.'
        )
    return said == "lower"


def as_width(given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 < given < np.inf:
        raise InputError("give the width of the classes as a positive number, as in: width = 2")
    return given


def as_edges(given: Any) -> Float[np.ndarray, " edge"]:
    """The last is infinite for a plus class."""
    try:
        edges = np.array(given, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if (
        edges.ndim != 1
        or not 2 < len(edges) <= MOST_CLASSES + 1
        or not (np.isfinite(edges[:-1]).all() and edges[-1] > 0)
        or edges[0] < 0
    ):
        raise InputError(f"edges must list the bounds of 2 to {MOST_CLASSES} classes, none below 0.")
    for i in np.flatnonzero(np.diff(edges) <= 0)[:1]:
        raise InputError(f"edge {edges[i + 1]:g} comes after {edges[i]:g}. Put the edges in rising order.")
    return edges


def joined(
    grids: Mapping[str, Float[np.ndarray, " edge"]], nested: bool = False
) -> Float[np.ndarray, " edge"]:
    """The classes of several tables together. Each may cover any part of them, but split none.

    If they may be `nested`, one table's classes may each hold several of another's.
    """

    def inside(edges: np.ndarray, own: np.ndarray) -> np.ndarray:
        return np.setdiff1d(edges[(edges > own[0]) & (edges < own[-1])], own)

    for pair in combinations(grids, 2):
        splits = {one: inside(grids[other], grids[one]) for one, other in (pair, pair[::-1])}
        split = [source for source in pair if len(splits[source])]
        if len(split) > nested:
            raise InputError(
                f"{split[0]}: another table has a class edge at {splits[split[0]][0]:g}, inside one of this "
                "table's classes. Group all lengths in the same classes, in one unit."
            )
    return np.unique(np.concatenate(list(grids.values())))
