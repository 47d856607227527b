"""How each part of an assessment is shown: its figure, and those of its tables that a panel reads."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from jaxassess.diagnostics.section import Section
from jaxassess.report import advice_figures as advice
from jaxassess.report import diagnostic_figures as diagnostic
from jaxassess.report.page import Block, TextTable, listing, table
from jaxassess.report.style import styled


class Shown(NamedTuple):
    draw: Callable[[Section], Figure | None] | None
    tables: dict[str, str]  # their captions
    note: str = ""  # under the first


_RUNS = Shown(diagnostic.runs_figure, {"fits": "The fits", "runs": "The last year of each run"})
_BOOTSTRAP = Shown(diagnostic.bootstrap_figure, {"summary": "The last year, and the parameters"})
_SHOWN = {
    "retrospective": Shown(
        diagnostic.retrospective_figure,
        {"rho": "Mohn's rho", "runs": "Each peel at its last year"},
        "Lower and upper hold 95% of the rhos that the fitted model gives by chance. The usual limits are "
        "those for long-lived stocks.",
    ),
    "hindcast": Shown(
        diagnostic.hindcast_figure,
        {"skill": "Skill"},
        "A MASE below 1 means that the forecast beats repeating the last value.",
    ),
    "residuals": Shown(
        diagnostic.residuals_and_steps,
        {
            "runs": "Runs tests",
            "process_runs": "Runs tests of the processes",
            "one_step_ahead_spread": "One-step-ahead residuals of the proportions, whose sd should be 1",
            "correlation": "Correlation of neighbouring ages within a year",
        },
        "Too few runs of one sign mean that the residuals are not random.",
    ),
    "jitter": Shown(diagnostic.jitter_figure, {}),
    "leave_out": _RUNS,
    "oldest_age": _RUNS,
    "comparison": _RUNS,
    "earlier_runs": _RUNS,
    "profiles": Shown(
        diagnostic.profiles_figure,
        {"intervals": "95% profile intervals"},
        "A dash is a limit that the profile did not reach. Corrected limits allow for an estimated variance.",
    ),
    "parametric_bootstrap": _BOOTSTRAP,
    "residual_bootstrap": _BOOTSTRAP,
    **dict.fromkeys(("self_test", "full_self_test"), Shown(diagnostic.self_test_figure, _BOOTSTRAP.tables)),
    "cross_test": Shown(None, {"summary": "The last year"}),
    "influence": Shown(diagnostic.influence_figure, {"totals": "Elasticity to each table as a whole"}),
    "reference_points": Shown(
        advice.reference_figure,
        {"points": "Reference points", "status": "Status"},
        "A dash is a value that does not exist, or is beyond the highest F tried.",
    ),
    "projections": Shown(
        advice.projection_figure,
        {"options": "Catch options", "fleets": "Catch by fleet", "inputs": "Inputs of the advice year"},
        "Medians, with the middle 95% of the catch. The stock and its risk are those of the year after.",
    ),
}
_HEADINGS = {
    "f": "F",
    "ssb_after": "stock after",
    "ssb_change_pct": "stock change (%)",
    "catch_change_pct": "catch change (%)",
    "advice_change_pct": "advice change (%)",
    "tac_change_pct": "TAC change (%)",
    "catch_mcse": "Monte Carlo error",
    "m": "M",
    "f_before_spawning": "F before spawning",
    "m_before_spawning": "M before spawning",
    "f_weight": "weight in mean F",
    "f_landings": "F of landings",
    "f_discards": "F of discards",
    "short": "paths short",
    "below_blim": "below Blim",
}
_HEADINGS |= {"mase": "MASE", "rmse_pct": "RMSE (%)", "catch_lower": "lower", "catch_upper": "upper"}
_SHARES = ("risk", "below_blim", "difference", "short")
_LONGEST_OPEN = 14


@styled()
def section_figures(section: Section) -> dict[str, Figure]:
    draw = _SHOWN[section.name].draw if section.name in _SHOWN and section.tables else None
    return {section.name: figure} if draw and (figure := draw(section)) is not None else {}


def section_tables(section: Section) -> list[Block]:
    """A section of an unknown kind shows all its tables."""
    shown = _SHOWN.get(section.name, Shown(None, {name: name for name in section.tables}))
    present = [name for name in shown.tables if len(section.tables.get(name, ()))]
    blocks: list[Block] = [
        readable(_last_years(section[name]) if name == "summary" else section[name], shown.tables[name], note)
        for name, note in zip(present, [shown.note, *[""] * len(present)], strict=False)
    ]
    if "assumptions" in section.tables:
        blocks.append(listing(section["assumptions"]["assumption"], "Assumptions"))
    return blocks


def _last_years(rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.drop(columns=["mean", "n"] if "corrected" in rows else [])  # to fit the page
    time = next((label for label in ("date", "year") if label in rows), None)
    if time is None:
        return rows
    return rows[rows[time].isna() | (rows[time] == rows.groupby("name")[time].transform("max")).fillna(False)]


def readable(rows: pd.DataFrame, caption: str, note: str = "") -> TextTable:
    rows = rows.loc[:, ~rows.astype(str).eq("").all()] if len(rows) else rows
    if "short" in rows and not rows["short"].any():
        rows = rows.drop(columns="short")
    shares = {name: 100 * rows[name] for name in _SHARES if name in rows}
    drawn = table(
        rows.assign(**shares), caption, note, folded=len(rows) > _LONGEST_OPEN and "ssb_after" not in rows
    )
    headings = [
        _HEADINGS.get(name, name.replace("_pct", " (%)").replace("_", " ")) + " (%)" * (name in shares)
        for name in drawn.columns
    ]
    return drawn._replace(columns=headings)
