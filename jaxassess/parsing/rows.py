"""A user's table, with the keys that pick its columns by name and its rows by value."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxassess.errors import InputError, check_known, unknown
from jaxassess.parsing.dates import ORDERS, as_date, written
from jaxassess.parsing.numerals import Plain, Style, as_scalar, is_missing, is_number
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import is_calendar

Column = Float[np.ndarray, " row"]
NOTES = "notes?|comments?|remarks?"
SUMMARY = r"(grand )?totals?\b.*|sum|mean|average"
_LABELS = re.compile("year|yr|quarter|month|date|age|length", re.I)
_PARTS = re.compile(
    r"(^|_)(len|size|class|bin|lower|upper|age|sex|gender|stage|matur|shell|species|categ|grade)(?!ncy)|^c?l$"
)


@dataclass(frozen=True)
class Rows:
    """The frame's index holds each row's line in a file, or its position."""

    frame: pd.DataFrame
    source: str
    in_file: bool = False
    keys: Mapping[str, Any] = field(default_factory=dict)
    style: Style = Style()

    @classmethod
    def of(cls, given: Any, name: str, allowed: Collection[str]) -> "Rows":
        """From a table, or from a dict of `table` and the keys that describe it."""
        keys = dict(given) if isinstance(given, Mapping) else {"table": given}
        table = keys.pop("table", None)
        check_keys(name, keys, [*allowed, "where", "date_order"])
        if not isinstance(table, Rows | pd.DataFrame | pd.Series):
            raise InputError(f"{name}: give a pandas table or, in a TOML run, the name of a CSV file.")
        rows = table if isinstance(table, Rows) else cls(_flat(table), name)
        if rows.frame.empty:
            raise rows.error("the table has no rows. Fill it, or leave it out.")
        for column in rows.frame.columns[rows.frame.columns.map(_folded).duplicated()][:1]:
            raise rows.error(f"two columns are named '{column}': it appears twice. Keep one, or rename it.")
        keys = {key: as_scalar(value) for key, value in keys.items()}
        return replace(rows, keys={**rows.keys, **keys}).where(keys.get("where", {}))

    def error(self, problem: str | InputError, row: int | None = None) -> InputError:
        place = "" if row is None else f", {'line' if self.in_file else 'row'} {self.frame.index[row]}"
        return InputError(f"{self.source}{place}: {problem}")

    def no_column(self, key: str, what: str) -> InputError:
        return self.error(f'no column holds the {what}. Name it, as in: {key} = "my column"')

    def refuse(self, bad: Bool[np.ndarray, " row"], column: str, problem: str) -> None:
        """Raise at the first bad row."""
        for row in np.flatnonzero(bad)[:1]:
            cell = self.frame[column].iloc[row] if column in self.frame else self.keys.get(column)
            raise self.error(f"'{str(cell)[:40]}' in {column} {problem}{self._labels(row, column)}", row)

    def _labels(self, row: int, but: str) -> str:
        """A sentence that places a row for someone who looks at the table, and not at its lines."""
        cells = zip(self.frame.columns, self.frame.iloc[row].tolist(), strict=True)
        own = [
            f"{column} {str(cell).removesuffix('.0')[:20]}"
            for column, cell in cells
            if column != but and _LABELS.fullmatch(str(column))
        ]
        return f" It is the row of {', '.join(own)}." if own else ""

    def named(self, name: Any) -> str:
        """The column of that name, in any letter case."""
        for column in self.frame.columns:
            if _folded(column) == _folded(name):
                return column
        raise self.error(unknown("column", name, self.frame.columns[:30]))

    def find(self, key: str, pattern: str | None = None, among: Collection[str] | None = None) -> str | None:
        """The column that `key` names or, without that key, the one whose name fits `pattern`."""
        if key in self.keys:
            return self.named(self.keys[key]) if isinstance(self.keys[key], str) else None
        columns = self.frame.columns if among is None else among
        fits = re.compile(pattern or key, re.I).fullmatch
        found = [column for column in columns if fits(column) or fits(_folded(column))]
        if len(found) > 1:
            raise self.error(
                f'{key} could be any of {", ".join(found[:12])}. Choose one, as in: {key} = "{found[0]}"'
            )
        return found[0] if found else None

    def texts(self, column: str) -> list[str]:
        """A missing value of pandas is empty."""
        cells = self.frame[column]
        return [
            "" if absent else cell if isinstance(cell, Plain) else str(cell).strip()
            for cell, absent in zip(cells.tolist(), cells.isna().tolist(), strict=True)
        ]

    def numbers(self, column: str) -> Column:
        if self.frame[column].dtype.kind in "fiu":
            values = self.frame[column].to_numpy(dtype=float, na_value=np.nan)
        else:
            texts = self.texts(column)
            read = [self.style.number(text) for text in texts]
            if None in read:
                row = read.index(None)
                raise self.error(
                    f"'{texts[row][:40]}' {self.style.fault(texts[row])} It is in column '{column}'.", row
                )
            values = np.array(read, dtype=float)
        self.refuse(np.isinf(values), column, "is not finite. Write NA if it is not known.")
        return values

    def amounts(self, column: str) -> Column:
        values = self.numbers(column)
        self.refuse(values < 0, column, "is negative. Correct it, or write NA if it is not known.")
        return values

    def dates(self, column: str) -> Column:
        """In decimal years, from calendar dates or from such years. NaN is missing."""
        texts, order = self.texts(column), self.keys.get("date_order")
        if order not in (None, *ORDERS):
            raise self.error(unknown("date_order", order, ORDERS))
        dates = [written(text.removesuffix(".0")) for text in texts]
        if not any(dates) and None not in map(self.style.number, texts):
            values = self.numbers(column)
            self.refuse(values > 9999, column, "is not a year. Write the date, as in 2001-02-28.")
            return values
        blank = np.array([value is not None and np.isnan(value) for value in map(self.style.number, texts)])
        unread = np.array([date is None for date in dates]) & ~blank
        self.refuse(unread, column, "is not a date with a year of four digits. Write it as in 2001-02-28.")
        shown = {date.shows() for date in dates if date} - {None}
        if order is None and len(shown) != 1:
            either = np.array([bool(d and not d.order and d.first != d.second) for d in dates])
            doubt = (
                "is in a column that mixes both orders" if shown else "may have its day or its month first"
            )
            self.refuse(
                either, column, f'{doubt}. Write dates as in 2001-02-28, or give date_order = "dmy" or "mdy".'
            )
        order = order or next(iter(shown), None) or "dmy"
        read = [date.decimal(order) if date else np.nan for date in dates]
        self.refuse(
            np.array([value is None for value in read]), column, "is no day of the calendar. Correct it."
        )
        return np.array(read, dtype=float)

    def get(self, key: str, pattern: str | None = None) -> tuple[str, Column] | None:
        """A name for messages, and the values of a key that is a column's name or one number for all rows."""
        if (column := self.find(key, pattern)) is not None:
            return column, self.numbers(column)
        if key not in self.keys:
            return None
        if isinstance(self.keys[key], bool) or not isinstance(self.keys[key], int | float | np.number):
            raise self.error(f"{key} cannot be {self.keys[key]!r}. Give a column's name or a number.")
        return key, np.full(len(self.frame), float(self.keys[key]))

    def need(self, key: str, pattern: str | None = None) -> tuple[str, Column]:
        """As `get`, for a value that every row must have."""
        if (found := self.get(key, pattern)) is None:
            raise self.no_column(key, key.replace("_", " "))
        self.refuse(~np.isfinite(found[1]), found[0], "is missing. Fill it in, or delete the row.")
        return found

    def need_dates(self, key: str, pattern: str | None = None) -> tuple[str, Column] | None:
        """As `get`, for a date that every row must have if any has."""
        if (column := self.find(key, pattern)) is None:
            return self.get(key, pattern)
        values = self.dates(column)
        self.refuse(np.isnan(values), column, "is missing. Fill it in, or delete the row.")
        return column, values

    def has_numbers(self, column: str) -> bool:
        return any(map(is_number, self.texts(column)))

    def value_column(self, used: Collection[str], name: str = "value") -> str:
        """The one that the key `value` names, or that has this name, or else the only one left."""
        others = self.others(*used)
        for unit in (column for column in others if re.fullmatch(r"(\w+_)?units?", _folded(column))):
            if len(units := [text for text in dict.fromkeys(self.texts(unit)) if not is_missing(text)]) > 1:
                caution(
                    f"{self.source}: the column '{unit}' has {', '.join(units[:6])}, but the values are read "
                    "as written. Convert them to one unit."
                )
        named = [column for column in others if _folded(column) == _folded(name)]
        named = named or [column for column in others if _folded(column) in ("data", "value")]
        if column := self.find("value", ".*", named or list(filter(self.has_numbers, others)) or others):
            return column
        raise self.error('no column holds the values. Add one, or name it, as in: value = "my column"')

    def refuse_repeats(self, labels: Mapping[str, Any], used: Collection[str], rate: bool = False) -> None:
        """Rows with the same `labels` are allowed only where they differ in a column of `pool`."""
        keys = pd.DataFrame({**labels, **{f" {name}": self.texts(name) for name in self.listed("pool")}})
        for row in np.flatnonzero(keys.duplicated())[:1]:
            twin = np.flatnonzero((keys == keys.iloc[row]).all(axis=1))[0]
            pair, remedy = self.frame.iloc[[twin, row]].astype(str), "Keep one."
            for column in [c for c in pair if c and c not in used and pair[c].nunique() > 1][:1]:
                verb = "average them" if rate and not is_part(column) else "add them up"
                remedy = (
                    f"They differ in {column}. Choose rows with where = "
                    f'{{ {column} = "{pair[column].iloc[0]}" }}, or '
                    f'{verb} with pool = ["{column}"].'
                )
            own = ", ".join(f"{axis} {keys[axis].iloc[row]}" for axis in ("year", "age") if axis in keys)
            twice = f"{own} appears twice: " * bool(own)
            raise self.error(
                f"{twice}this row has the same labels as number {self.frame.index[twin]}. {remedy}", row
            )

    def listed(self, key: str) -> list[str]:
        """The columns that a key lists."""
        names = self.keys.get(key, [])
        return [self.named(name) for name in (names if isinstance(names, list | tuple) else [names])]

    def others(self, *used: str | None) -> list[str]:
        """The columns that no key has picked, and that are not `used`."""
        picked = [*map(self.named, self.keys.get("where", {})), *self.listed("pool"), *used]
        columns = [column for column in self.frame.columns if column not in picked and column]
        if sum(bool(re.search(r"\d", column)) for column in columns) < 2:
            return columns
        aside = [c for c in columns if re.fullmatch(f"{SUMMARY}|{NOTES}", c, re.I)]
        for column in aside:  # of a wide table
            assume(f"{self.source}: the column '{column}' holds no data of its own.")
        return [column for column in columns if column not in aside]

    def where(self, wanted: Any) -> "Rows":
        """The rows that have these values in these columns."""
        if not isinstance(wanted, Mapping):
            raise self.error('write where as a table of columns and values: where = { sex = "male" }')
        rows = self
        for name, values in wanted.items():
            texts = rows.texts(self.named(name))
            read = {text: (_folded(text), self.style.number(text)) for text in dict.fromkeys(texts)}
            chosen: set[str] = set()
            for value in values if isinstance(values, list | tuple) and values else [values]:
                hits = {text for text, (word, number) in read.items() if word == _folded(value)}
                if isinstance(value, int | float):
                    hits |= {text for text, (_, number) in read.items() if number == value}
                if not hits:
                    raise self.error(unknown(name, value, list(read)[:20]))
                chosen |= hits
            rows = replace(rows, frame=rows.frame[[text in chosen for text in texts]])
        return rows


def check_keys(owner: str, keys: Iterable[str], known: Collection[str]) -> None:
    check_known(f"key of {owner}:", keys, known)


def is_part(column: str) -> bool:
    """Whether it divides the animals of one sample, so that even rates add up over it."""
    return bool(_PARTS.search(_folded(column)))


def _folded(name: Any) -> str:
    """One spelling for 'Catch weight' and 'catch_weight'."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", str(name)).strip().lower())


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """With its labels as columns."""
    frame = table.to_frame("value") if isinstance(table, pd.Series) else table
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif not any(
        re.search("^year$|len|size", str(column), re.I) and not re.search(r"\d", str(column))
        for column in frame
    ):
        if is_calendar(frame.columns) or all(as_date(str(column)) for column in frame):
            frame = frame.rename_axis("length").reset_index()
        elif is_calendar(frame.index) or isinstance(table, pd.Series):
            frame = frame.rename_axis("year").reset_index()
    return frame.set_axis([str(column).strip() for column in frame], axis=1).reset_index(drop=True)
