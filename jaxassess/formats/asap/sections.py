"""The sections of an input file of ASAP 3, taken one after another."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxassess.errors import InputError
from jaxassess.formats.lines import Lines
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.table import MOST_AGES, MOST_YEARS, Table

Grid = Float[np.ndarray, "year age"]
AS_IN_ASAP = "Only --model catch-at-age follows ASAP in this."


def simplified(text: str) -> None:
    """Warn of what only the catch-at-age model takes as ASAP does."""
    caution(f"{text} {AS_IN_ASAP}")


class Sections:
    def __init__(self, path: Path) -> None:
        self.lines = Lines(path).past_titles()
        for version in re.findall(r"ASAP VERSION (\d+)", "\n".join(self.lines.texts[:10]), re.I):
            if version != "3":
                raise InputError(f"{path}: this is for ASAP {version}. Only version 3 is read; convert it.")
        count = self.code("the number of years", 1, MOST_YEARS)
        first = self.code("the first year", 0, 9999)
        self.years = range(first, first + count)
        self.ages = range(1, 1 + self.code("the number of ages", 1, MOST_AGES))

    def codes(self, count: int, what: str, least: int, most: int) -> list[int]:
        if not count:
            return []
        values, line = self.lines.run(count, what)
        for value in (value for value in values if not (value.is_integer() and least <= value <= most)):
            raise line.error(f"{what} cannot be {value:.12g}. Give a whole number within {least} to {most}.")
        return [int(value) for value in values]

    def code(self, what: str, least: int, most: int) -> int:
        return self.codes(1, what, least, most)[0]

    def numbers(self, count: int, what: str) -> list[float]:
        return self.lines.run(count, what)[0] if count else []

    def grid(self, what: str, extra: int = 0) -> Table:
        """With `extra` columns beside the ages, which are then not labelled."""
        values, lines = self.lines.table(len(self.years), len(self.ages) + extra, what)
        table = Table(values, self.years, None if extra else self.ages, f"{self.lines.path}, {what}", lines)
        table.refuse(np.isinf(values), "is not finite. Correct it.")
        return table

    def selectivity(self, of: str) -> Table:
        """A start, a phase, a lambda and a CV in each row."""
        values, lines = self.lines.table(len(self.ages) + 6, 4, what := f"the selectivity of {of}")
        return Table(np.nan_to_num(values), None, None, f"{self.lines.path}, {what}", lines)

    def names(self) -> list[str]:
        """Those at the end of the file: the fleets', and then the indices'."""
        marked = (text for text in self.lines.texts if re.match(r'\s*"?#\$', text))
        return [re.sub(r"^\W*\$", "", text).strip(' \t,;"') for text in marked]
