"""A search's result, and how it is stored."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from jaxassess.engine.protocol import has
from jaxassess.formats.stored.folder import save_result
from jaxassess.formats.stored.record import Record
from jaxassess.models.configuration import Configured
from jaxassess.results.fit import Fit
from jaxassess.results.fit_store import fit_record, load_fit
from jaxassess.results.store import csv_files, members, restored_table, stored_tables
from jaxassess.results.stored_model import GivenModel, stored_settings

_FACTS = ("options", "finished", "tested", "outcomes", "findings", "seconds")
_TABLES = ("path", "runners_up", "tried", "coverage")
FILES = ("report.html", "estimates.csv", *(f"{name}.csv" for name in _TABLES))


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult:
    """`fit` is the best, and `path` has a row for each step to it. `tried` has every candidate.

    `tested` counts the tests of moves by their derivatives, and `outcomes` what became of the candidates.
    """

    fit: Fit
    options: dict[str, Any]
    finished: bool
    tested: int
    outcomes: dict[str, int]
    findings: list[str]
    path: pd.DataFrame
    runners_up: pd.DataFrame
    tried: pd.DataFrame
    coverage: pd.DataFrame = field(default_factory=pd.DataFrame)
    seconds: float = 0.0

    @property
    def candidates(self) -> int:
        return len(self.tried)

    @property
    def best(self) -> dict[str, Any]:
        facts = ("aic", "objective", "n_parameters", "status", "grade", "grade_reasons", "warnings")
        model = {"model": self.fit.model.name, "settings": stored_settings(self.fit.model)}
        return members(self.fit, *facts) | model | self.path.filter(["bic"]).iloc[-1].to_dict()

    def __repr__(self) -> str:
        return f"<Search of {self.candidates} candidates: {self.findings[0]}>"


def content(result: SearchResult) -> Record:
    """What `jaxassess search --json` prints."""
    return members(result, "best", "candidates", *_FACTS, *_TABLES)


def save_search(result: SearchResult, progress: Record, run: str, folder: Path, overwrite: bool) -> None:
    """In a folder that is locked and claimed. `progress` is what it resumes from, and `run` its TOML."""
    from jaxassess.report.workshop.search import search_report

    fit, tables = result.fit, members(result, *_TABLES)
    model: Any = fit.model
    files = csv_files(tables) | (model.configuration_files(fit.data) if has(model, Configured) else {})
    files |= {"run.toml": run} | csv_files({"estimates": fit.estimates()})
    files["report.html"] = search_report(content(result), fit.estimates(), run)
    record = progress | members(result, "best", "candidates", *_FACTS)
    record |= {"fit": fit_record(fit), "tables": stored_tables(tables)}
    save_result(folder, "search", record, files, overwrite)


def load_search(record: Record, model: GivenModel = None) -> SearchResult:
    tables: Any = {name: restored_table(record["tables"][name]) for name in _TABLES}
    return SearchResult(load_fit(Fit, record["fit"], model), **{key: record[key] for key in _FACTS}, **tables)
