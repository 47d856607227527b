"""The tables and figures of Lapointe, Peterman and MacCall (1989)."""

from dataclasses import replace
from typing import Any

from jaxassess.montecarlo.study import Exhibit


def _change(name: str, quantity: str, x: str, *scenarios: str) -> Exhibit:
    title = f"{name.replace('-', ' ').capitalize()}: false change in {quantity}, %"
    layout: dict[str, Any] = {"rows": "m_error", "columns": "scenario", "lines": ("stock",)}
    return Exhibit(name, title, quantity, "spurious_change_pct", x, where={"scenario": scenarios}, **layout)


def _historical(quantity: str) -> Exhibit:
    change = _change(f"historical-{quantity}", quantity, "stock", "historical")
    return replace(change, rows=None, columns="m_error", lines=("estimator",), printed=3)


def _series(number: str, stock: str, quantity: str, lines: tuple[str, ...], *others: str) -> Exhibit:
    scenarios = "true-m", "historical", *others
    title = f"Figure {number}: {stock} {quantity.replace('_', ' ')}"
    layout: dict[str, Any] = {"where": {"stock": [stock], "scenario": scenarios}, "lines": lines}
    return Exhibit(f"figure-{number}", title, quantity, "mean", "year", reference=None, **layout)


EXHIBITS = (
    Exhibit("table-3", "Table 3: range in cumulative F", "cumulative_f_range", "truth", "stock", printed=3),
    _historical("recruitment"),
    _historical("biomass"),
    _series("1a", "mackerel", "recruits_by_year", ("m_error",)),
    _series("1b", "mackerel", "biomass_by_year", ("m_error",)),
    _change("figure-2", "recruitment", "m_times_years", "historical"),
    _change("figure-3", "biomass", "m_times_years", "historical"),
    Exhibit(
        "figure-4",
        "Figure 4: cumulative F on each mackerel cohort",
        "cumulative_f",
        "truth",
        "year",
        where={"stock": ["mackerel"], "scenario": ["historical", "common"], "m_error": [0.5]},
        lines=("scenario", "years"),
        reference=None,
    ),
    _change("figure-5", "recruitment", "cumulative_f_range", "common"),
    _change("figure-6", "biomass", "cumulative_f_range", "common"),
    _change("figure-7", "recruitment", "f_rate_over_m", "common", "half-range"),
    _change("figure-8", "biomass", "f_rate_over_m", "common"),
    _series("9", "dover-sole", "recruits_by_year", ("m_error", "terminal_f_error"), "terminal-f"),
    _change("sensitivity", "recruitment", "years", "fixed-step", "falling-recruitment"),
    replace(
        _change("absolute-m", "recruitment", "years", "absolute-m"), rows=None, lines=("stock", "m_error")
    ),
)
