"""What a grade is, and what its checks are given."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import pandas as pd

from jaxassess.diagnostics.tables import headline_names
from jaxassess.engine.types import Data
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Concern, Symptom

Word = Literal["sound", "doubtful", "unusable"]
SIZES = ("ssb", "biomass", "abundance")
MEANINGS = {
    "sound": "no check found a serious fault",
    "doubtful": "weigh these reasons before using the numbers",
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
    """`reasons` are whole sentences, the gravest first. `accepted` is the assessor's reason to go on."""

    word: Word
    reasons: list[str]
    accepted: str | None = None

    @classmethod
    def of(cls, concerns: Iterable[Concern]) -> "Grade":
        ordered = sorted(dict.fromkeys(concerns), key=lambda concern: concern.grade != "unusable")
        return cls(ordered[0].grade if ordered else "sound", [concern.reason for concern in ordered])

    @property
    def heading(self) -> str:
        return f"Grade: {self.word} ({MEANINGS[self.word]})"

    @property
    def withholds_advice(self) -> bool:
        return self.word == "unusable" and not self.accepted

    @property
    def lines(self) -> list[str]:
        """What is shown under the heading."""
        return [acceptance(self.accepted)] * bool(self.accepted) + self.reasons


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
        return list(self._grade.reasons)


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
        """The last row of a series that has a value."""
        rows = self.estimates[(self.estimates["name"] == name) & self.estimates["estimate"].notna()]
        return rows.iloc[-1] if len(rows) else None

    def concern(self, grave: bool, finding: str, symptom: Symptom, fleet: str | None = None) -> Concern:
        remedy = self.model.remedy_for(symptom, self.values, self.data, fleet) or _REMEDIES[symptom]
        return Concern("unusable" if grave else "doubtful", f"{finding} {remedy}")
