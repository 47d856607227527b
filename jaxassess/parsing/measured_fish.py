"""A table with a row for each fish that was measured."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxassess.errors import placed
from jaxassess.parsing.classes import as_edges, as_width
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows

OF_ONE_FISH = re.compile(
    r"(\w*[ _])?(id|weight|wt|age|sex|maturity|stage)([ _]\w+)?|(fish|sample|specimen|trip)([ _]?(id|no))?"
    r"|day|haul|tow|station|depth|lat\w*|lon\w*|area|vessel|fleet|gear",
    re.I,
)
_SEPARATE = re.compile("species|stock|fleet|gear|source|survey", re.I)


def is_by_fish(rows: Rows, length: str, groups: Int[np.ndarray, " row"], used: list[str]) -> bool:
    """`value = 1` says so. Otherwise no column may look like a count."""
    if "value" in rows.keys:
        return rows.keys["value"] == 1
    numeric = list(filter(rows.has_numbers, rows.others(*used, length)))
    if not all(map(OF_ONE_FISH.fullmatch, numeric)):
        return False
    labels = pd.DataFrame([groups, *map(rows.texts, [length, *rows.listed("pool")])]).T
    return not numeric or bool(labels.duplicated().any() and {"width", "edges"} & set(rows.keys))


def in_classes(rows: Rows, length: str) -> Rows:
    """With each fish's class in place of its length, and a count."""
    frame, keys, counts = rows.frame, dict(rows.keys), np.ones(len(rows.frame))
    assume(f"{rows.source}: each row is taken as one fish.")
    for column in filter(_SEPARATE.fullmatch, rows.others(length)):
        if len(kinds := list(dict.fromkeys(rows.texts(column)))) > 1:
            caution(
                f"{rows.source}: the fish of every {column} are counted together. Choose rows with where = "
                f'{{ {column} = "{kinds[0]}" }}, or say that this is meant with pool = ["{column}"].'
            )
    if not any(re.search(r"\d ?(-|–|to) ?\d", text) for text in set(rows.texts(length))):
        lengths = rows.amounts(length)
        counts[~(lengths > 0)] = 0
        if not counts.any():
            raise rows.error(f"the column {length} has no length. Fill it in.")
        if unmeasured := int((counts == 0).sum()):
            caution(f"{rows.source}: {unmeasured} rows have no length, and count as no fish.")
        lower = _lower_edges(rows, length, np.where(lengths > 0, lengths, lengths[lengths > 0].min()))
        frame, keys["labels"] = frame.assign(**{length: [f"{edge:.9f}" for edge in lower]}), "lower"
    return replace(rows, frame=frame.assign(**{" fish": counts}), keys=keys | {"value": " fish"})


def _lower_edges(rows: Rows, length: str, lengths: np.ndarray) -> np.ndarray:
    if not {"width", "edges"} & set(rows.keys):
        raise rows.error(
            "no column holds counts, so each row is taken as one fish. Give the width of the classes to "
            "count them in, as in: width = 2"
        )
    with placed(rows.source):
        edges = as_edges(rows.keys["edges"]) if "edges" in rows.keys else None
        width = as_width(rows.keys["width"]) if edges is None else 0.0
    if edges is None:
        origin = (lengths.min() - width / 2) % width if rows.keys.get("labels") == "midpoints" else 0.0
        return origin + width * np.floor((lengths - origin) / width + 1e-9)
    outside = (lengths < edges[0]) | ((lengths >= edges[-1]) & (not rows.keys.get("plus")))
    rows.refuse(outside, length, "is outside edges. Widen them, or delete the row.")
    return edges[np.searchsorted(edges[:-1], lengths + 1e-9) - 1]
