"""What a grade is, and what its checks are given.

The checks read a model's `ssb`, `biomass` or `abundance`, its `fbar` or `exploitation_rate`, and its
`fitted`. A model with none of those series is doubtful when the interval of a positive parameter reaches 5
times its estimate.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from jaxassess.diagnostics.tables import headline_names
from jaxassess.engine.types import Data
from jaxassess.findings import Finding, Severity
from jaxassess.models.base import Model
from jaxassess.models.records import Symptom

Word = Literal["sound", "doubtful", "unusable"]
SIZES = ("ssb", "biomass", "abundance")
MEANINGS = {
    "sound": "no check found a fault that changes the answer",
    "doubtful": "do not use the answer or its interval as it stands",
    "unusable": "do not use the numbers",
}
# For a model that names no remedy of its own.
_REMEDIES = {
    "unconverged": "Give other starts, bounds or priors in the setting parameters, or try --set 'starts=8'.",
    "scale": "Check the units of the catches. Then bound or give a prior to whatever sets the stock's size, "
    "in the setting parameters.",
    "imprecise": "Add data, or fix or give a prior to a parameter, in the setting parameters.",
    "index": "Check that index, and compare a fit without it.",
    "retrospective": "Look for a change in catchability, M or the reporting of catches. To allow for it in "
    "the advice, --set 'assess.advice.rho_adjust=true'.",
    "residuals": "Look for a change in catchability or selectivity, and compare a fit without those data.",
    "correlated": "Take intervals from the residual bootstrap, which resamples whole years.",
}


class Grade(NamedTuple):
    """`findings` have the gravest first. `accepted` is the assessor's reason to go on."""

    word: Word
    findings: list[Finding]
    accepted: str | None = None

    @classmethod
    def of(cls, findings: Iterable[Finding]) -> "Grade":
        ordered = sorted(dict.fromkeys(findings), key=lambda one: -list(MEANINGS).index(one.grade))
        return cls(ordered[0].grade if ordered else "sound", ordered)

    @property
    def reasons(self) -> list[str]:
        return [one.reason for one in self.findings if one.severity != "note"]

    @property
    def notes(self) -> list[str]:
        """Without those that are among the warnings."""
        return [one.reason for one in self.findings if one.severity == "note" and not one.warns]

    @property
    def heading(self) -> str:
        return f"Grade: {self.word} ({MEANINGS[self.word]})"

    @property
    def withholds_advice(self) -> bool:
        return self.word == "unusable" and not self.accepted

    @property
    def lines(self) -> list[str]:
        """What is shown under the heading."""
        return (
            [acceptance(self.accepted)] * bool(self.accepted)
            + self.reasons
            + [f"Note: {note}" for note in self.notes]
        )


def acceptance(reason: str | None) -> str:
    return f"Accepted by the assessor: {reason}"


class Graded:
    """A result that has a grade."""

    @property
    def _grade(self) -> Grade:
        raise NotImplementedError

    @property
    def grade(self) -> str:
        """'sound', 'doubtful' or 'unusable'. docs/guides/grade.md says what each means."""
        return self._grade.word

    @property
    def grade_reasons(self) -> list[str]:
        """Sentences, the gravest first. Each ends with what to try next."""
        return self._grade.reasons

    @property
    def grade_notes(self) -> list[str]:
        """Sentences on what was found, but leaves the answer alone."""
        return self._grade.notes

    @property
    def grade_findings(self) -> list[Finding]:
        """The reasons and the notes, each with its code, its place and its figures."""
        return list(self._grade.findings)


@dataclass(frozen=True, eq=False)
class Subject:
    """The fit that is graded: its `values` by name, and its table of estimates."""

    model: Model
    data: Data
    values: dict[str, Any]
    estimates: pd.DataFrame

    @cached_property
    def followed(self) -> list[str]:
        """Its series of size and of F, as far as it has them."""
        return [name for name in headline_names(self.values) if name != "recruitment"]

    def last(self, name: str) -> pd.Series | None:
        """The last row that has a value, of the size, of mean F or of F at age."""
        return self._last_rows.get(name)

    @cached_property
    def _last_rows(self) -> dict[str, pd.Series]:
        known = np.flatnonzero(self.estimates["estimate"].notna())
        last = dict(zip(self.estimates["name"].to_numpy()[known], known, strict=True))
        return {
            name: self.estimates.iloc[last[name]]
            for name in (*self.followed, "fishing_mortality")
            if name in last
        }

    def finding(
        self, code: Symptom, severity: Severity, statement: str, fleet: str | None = None, warns: bool = False
    ) -> Finding:
        """With the model's own remedy, or else the general one."""
        remedy = self.model.remedy_for(code, self.values, self.data, fleet) or _REMEDIES[code]
        return Finding(
            code, severity, statement, remedy, warns=warns, facts={"table": fleet} if fleet else {}
        )


def grave(unusable: object) -> Severity:
    return "unusable" if unusable else "doubtful"
