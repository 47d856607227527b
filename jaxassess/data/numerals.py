"""Numbers as people write them: missing values, decimal commas and marks between thousands."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

MISSING = frozenset(
    ("NA", "NAN", "N/A", "#N/A", "#NA", "<NA>", "N.A.", "ND", "N.D.", "NULL", "NONE", "NAT", "MISSING", "\\N")
    + ("-", "--", "–", "—", ".", "..", "?")
)
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’\xa0\u2009\u202f]\d{3})+([.,]\d*)?", re.ASCII)
_GROUPED = {  # by the mark between thousands
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?", re.ASCII),
}
OTHER_MARK = {".": ",", ",": "."}


def as_number(word: str) -> float | None:
    """NaN for a missing value, and None for a word that is not a plain number."""
    if _PLAIN.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    return float("nan") if not word or word.upper() in MISSING else None


def _unspaced(word: str) -> str:
    return re.sub(r"[^-+\d.,]", "", word) if _SPACED.fullmatch(word) else word


def is_number(word: str) -> bool:
    """Whether it is one in any style. A missing value is not."""
    word = _unspaced(word)
    return bool(_PLAIN.fullmatch(word.replace(",", ".")) or any(g.fullmatch(word) for g in _GROUPED.values()))


def reads_two_ways(word: str) -> bool:
    """As 1,234 and 1.234 do."""
    return bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", word, re.ASCII))


@dataclass(frozen=True)
class Style:
    """How one file writes its numbers."""

    decimal: str | None = "."  # None where the file does not tell
    grouped: bool = False  # whether the other mark stands between thousands

    @classmethod
    def shown_by(cls, words: Iterable[str]) -> "Style":
        """The mark that most numbers use, of those that can be read in one way only."""
        votes, grouping = Counter[str](), set()
        for word in words:
            if ("," in word or "." in word) and not reads_two_ways(word) and is_number(word):
                word = _unspaced(word)
                if word.count(",") + word.count(".") == 1:
                    votes["," if "," in word else "."] += 1
                else:
                    mark = "." if _GROUPED[","].fullmatch(word) else ","
                    votes[mark] += 1
                    grouping.add(mark)
        decimal = max(".,", key=votes.__getitem__) if votes else None
        return cls(decimal, decimal in grouping)

    def number(self, word: str) -> float | None:
        """NaN for a missing value, and None for a word that is not a number in this style."""
        if self.decimal == "." and (value := as_number(word)) is not None:
            return value
        if not is_number(word):
            return as_number(word)
        word = _unspaced(word)
        if self.decimal is None:
            return None if "," in word or "." in word else as_number(word)
        other = OTHER_MARK[self.decimal]
        if other in word and not (self.grouped and _GROUPED[other].fullmatch(word)):
            return None
        return as_number(word.replace(other, "").replace(",", "."))

    def fault(self, word: str) -> str:
        """What is wrong with a word that `number` refuses."""
        if not is_number(word):
            return "is not a number. Write one, or NA if it is missing."
        mark = "comma" if self.decimal == "." or (self.decimal is None and "," in word) else "point"
        if reads_two_ways(word):
            return f"is not a number that reads one way: its {mark} may mark thousands or decimals. Save plain numbers, with a decimal point."
        return f"is not a number like the others, which have no decimal {mark}. Use one decimal mark."
