"""What a check finds. One `Finding` is the warning, the reason for the grade and the line in the report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

from jaxassess.errors import InputError, check_known

Severity = Literal["note", "doubtful", "unusable"]
LIGHT_FISHING = 0.12  # a mean F below which the catches may not set the stock's scale
BY_AN_ASSUMPTION = 1.5, 2.5  # the stock's change for 10% in an assumed value: doubtful, and unusable


class Concern(NamedTuple):
    """A reason to distrust a fit: whole sentences, which end with what to try next."""

    grade: Literal["doubtful", "unusable"]
    reason: str


class SensitivityRun(NamedTuple):
    """Other `settings`, and the factors by which they must move the stock for doubtful and for unusable."""

    settings: Mapping[str, Any]
    limits: tuple[float, float]
    words: str = "With that change"


@dataclass(frozen=True)
class Finding:
    """What a check found. `code` names the check, and `severity` is "note", "doubtful" or "unusable".

    The `statement` starts in lower case, and follows its `source`, the file that it is about. `facts` hold
    its place and its figures. One that `warns` is among the fit's warnings too.
    """

    code: str
    severity: Severity
    statement: str
    remedy: str = ""
    source: str = ""
    warns: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict, compare=False)
    trial: SensitivityRun | None = field(
        default=None, compare=False, repr=False
    )  # its refit sets the severity

    def __post_init__(self) -> None:
        check_known("severity of a finding:", [self.severity], get_args(Severity))

    @classmethod
    def of(cls, concern: Concern, code: str = "model") -> "Finding":
        return cls(code, *concern)

    @property
    def text(self) -> str:
        stop = "." * bool(self.remedy and self.statement[-1:].isalnum())
        return f"{self.statement}{stop} {self.remedy}".strip()

    @property
    def grade(self) -> Literal["sound", "doubtful", "unusable"]:
        """The best grade that a fit with this finding can have."""
        return "sound" if self.severity == "note" else self.severity

    @property
    def reason(self) -> str:
        """As whole sentences. One with no remedy of its own came as such, and is left as it is."""
        if self.source:
            return f"In {self.source}, {self.text}"
        return sentence(self.text) if self.remedy else self.text

    def __str__(self) -> str:
        """As a warning."""
        return f"{self.source}: {self.text}" if self.source else self.text


def as_findings(found: Any, model: str) -> list[Finding]:
    if not isinstance(found, list | tuple) or not all(isinstance(one, Finding) for one in found):
        raise InputError(f"{model}: findings gave {found!r:.60}. Return a list of ja.Finding, or [].")
    return list(found)


def sentence(text: str) -> str:
    """With a capital, unless it starts with a name that a capital would change."""
    first = text.split(" ", 1)[0]
    return text[:1].upper() + text[1:] if first.isalpha() else text


def in_table(source: str, text: str, severity: Severity = "doubtful") -> Finding:
    """A warning about one table of the input, or one setting. The last sentence of `text` is the remedy."""
    statement, stop, remedy = text.rpartition(". ")
    return Finding("input", severity, f"{statement}." if stop else text, remedy * bool(stop), source, True)
