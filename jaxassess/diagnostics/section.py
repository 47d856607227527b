"""What every part of an assessment gives: a verdict in a sentence, and the tables behind it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

from jaxassess.engine.types import Data, Named
from jaxassess.findings import Concern
from jaxassess.models.base import Model

Verdict = Literal["pass", "attention", "info", "not applicable", "skipped"]


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """`info` has nothing to pass or fail. `status_counts` are those of the fits that it made.

    `concerns` are the findings that lower an assessment's grade, which `attention` alone does not.
    """

    name: str
    title: str
    verdict: Verdict
    message: str
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    status_counts: Mapping[str, int] = field(default_factory=dict)
    concerns: tuple[Concern, ...] = ()

    def __getitem__(self, table: str) -> pd.DataFrame:
        return self.tables[table]

    def __repr__(self) -> str:
        tables = f" Tables: {', '.join(self.tables)}." if self.tables else ""
        return f"<{self.title} ({self.verdict}): {self.message}{tables}>"


class Draws(NamedTuple):
    """The converged replicates of a bootstrap. Every array has them on its first axis."""

    source: str
    model: Model
    params: Named
    data: Data
