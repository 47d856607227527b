"""Numbers as people write them: missing values, decimal commas and marks between thousands."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

MISSING = frozenset(
    ("NA", "NAN", "N/A", "#N/A", "#NA", "<NA>", "N.A.", "ND", "N.D.", "NULL", "NONE", "NAT", "MISSING", "\\N")
    + ("-", "--", "–", "—", ".", "..", "?")
)
# After a #, these are a spreadsheet's errors and no comment. Taken for one, they would lose their row.
SHEET_ERRORS = r"N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?"
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’\xa0\u2009\u202f]\d{3})+([.,]\d*)?", re.ASCII)
_GROUPED = {  # by the mark between thousands
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?", re.ASCII),
}
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
OTHER_MARK = {".": ",", ",": "."}


class Plain(str):
    """A number with a decimal point, whatever the style of its file: a workbook's own, say."""


def as_number(word: str) -> float | None:
    """NaN for a missing value, and None for a word that is not a plain number."""
    if _PLAIN.fullmatch(word):
        return float(word.replace("d", "e").replace("D", "e"))
    return float("nan") if is_missing(word) else None


def as_scalar(value: Any) -> Any:
    """A NumPy or JAX scalar as Python's own. Anything else stays as it is."""
    return value.item() if getattr(value, "shape", None) == () else value


def _unspaced(word: str) -> str:
    return re.sub(r"[^-+\d.,]", "", word) if _SPACED.fullmatch(word) else word


def is_number(word: str) -> bool:
    """Whether it is one in any style. A missing value is not."""
    if _PLAIN.fullmatch(word):
        return True
    word = _unspaced(word)
    return bool(_PLAIN.fullmatch(word.replace(",", ".")) or any(g.fullmatch(word) for g in _GROUPED.values()))


def is_missing(word: str) -> bool:
    return not word or word.upper() in MISSING


def reads_two_ways(word: str) -> bool:
    """As 1,234 and 1.234 do."""
    return bool(_TWO_WAYS.fullmatch(word))


@dataclass(frozen=True)
class Style:
    """How one file writes its numbers."""

    decimal: str | None = "."  # None where the file does not tell
    grouped: bool = False  # whether the other mark stands between thousands
    doubt: str = ""  # why the user should check the choice

    @classmethod
    def of(cls, columns: Iterable[Collection[str]], delimiter: str) -> "Style":
        """From a file's words. Where all its marks read two ways, their neighbours in a column decide."""
        marked = [
            [w for w in c if not isinstance(w, Plain)] for c in columns if re.search("[.,]", "".join(c))
        ]
        words = [word for column in marked for word in column]
        either = list(filter(_TWO_WAYS.fullmatch, words))
        if not either and not re.search(r",|\.\d+\.", " ".join(words)):
            return cls()
        style = cls.shown_by(words)
        if not either or style.grouped:
            return style if style.decimal else cls()
        whole = {int(word) for word in words if re.fullmatch(r"\d{2,9}", word, re.ASCII)}
        # Where thousands are marked, nothing but a year has four digits in a row.
        unmarked = any(re.match(r"(?!(19|20)\d\d$)\d{4}", word) for word in words)
        hundreds = not unmarked and sum(100 <= value < 1000 for value in whole) > 1
        if style.decimal:
            others = [word for word in either if OTHER_MARK[style.decimal] in word]
            thousands = len(others) > 1 and not unmarked
            return (
                cls(style.decimal, True, f"'{others[0]}' is taken to mark thousands") if thousands else style
            )
        if any("," in word for word in either):
            thousands = hundreds and delimiter != ";" and len(either) > 2 and "." not in "".join(either)
            return cls(".", True, f"'{either[0]}' is taken to mark thousands") if thousands else cls(None)
        if delimiter == ";" and not unmarked and any(value < 1000 for value in whole):
            return cls(None)
        doubtful = hundreds and delimiter != ","
        return cls(doubt=f"'{either[0]}' is taken to have decimals, not thousands" if doubtful else "")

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
        if (self.decimal == "." or isinstance(word, Plain)) and (value := as_number(word)) is not None:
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
            return (
                f"is not a number that reads one way: its {mark} may mark thousands or decimals. Save plain "
                "numbers, with no mark between thousands and with decimals that show, as in 1234.0."
            )
        return f"is not a number like the others, which have no decimal {mark}. Use one decimal mark."
