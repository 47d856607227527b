"""The names of the tables of length data, and the kind of each."""

import re
from collections.abc import Collection, Iterable

from jaxassess.errors import unknown

BY_CLASS = ("catch", "catch_samples", "survey_samples")
AMOUNTS = ("landings", "size_limit")
INDICES = ("effort", "cpue", "survey", "recruitment_index")
BIOLOGY = ("natural_mortality", "length_weight", "maturity")
CONTENTS = (*BY_CLASS, *AMOUNTS, *INDICES, "tags", "length_at_age", *BIOLOGY)
_NAMED = re.compile(r"(cpue|survey)(_\w+?)??(_samples)?", re.A)
_NO_NAMES = re.compile(r".*_(samples?|units|lengths?|power|l50|width|selectivity|cv|theta)", re.I)


def kind_of(name: str) -> str:
    """One of `CONTENTS`: `cpue_early` is a cpue, and `survey_trawl_samples` survey samples."""
    found = _NAMED.fullmatch(name)
    if not found or _NO_NAMES.fullmatch(found[2] or ""):
        return name
    return "survey_samples" if found[3] else found[1]


def check_names(names: Iterable[str]) -> None:
    for name in names:
        if kind_of(name) not in CONTENTS:
            raise unknown("table", name, CONTENTS)


def of_kinds(names: Collection[str], kinds: Iterable[str]) -> list[str]:
    """By kind; within one, the plain name comes first and the rest follow in the order of the alphabet."""
    return [
        name for kind in kinds for name in sorted(sorted(names), key=kind.__ne__) if kind_of(name) == kind
    ]
