"""Calendar dates in their usual spellings, as decimal years."""

import calendar
import datetime
import re
from typing import NamedTuple

ORDERS = ("dmy", "mdy")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(
    r"[ t](\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+")


class Written(NamedTuple):
    """A date's parts. Without an `order`, either of `first` and `second` may be the month."""

    year: int
    first: int
    second: int
    order: str | None
    of_day: float

    def shows(self) -> str | None:
        """The order that this date proves its column to have."""
        return None if self.order else "dmy" if self.first > 12 else "mdy" if self.second > 12 else None

    def decimal(self, order: str) -> float | None:
        """None if there is no such day. A year begins at midnight before 1 January."""
        day, month = (
            (self.first, self.second) if (self.order or order) == "dmy" else (self.second, self.first)
        )
        try:
            days = datetime.date(self.year, month, day).timetuple().tm_yday - 1 + self.of_day
        except ValueError:
            return None
        return self.year + days / (365 + calendar.isleap(self.year))


def as_date(heading: str) -> str | None:
    """The date that a column's name stands for, perhaps after R's X. A month stands for its middle."""
    text = re.sub(r"^X(?=\d)", "", heading)
    if found := re.fullmatch(r"((?:19|20)\d\d)[-/.](0[1-9]|1[0-2])", text):
        text = f"{found[1]}-{found[2]}-15"
    elif found := re.fullmatch(r"(\d\d?)[-/.]((?:19|20)\d\d)", text):
        text = f"{found[2]}-{found[1]}-15"
    elif re.fullmatch(r"[a-z]{3,9}[-/._ ]?\d{4}|\d{4}[-/._ ]?[a-z]{3,9}", text, re.I):
        text = f"15 {text}"
    return text if (date := written(text)) and date.decimal(date.shows() or "dmy") else None


def written(text: str) -> Written | None:
    """None for text that is no date with a year of four digits."""
    text, of_day = _WEEKDAY.sub("", " ".join(text[:60].lower().split())), 0.0
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(part or 0) for part in clock.groups()[:3])
        hour = hour % 12 + 12 * (clock[4] == "pm") if clock[4] else hour
        text, of_day = text[: clock.start()], (hour + minute / 60 + second / 3600) / 24
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(
        r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text
    ):
        return Written(int(found[1]), int(found[2]), int(found[3]), "mdy", of_day)
    if found := re.fullmatch(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})", text):
        return Written(int(found[3]), int(found[1]), int(found[2]), None, of_day)
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [
        n for n, name in enumerate(_MONTHS, 1) for part in parts if len(part) > 2 and name.startswith(part)
    ]
    numbers = sorted((part for part in parts if part.isdecimal()), key=len)
    if len(parts) == 3 and len(months) == 1 and [len(part) for part in numbers] in ([1, 4], [2, 4]):
        return Written(int(numbers[1]), int(numbers[0]), months[0], "dmy", of_day)
    return None
