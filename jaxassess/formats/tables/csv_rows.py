"""The table in a CSV file or on a sheet, found among its titles, totals and notes."""

import re
from pathlib import Path
from statistics import median_low

import pandas as pd

from jaxassess.errors import InputError, placed, spans, unknown
from jaxassess.formats.tables.cells import Row, text_cells
from jaxassess.formats.tables.workbook import is_workbook, sheet_cells, sheet_names
from jaxassess.parsing.numerals import Plain, Style, is_missing, is_number
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import NOTES, SUMMARY, Rows
from jaxassess.parsing.table import as_label

_KEY = re.compile(r"(years?|yr|ages?|date|(len|size)\D*)([/\\].*)?", re.I)
_MOST_TITLES = 50


def read_rows(path: Path, sheet: str | None = None, decimal: str | None = None) -> Rows:
    """A table whose columns are picked by name. `decimal` settles which mark is which."""
    if decimal not in (None, ".", ","):
        raise InputError(f'{path}: decimal cannot be {decimal!r}. Give "." or ",".')
    if is_workbook(path):
        sheet = _chosen(path, sheet)
        source, rows, delimiter = f"{path}, sheet '{sheet}'", sheet_cells(path, sheet), "\t"
    elif sheet is not None:
        raise InputError(f"{path}: this is no workbook, so it has no sheet '{sheet}'. Leave that key out.")
    else:
        source, (rows, delimiter) = str(path), text_cells(path)
    header, body = _table(rows, source)
    columns = [[cells[i] for _, cells in body] for i in range(len(header))]
    style = Style(decimal, True) if decimal else Style.of(columns, delimiter)
    if style.doubt:
        caution(f'{source}: {style.doubt}, and others likewise. To settle it, give decimal = "." or ",".')
    elif style.decimal == "," or style.grouped:
        assume(f"{source}: '{style.decimal}' marks decimals{', and the other thousands' * style.grouped}.")
    if style != Style():
        columns = [[_with_point(cell, style) for cell in column] for column in columns]
    names = [_with_point(name.strip("'"), Style(",")) for name in header]
    frame = pd.DataFrame(dict(enumerate(columns)), [line for line, _ in body], dtype=object)
    return Rows(frame.set_axis(list(map(str, names)), axis=1), source, in_file=True, style=style)


def _chosen(path: Path, sheet: str | None) -> str:
    names = sheet_names(path)
    if sheet is None and len(names) != 1:
        raise InputError(
            f"{path}: the sheets with data are: {', '.join(names) or '(none)'}. In a TOML run, choose one "
            'beside the file\'s name, as in: sheet = "Catch"'
        )
    for name in names:
        if sheet is None or name.strip().lower() == str(sheet).strip().lower():
            return name
    with placed(path):
        raise unknown("sheet", sheet, names)


def _with_point(cell: str, style: Style) -> str:
    """A number or a class label, so that it reads the same in every style."""
    if isinstance(cell, Plain) or not ("," in cell or "." in cell):
        return cell
    if is_number(cell):
        return cell if (value := style.number(cell)) is None else Plain(repr(value))
    is_label = style.decimal == "," and re.fullmatch(r"[a-z_ ]*[\d,]+( ?[-–] ?[\d,]+)? ?\+?", cell, re.I)
    return cell.replace(",", ".") if is_label else cell


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _numeric(rows: list[Row]) -> set[int]:
    """The columns that hold mostly numbers."""
    votes: dict[int, int] = {}
    for _, cells in rows:
        for i, cell in enumerate(cells):
            votes[i] = votes.get(i, 0) + (0 if is_missing(cell) else 1 if _is_datum(cell) else -1)
    return {i for i, vote in votes.items() if vote > 0}


def _is_datum(cell: str) -> bool:
    return is_number(cell) or as_label(cell) is not None


def _is_keyed(cells: list[str]) -> bool:
    return any(_KEY.fullmatch(cell.strip("'")) for cell in cells)


