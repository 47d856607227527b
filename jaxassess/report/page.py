"""The parts of a page, and the page as one HTML file that needs no network."""

import base64
import json
import math
import platform
import re
import struct
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from importlib import metadata
from numbers import Integral, Real
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxassess._version import __version__
from jaxassess.report.sheet import Sheet
from jaxassess.report.style import as_png

_LABELS = ("year", "last_year", "date", "length")  # numbers that name a row, and so are not rounded
_PAGE_WIDTH, _PADDING, _WRAPPED = 125, 2.5, 24  # in characters: of A4, of a cell, and where text wraps
_RATIO, _NOISE = re.compile("pct|mcse|change|difference|elasticity|rho|correlation|p_value"), 1e-7
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "pandas", "matplotlib")


class TextTable(NamedTuple):
    caption: str
    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    note: str = ""
    folded: bool = False


class Image(NamedTuple):
    png: bytes
    title: str

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    @property
    def size(self) -> tuple[int, ...]:
        return struct.unpack(">II", self.png[16:24])


class Picture(NamedTuple):
    """`size` is that of a sheet's panels, which flow to the page's width, or 'whole' for one image."""

    name: str
    images: list[Image]
    caption: str
    size: str


def picture(name: str, figure: Figure | None) -> Picture | None:
    if figure is None:
        return None
    if isinstance(figure, Sheet):
        titles = (axes.get_title("left") for axes in figure.axes)
        return Picture(name, list(map(Image, figure.tiles(), titles)), figure.caption, figure.size)
    return Picture(name, [Image(as_png(figure), figure.get_suptitle() or name)], f"{name}.png", "whole")


class Card(NamedTuple):
    """One headline number."""

    label: str
    value: str
    detail: str = ""


class Listing(NamedTuple):
    """Items are a name, which may be empty, and a sentence. `tone` is its class in the style sheet."""

    heading: str
    items: list[tuple[str, str]]
    tone: str = "plain"


def listing(lines: Iterable[str], heading: str = "", tone: str = "plain") -> Listing:
    return Listing(heading, [("", line) for line in lines], tone)


class Cards(NamedTuple):
    cards: list[Card]


class Code(NamedTuple):
    text: str


# A page leaves out None, and any chapter that has nothing else.
Block = str | TextTable | Picture | Cards | Listing | Code | None


class Chapter(NamedTuple):
    title: str
    blocks: Sequence[Block]


def shown(value: Any) -> str:
    """A cell as text: three significant figures, or all those before the point."""
    if isinstance(value, Mapping | list | tuple):
        return json.dumps(value, ensure_ascii=False, default=str)
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value) + 0.0
    if 99.95 <= abs(number) < 1e12:
        return f"{number:,.0f}"
    return f"{number:#.3g}" if number else "0"


def _label(value: Any) -> str:
    return f"{value:.7g}" if isinstance(value, float) and not math.isnan(value) else shown(value)


def _without_noise(frame: pd.DataFrame) -> pd.DataFrame:
    """What is zero but for rounding is shown as 0: a ratio, or an error beside its estimate."""
    frame = frame.copy()
    for name in frame.select_dtypes("floating"):
        scale = frame["estimate"].abs() if name in ("se", "sd") and "estimate" in frame else 0.0
        scale = 1.0 if _RATIO.search(str(name)) else scale
        frame[name] = frame[name].mask(frame[name].abs() < _NOISE * scale, 0.0)
    return frame


def table(
    frame: pd.DataFrame, caption: str = "", note: str = "", most: int = 300, folded: bool = False
) -> TextTable:
    """Its first `most` rows, without the columns that are empty."""
    if len(frame) > most:
        note = f"The first {most} of {len(frame):,} rows. {note}"
    frame = _without_noise(frame.head(most).dropna(axis=1, how="all"))
    cells = [
        [_label(value) if name in _LABELS else shown(value) for value in column.astype(object)]
        for name, column in frame.items()
    ]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    rows = [list(row) for row in zip(*cells, strict=True)]
    return TextTable(caption, list(map(str, frame.columns)), numeric, rows, note, folded)


def facts(values: Mapping[str, Any], caption: str) -> TextTable:
    """Settings in full, since a rounded one would not reproduce the run."""
    rows = [
        [str(key), value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)]
        for key, value in values.items()
    ]
    return TextTable(caption, [], [False, False], rows)


def versions() -> TextTable:
    found = {"jaxassess": __version__, "Python": platform.python_version()}
    return facts(found | {name: metadata.version(name) for name in _LIBRARIES}, "Versions")


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxassess.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template(name)


def _in_parts(wide: TextTable) -> list[TextTable]:
    """A table that is too wide for the page is cut, and each part repeats the first column."""
    widths = [
        _PADDING + max(*map(len, f"{name} -".split()), min(max(map(len, cells), default=0), _WRAPPED))
        for name, *cells in zip(wide.columns, *wide.rows, strict=False)
    ]
    if sum(widths) <= _PAGE_WIDTH:
        return [wide]
    first, others = widths[0], np.array(widths[1:])
    count = math.ceil(others.sum() / (_PAGE_WIDTH - first - others.max()))
    part_of, parts = (others.cumsum() - others / 2) * count // others.sum(), []
    for part in range(count):
        kept = [0, *(1 + np.flatnonzero(part_of == part))]
        columns, numeric = [wide.columns[i] for i in kept], [wide.numeric[i] for i in kept]
        caption, note = wide.caption + ", continued" * bool(part), wide.note * (part == count - 1)
        rows = [[row[i] for i in kept] for row in wide.rows]
        parts.append(TextTable(caption, columns, numeric, rows, note, wide.folded))
    return parts


def page(title: str, subtitle: str, chapters: Sequence[Chapter], style: str = "report") -> str:
    """The advice sheet has its own `style`, in which its tables stay whole."""

    def fitted(block: Block) -> Sequence[Block]:
        return _in_parts(block) if isinstance(block, TextTable) and style == "report" else [block]

    filled = [
        Chapter(name, [part for block in blocks if block is not None for part in fitted(block)])
        for name, blocks in chapters
        if any(block is not None for block in blocks)
    ]
    return template("page.html").render(title=title, subtitle=subtitle, sections=filled, style=style)


def call(function: str, *arguments: str, **keywords: Any) -> str:
    """A line of Python, wrapped between its arguments."""
    lines = [f"{function}("]
    for part in (*arguments, *(f"{name}={value!r}" for name, value in keywords.items())):
        if len(lines) == 1 or len(lines[-1]) + len(part) > 90:
            lines.append("   ")
        lines[-1] += f" {part},"
    return "\n".join([*lines, ")"])
