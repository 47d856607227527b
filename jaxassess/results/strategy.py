"""A closed loop's result, and how it is stored."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxassess.errors import InputError
from jaxassess.formats.output import as_csv
from jaxassess.formats.stored.folder import save_result
from jaxassess.formats.stored.record import Record
from jaxassess.montecarlo.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = ("summary", "series", "paths")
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
        if self._folder is None or not (self._folder / "manifest.json").exists():
            raise InputError(
                "single replicates are kept only in a strategy's folder. Run it with out=FOLDER."
            )
        return Store(self._folder).frame()

    def __repr__(self) -> str:
        return f"<Strategy: {self.fits} fits, {self.status_counts}. {self.findings[0]}>"


def content(result: StrategyResult) -> Record:
    """What `jaxassess strategy --json` prints."""
    return {key: value for key, value in vars(result).items() if not key.startswith("_")}


def save_strategy(result: StrategyResult, folder: Path) -> None:
    from jaxassess.report.strategy import strategy_report
    from jaxassess.report.style import as_png

    figures, record = result.figures(), content(result)
    files: dict[str, str | bytes] = {f"{name}.png": as_png(figure) for name, figure in figures.items()}
    files |= {f"{name}.csv": as_csv(record[name]) for name in ("summary", "series")}
    files["report.html"] = strategy_report(record, figures)
    save_result(folder, "strategy", record, files, overwrite=False)


def load_strategy(record: Record, folder: Path) -> StrategyResult:
    stored = {field.name: record[field.name] for field in fields(StrategyResult) if field.name != "_folder"}
    for name in _TABLES:
        table = pd.DataFrame(record[name])
        stored[name] = table.astype(
            {key: float for key in ("value", "mcse", "lower", "upper") if key in table}
        )
    return StrategyResult(**stored, _folder=folder)