def _header_at(rows: list[Row]) -> int | None:
    """The first row that names the columns of numbers, by choice one that says 'year', 'age' or the like."""
    data = [row for row in rows[: 4 * _MOST_TITLES] if _filled(row[1]) > 1 and any(map(_is_datum, row[1]))]
    if not data:
        return None
    data = data[len(data) // 2 :]
    numeric, usual = sorted(_numeric(data)), median_low(_filled(cells) for _, cells in data)
    wide, naming, begun = [], [], 0
    for at, (_, cells) in enumerate(rows[:_MOST_TITLES]):
        own = [cells[i] if i < len(cells) else "" for i in numeric]
        named = all(own[1:]) and _filled(cells) >= max(usual - 1, 1 + bool(own and own[0]))
        # R leaves out the cell above its row names.
        short = len(cells) == usual - 1 > 1 and (_is_keyed(cells) or all(map(_is_datum, cells)))
        naming += [at] * (named or short)
        wide += [at] * (_filled(cells) > max(1, usual // 2))
        if (begun := begun + bool(own and all(map(is_number, own)))) == 2:
            break
    keyed = [at for at in sorted({*naming, *wide}) if _is_keyed(rows[at][1])]
    # 'Year' and 'Age' may stand above the ages, in a header of two rows.
    below = [at + 1 for at in keyed if at + 1 in naming and not rows[at + 1][1][0]]
    return next(iter([at for at in keyed if at in naming] or below or keyed or naming or wide), None)


def _is_note(cells: list[str], last: bool) -> bool:
    """Whether a row is text about the table: not one with a number, nor one that lost its separators."""
    filled = [cell for cell in cells if cell]
    if any(map(_is_datum, filled)) or sum(map(is_number, re.split(r"[\s;,|]+", filled[0])[:2])) == 2:
        return False
    return len(filled) == 1 or (last and not any(re.match(r"\d", cell) for cell in filled))


def _table(rows: list[Row], source: str) -> tuple[list[str], list[Row]]:
    if (at := _header_at(rows)) is None or at == len(rows) - 1:
        raise InputError(f"{source}: there is no table. Give a row of column names, and the values below.")
    (top, header), body = rows[at], rows[at + 1 :]
    aside = [line for line, _ in rows[:at]]
    for line in (line for line, cells in rows[:at] if sum(map(is_number, cells)) > 1):
        caution(f"{source}, line {line}: this row has numbers but stands above the header, and is not read.")
    # Units may follow the header; totals and notes may follow the data.
    while body and _is_note(body[0][1], last=len(aside) == at):
        aside.append(body.pop(0)[0])
    while body and (_is_note(body[-1][1], last=True) or _is_summary(body)):
        aside.append(body.pop()[0])
    if aside:
        assume(f"{source}: the header is line {top}; line {spans(aside)} is a title, a total or a note.")
    if not body:
        raise InputError(f"{source}: there is no table. Give a row of column names, and the values below.")
    if all(header) and _has_row_names(body, header):
        caution(f"{source}: each row is a cell longer than the header, so its first is taken as its name.")
        header = ["", *header]
    return _squared(header, body, source)


def _has_row_names(body: list[Row], header: list[str]) -> bool:
    """As R writes them, with no cell above: counted from 1, or else the table's only labels."""
    names = [cells[0] for _, cells in body]
    longer = len(body) > 1 and all(len(cells) == len(header) + 1 for _, cells in body)
    labels = names[0] == "1" or all(map(_is_datum, header))
    return longer and labels and len(set(names)) == len(names) and any(is_number(c[-1]) for _, c in body)


def _is_summary(body: list[Row]) -> bool:
    """Whether the last row is a total. A label that the rows above share is a category instead."""
    cells = body[-1][1]
    first = next(i for i, cell in enumerate(cells) if cell)
    return bool(re.fullmatch(f"({SUMMARY}):?", cells[first], re.I)) and not any(
        other[first : first + 1] == [cells[first]] for _, other in body[:-1]
    )


def _squared(header: list[str], body: list[Row], source: str) -> tuple[list[str], list[Row]]:
    """Without empty columns, and comments that stand to the right of the table."""
    while len(header) > 1 and (
        not header[-1] or header[-1].startswith("#") and len(header) > len(body[0][1])
    ):
        header = header[:-1]
    width = len(header)
    # Text that a stray separator pushed out of the last column is no comment.
    last = [cells[:width][-1] for _, cells in body]
    commented = as_label(header[-1]) is not None or (
        all(_is_datum(cell) or is_missing(cell) for cell in last)
        and not re.fullmatch(NOTES, header[-1], re.I)
    )
    for line, cells in body:
        extra = next((cell for cell in cells[width:] if cell), "")
        comment = extra.startswith("#") or (commented and not is_number(extra))
        if len(cells) < width or (extra and not comment):
            raise InputError(
                f"{source}, line {line}: the row has {len(cells)} cells and the header {width}. Make them "
                "agree, with NA if missing, and with no separator inside a number."
            )
    kept = [i for i in range(width) if header[i] or any(cells[i] for _, cells in body)]
    for i in (i for i in kept[1:] if not header[i]):
        for line in (line for line, cells in body if is_number(cells[i])):
            raise InputError(f"{source}, line {line}: column {i + 1} has a number but no name. Name it.")
    kept = [i for i in kept if header[i] or i == kept[0]]
    return [header[i] for i in kept], [(line, [cells[i] for i in kept]) for line, cells in body]
