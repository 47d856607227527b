"""`run_study`, and its result."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxassess.api.read import Location
from jaxassess.engine.batch import Progress
from jaxassess.engine.replicates import seed_key
from jaxassess.errors import unknown
from jaxassess.formats.output import as_csv, plain, write_files
from jaxassess.formats.record import Record, as_record, claim
from jaxassess.montecarlo import runner
from jaxassess.montecarlo.study import Exhibit, Study
from jaxassess.studies import cadigan_myers, lapointe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDIES: dict[str, Callable[..., Study]] = {"cadigan-myers": cadigan_myers.study, "lapointe": lapointe.study}
_DEFINING = ("study", "settings", "only", "replicates", "seed")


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

    def figures(self) -> dict[str, Figure]:
        """The paper's tables and figures, redrawn, by name."""
        from jaxassess.report.study_figure import study_figure

        return {exhibit.name: study_figure(exhibit, rows) for exhibit, rows in exhibits(self)}

    def __repr__(self) -> str:
        return f"<Study {self.study}: {self.fits} fits, {self.status_counts}>"


def exhibits(result: StudyResult) -> list[tuple[Exhibit, pd.DataFrame]]:
    """Those that the scenarios which were run have rows for."""
    found = (
        (exhibit, exhibit.select(result.summary))
        for exhibit in define(result.study, result.settings, {}).exhibits
    )
    return [(exhibit, rows) for exhibit, rows in found if len(rows)]


def define(name: str, settings: Mapping[str, Any], only: Mapping[str, Any]) -> Study:
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    known = inspect.signature(STUDIES[name]).parameters
    for key in settings:
        if key not in known:
            raise unknown(f"setting of {name}:", key, known)
    return runner.narrowed(STUDIES[name](**settings), only)


def count_fits(
    name: str, settings: Mapping[str, Any], only: Mapping[str, Any], replicates: int | None
) -> int:
    study = define(name, settings, only)
    return len(study.scenarios) * len(study.estimators) * runner.replicates_of(study, replicates)


def run_study(
    name: str,
    *,
    replicates: int | None = None,
    seed: int = 0,
    only: Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> StudyResult:
    """Rerun a published study. `only` keeps the scenarios with those values, or that `estimator`."""
    study = define(name, settings or {}, only or {})
    replicates = runner.replicates_of(study, replicates)
    seed_key(seed)
    definition = dict(
        zip(_DEFINING, plain([name, settings or {}, only or {}, replicates, seed]), strict=True)
    )
    files = ["summary.csv", *(f"{exhibit.name}.png" for exhibit in study.exhibits)]
    if out is not None:
        claim(
            Path(out),
            "study",
            files,
            lambda old: all(old[key] == definition[key] for key in _DEFINING),
            overwrite,
        )

    began = time.perf_counter()
    summary, statuses = runner.run(study, replicates, seed, progress)
    measured: Record = {
        "fits": sum(statuses.values()),
        "seconds": time.perf_counter() - began,
        "status_counts": statuses,
    }
    result = StudyResult(**definition, **measured, findings=study.findings(summary), summary=summary)
    if out is not None:
        _save(result, Path(out), files)
    return result


def _save(result: StudyResult, folder: Path, names: list[str]) -> None:
    from jaxassess.report.style import as_png

    files: dict[str, str | bytes] = {
        f"{name}.png": as_png(figure) for name, figure in result.figures().items()
    }
    files |= {"summary.csv": as_csv(result.summary), "study.json": as_record("study", vars(result))}
    write_files(folder, files, outdated=names)


def load_study(record: Record) -> StudyResult:
    summary = pd.DataFrame(record["summary"]).astype(dict.fromkeys(("value", "mcse", "published"), float))
    keys = (*_DEFINING, "fits", "seconds", "status_counts", "findings")
    return StudyResult(**{key: record[key] for key in keys}, summary=summary)
