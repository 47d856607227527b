"""A closed loop's result, and how it is stored."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxassess.formats.stored.folder import save_result
from jaxassess.formats.stored.record import Record
from jaxassess.results.store import content, csv_files, members, png_files, public_fields, stored_replicates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("report.html", "summary.csv", "series.csv", "paths.png", "trade_off.png", "grid.png")


@dataclass(frozen=True, eq=False, repr=False)
class StrategyResult:
    """`summary` has a row for each rule, period and measure, with its Monte Carlo error.

    `series` has each rule's medians and middle 90% by year, and `paths` its first three replicates.
    """

    settings: dict[str, Any]
    blim: float
    replicates: int
    seed: int
    fits: int
    seconds: float
    status_counts: dict[str, int]
    reused: int  # of the fits, those that an earlier run had stored
    findings: list[str]
    assumptions: list[str]
    summary: pd.DataFrame
    series: pd.DataFrame
    paths: pd.DataFrame
    _folder: Path | None = None

    def figures(self) -> dict[str, Figure]:
        """Single paths of the best rule and, for several rules, the trade-off and the grid, by name."""
        from jaxassess.report.strategy import strategy_figures

        return strategy_figures(self.summary, self.series, self.paths, self.blim)

    def table(self) -> pd.DataFrame:
        """Every stored year of every replicate and rule: the true stock, the quota and the refit's status."""
        complaint = "single replicates are kept only in a strategy's folder. Run it with out=FOLDER."
        return stored_replicates(self._folder, complaint)

    def __repr__(self) -> str:
        return f"<Strategy: {self.fits} fits, {self.status_counts}. {self.findings[0]}>"


def save_strategy(result: StrategyResult, folder: Path) -> None:
    from jaxassess.report.strategy import strategy_report

    figures, record = result.figures(), content(result)
    files = png_files(figures) | csv_files(members(result, "summary", "series"))
    files["report.html"] = strategy_report(record, figures)
    save_result(folder, "strategy", record, files, overwrite=False)


def load_strategy(record: Record, folder: Path) -> StrategyResult:
    stored = {key: record[key] for key in public_fields(StrategyResult)}
    for name in ("summary", "series", "paths"):
        table = pd.DataFrame(record[name])
        stored[name] = table.astype(dict.fromkeys(table.filter(["value", "mcse", "lower", "upper"]), float))
    return StrategyResult(**stored, _folder=folder)
