"""A study's result, and how it is stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxassess.formats.output import as_csv, plain
from jaxassess.formats.stored.folder import save_result
from jaxassess.formats.stored.record import Record
from jaxassess.montecarlo.store import Scratch
from jaxassess.montecarlo.study import Exhibit, Until
from jaxassess.results.store import content, png_files, public_fields, stored_replicates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = ("value", "mcse", "published")


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """`summary` has a row for each scenario, estimator, quantity and measure."""

    study: str
    settings: dict[str, Any]
    only: dict[str, Any]
    replicates: int
    seed: int
    fits: int
    seconds: float
    status_counts: dict[str, int]
    findings: list[str]
    summary: pd.DataFrame
    reused: int = 0  # of the fits, those that an earlier run had stored
    until: Until | None = None
    posterior: int | None = None
    _exhibits: tuple[Exhibit, ...] = ()
    _folder: Path | None = None
    _scratch: Scratch | None = None  # the folder of a study that was given none

    def figures(self) -> dict[str, Figure]:
        """The study's tables and figures, by name."""
        from jaxassess.report.study import study_figure

        return {exhibit.name: study_figure(exhibit, rows) for exhibit, rows in exhibits(self)}

    def table(self) -> pd.DataFrame:
        """Every stored fit: its scenario, replicate and status, and each estimate, error and truth."""
        complaint = "this study's folder does not hold its single fits. Run it again."
        return stored_replicates(self._folder, complaint)

    def __repr__(self) -> str:
        return f"<Study {self.study}: {self.fits} fits, {self.status_counts}>"


def exhibits(result: StudyResult) -> list[tuple[Exhibit, pd.DataFrame]]:
    """Those that the scenarios which were run have rows for."""
    found = ((exhibit, exhibit.select(result.summary)) for exhibit in result._exhibits)
    return [(exhibit, rows) for exhibit, rows in found if len(rows)]


def save_study(result: StudyResult, folder: Path) -> None:
    from jaxassess.report.study import study_report

    figures, record = result.figures(), content(result)
    facts = {key: value for key, value in record.items() if key not in ("summary", "findings")}
    files = png_files(figures)
    files["report.html"] = study_report(result.study, result.findings, figures, result.summary, plain(facts))
    files["summary.csv"] = as_csv(result.summary)
    record["exhibits"] = list(map(asdict, result._exhibits))
    save_result(folder, "study", record, files, overwrite=False)


def load_study(record: Record, folder: Path, exhibits: Sequence[Exhibit]) -> StudyResult:
    """Version 1 stored no exhibits, so the caller gives its study's."""
    if first := record["version"] == 1:
        record = record | {"reused": 0, "until": None, "posterior": None}
    else:
        exhibits = [Exhibit(**exhibit) for exhibit in record["exhibits"]]
    stored = {key: record[key] for key in public_fields(StudyResult)}
    stored["summary"] = pd.DataFrame(record["summary"]).astype(dict.fromkeys(_NUMBERS, float))
    stored["until"] = record["until"] and tuple(record["until"])
    return StudyResult(**stored, _exhibits=tuple(exhibits), _folder=None if first else folder)
