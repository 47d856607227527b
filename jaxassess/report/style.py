"""The look that all figures share."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

import matplotlib as mpl
from matplotlib.figure import Figure

from jaxassess.report.fonts import any_script

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#56B4E9", "#E69F00")
BLUE, ORANGE, GREEN, PINK, SKY, GOLD = COLOURS
GREY = "#555555"
SHADES = mpl.colormaps["viridis"]  # for what has an order, such as ages or peels
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name from a user's file stays text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "axes.axisbelow": True,
    "legend.frameon": False,
}
_drawn = WeakKeyDictionary[Figure, bytes]()
DPI = 130
_stock: ContextVar[Mapping[str, Any] | None] = ContextVar("stock", default=None)


def nth_colour(n: int) -> str:
    return COLOURS[n % len(COLOURS)]


@contextmanager
def with_units(stock: Mapping[str, Any]) -> Iterator[None]:
    """Figures drawn within it take their units from a run's table [stock]."""
    token = _stock.set(stock)
    try:
        yield
    finally:
        _stock.reset(token)


def units_of(name: str) -> str:
    """Of a series, for an axis."""
    if name in ("f", "fbar", "exploitation_rate"):
        return "share caught a year" if name == "exploitation_rate" else "F (per year)"
    kind = "number" if name in ("recruitment", "abundance", "numbers") else "weight"
    units = (_stock.get() or {}).get(f"{kind}_units", "units of the data")
    return f"{kind}{'s' * (kind == 'number')} ({in_words(units)})"


def in_words(units: str) -> str:
    """ICES's codes for numbers are spelled out, except in sag.xml."""
    return {"NE3": "thousands", "NE6": "millions", "NE9": "billions"}.get(units, units)


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), any_script():
        yield


def as_png(figure: Figure) -> bytes:
    """Of a finished figure. It is drawn once, for its own file and for the report."""
    if figure not in _drawn:
        buffer = io.BytesIO()
        with styled():
            figure.savefig(buffer, format="png", dpi=DPI)
        _drawn[figure] = buffer.getvalue()
    return _drawn[figure]
