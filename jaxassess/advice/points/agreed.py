"""Points that were agreed at a benchmark, and where they contradict each other or the computed ones."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxassess.advice.options import Options
from jaxassess.advice.stock import ByDraw, StockDraws, amount
from jaxassess.findings import Concern

AGREED = "agreed"
RATES = ("fmsy", "fmsy_lower", "fmsy_upper", "fpa", "flim")
RANGE = ("fmsy_lower", "fmsy_upper")
LABELS = {
    "blim": "Blim",
    "bpa": "Bpa",
    "btrigger": "Btrigger",
    "fmsy": "Fmsy",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "fpa": "Fpa",
    "flim": "Flim",
}
_NOT_ABOVE = (
    ("fmsy_lower", "fmsy_upper"),
    ("fmsy_lower", "fmsy"),
    ("fmsy", "fmsy_upper"),
    ("fmsy", "fpa"),
    ("fmsy", "flim"),
    ("fmsy_upper", "flim"),
)
_SELDOM_ABOVE = (("bpa", "btrigger"), ("fmsy_upper", "fpa"), ("fpa", "flim"))  # as earlier guidelines allowed


class Point(NamedTuple):
    draws: ByDraw
    basis: str


def estimate(points: Mapping[str, Point], name: str) -> float:
    """The fit's own value, or NaN where the stock has no such point."""
    return points[name].draws[0] if name in points else np.nan


def given(stock: StockDraws, options: Options, names: Iterable[str]) -> dict[str, Point]:
    """Those of these points that are agreed."""
    values = {name: getattr(options, name) for name in names}
    return {name: Point(np.full(len(stock), float(v)), AGREED) for name, v in values.items() if v is not None}


def without_a_false_range(points: Mapping[str, Point]) -> dict[str, Point]:
    """A range that does not hold the target F is left empty, and its basis says what it was."""
    lower, upper, target = (estimate(points, name) for name in (*RANGE, "ftarget"))
    if not (lower > target or upper < target):
        return dict(points)
    ends = " to ".join(amount(end) for end in (lower, upper) if np.isfinite(end))
    why = f"not shown, as the range ({ends}) does not hold the Fmsy of {amount(target)}"
    return {k: Point(point.draws * np.nan, why) if k in RANGE else point for k, point in points.items()}


def contradictions(points: Mapping[str, Point], options: Options) -> tuple[list[Concern], list[str]]:
    """Those that lower the grade, as two agreed points cannot both be right; and the others."""
    agreed = {name: value for name in LABELS if (value := getattr(options, name)) is not None}
    values = {name: point.draws[0] for name, point in points.items()}
    values |= {"fmsy": values["ftarget"]} | agreed

    def named(name: str) -> str:
        return f"{AGREED if name in agreed else 'computed'} {LABELS[name]}, {amount(values[name])}"

    concerns, warnings = [], []
    for low, high in _NOT_ABOVE + _SELDOM_ABOVE:
        if not (values.get(low, np.nan) > values.get(high, np.nan) and {low, high} & set(agreed)):
            continue
        finding = f"The {named(low)}, is above the {named(high)}."
        if {low, high} <= set(agreed) and (low, high) in _NOT_ABOVE:
            concerns.append(Concern("doubtful", f"{finding} Check the settings {low} and {high}."))
        else:
            warnings.append(finding)
    return concerns, warnings
