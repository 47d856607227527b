"""The records of a file in the exchange format of ICES InterCatch, and the faults that they often have."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxassess.errors import InputError, spans
from jaxassess.formats.tables.cells import text_cells
from jaxassess.parsing.numerals import Style, is_number
from jaxassess.parsing.remarks import caution
from jaxassess.parsing.rows import Rows

# The position of each field that is read. SI records hold a stratum's weight, and SD records its numbers.
STRATUM = {"country": 1, "year": 2, "season_type": 3, "season": 4, "fleet": 5, "area": 7, "depth": 8}
STRATUM |= {"species": 9, "stock": 10, "category": 11, "reporting": 12}
_AT_LENGTH = {"sex": 13, "kind": 14, "length": 15, "plus": 16, "weight_unit": 22, "number_unit": 23}
_AT_LENGTH |= {"length_unit": 24, "maturity": 26, "number": 27, "weight": 28}
FIELDS = {"SI": STRATUM | {"unit": 17, "tonnes": 18}, "SD": STRATUM | _AT_LENGTH}
SAMPLE = [*STRATUM, "sex", "maturity"]
THOUSANDS = {"N": 1e-3, "K": 1, "M": 1e3}
MILLIMETRES = {"MM": 1, "CM": 10}
_KILOGRAMS = {"G": 1e-3, "KG": 1}
# Codes of a field that hold the same fish: a whole, and its parts.
_OVERLAPS = (
    ("category", ["C"], ["L", "D", "B"]),
    ("category", ["D"], ["R"]),  # the discards in logbooks are among those estimated
    ("reporting", ["A"], ["R", "N"]),
    ("season_type", ["YEAR"], ["QUARTER", "MONTH"]),
)


def records(path: Path) -> dict[str, pd.DataFrame]:
    rows, delimiter = text_cells(path)
    found: dict[str, dict[int, list[str]]] = {kind: {} for kind in FIELDS}
    for line, cells in rows:
        if (kind := cells[0].upper()) in FIELDS:
            if len(cells) <= max(FIELDS[kind].values()) or (
                kind == "SD" and any(cells[33:34]) and cells[33][0] != "#"
            ):
                raise InputError(
                    f"{path}, line {line}: this {kind} record has {len(cells)} fields, not "
                    f"{33 if kind == 'SD' else 24}. Correct it, with no separator inside a number."
                )
            found[kind][line] = [cells[at].upper() for at in FIELDS[kind].values()]
        elif (
            kind == "HI" and is_number(effort := "".join(cells[10:11])) and not re.match(r"-|[0.,]*$", effort)
        ):
            caution(f"{path.parent}: the effort in InterCatch's HI records is not read. Give it as a table.")
        elif kind != "HI" and sum(map(bool, cells)) > 9 and any(cell.isdecimal() for cell in cells):
            raise InputError(f"{path}, line {line}: a record starts with HI, SI or SD, not '{kind[:20]}'.")
    frames = {
        kind: pd.DataFrame(list(own.values()), list(own), list(FIELDS[kind]), dtype=object)
        for kind, own in found.items()
    }
    amounts = {"SI": ["tonnes"], "SD": ["length", "plus", "number", "weight"]}
    style = Style.of([list(frames[kind][name]) for kind in amounts for name in amounts[kind]], delimiter)
    if style.doubt:
        caution(f"{path}: {style.doubt}, and others likewise. Check the totals.")
    if (aged := frames["SD"]["kind"] == "AGE").any():
        caution(f"{path}: {aged.sum()} records are by age, and are not read.")
        frames["SD"] = frames["SD"][~aged]
    return {
        kind: _checked(Rows(frame, str(path), True, style=style), amounts[kind])
        for kind, frame in frames.items()
    }


def _checked(rows: Rows, amounts: list[str]) -> pd.DataFrame:
    """With numbers for text, and weights in kilograms or tonnes. -9 is missing."""
    frame = rows.frame.assign(place=[f"{rows.source}, line {line}" for line in rows.frame.index])
    for name in ("year", *amounts):
        values = rows.numbers(name)
        if name in ("year", "length"):
            bad = ~((values >= 0) & (values < 10_000)) | ((values % 1 != 0) & (name == "year"))
            rows.refuse(bad, name, f"is no {name}. Correct it.")
        rows.refuse(
            (values < 0) & (values != -9) & (name != "plus"),
            name,
            "is negative. Write -9 if it is not known.",
        )
        frame[name] = values.astype(int) if name == "year" else np.where(values < 0, np.nan, values)
    if "tonnes" in amounts:
        return frame.assign(tonnes=frame["tonnes"] * frame["unit"].map({"T": 1, "KG": 1e-3}).astype(float))
    for name, known in (("kind", ["LNGT"]), ("number_unit", THOUSANDS), ("length_unit", MILLIMETRES)):
        rows.refuse(
            ~frame[name].isin(known).to_numpy(), name, f"is not {' or '.join(known).lower()}. Correct it."
        )
    return frame.assign(weight=frame["weight"] * frame["weight_unit"].map(_KILOGRAMS).astype(float))


def placed_records(rows: pd.DataFrame) -> str:
    return f"{len(rows)} records of {spans(rows['year'])} (the first at {rows['place'].iloc[0]})"


def review(samples: pd.DataFrame, totals: pd.DataFrame, source: str) -> None:
    sexed = samples["sex"].isin(["M", "F"])
    if (stray := ~sexed & sexed.groupby([samples[name] for name in STRATUM]).transform("any")).any():
        caution(
            f"{source}: {placed_records(samples[stray])} have sex {samples['sex'][stray].iloc[0]} in "
            "samples that are otherwise sexed. Choosing one sex leaves them out, unless both are listed, as "
            'in: where = { sex = ["M", "N"] }'
        )
    mass = samples["number"] * samples["number_unit"].map(THOUSANDS) * samples["weight"]
    sums = mass.groupby([samples[name] for name in STRATUM]).agg(lambda own: own.sum(skipna=False))
    totals = totals[totals["tonnes"] > 0].join(sums.to_frame("summed").assign(sampled=1), on=list(STRATUM))
    if len(bare := totals[totals["sampled"].isna()]):
        caution(
            f"{source}: {placed_records(bare)} have {bare['tonnes'].sum() / totals['tonnes'].sum():.1%} of "
            "the catch's weight but no lengths. The numbers are not raised to cover them."
        )
    if len(off := totals[(totals["summed"] / totals["tonnes"] - 1).abs() > 0.1]):
        caution(
            f"{source}: in {placed_records(off)}, numbers times mean weights are over 10% from the catch's "
            "weight."
        )


def review_overlaps(samples: pd.DataFrame, source: str) -> None:
    """Of the records that will be added up."""
    for field, whole, parts in _OVERLAPS:
        others = [samples[name] for name in STRATUM if name not in (field, field.removesuffix("_type"))]
        twice = samples[field].isin(parts) & samples[field].isin(whole).groupby(others).transform("any")
        if twice.any():
            part = samples[field][twice].iloc[0]
            caution(
                f"{source}: {placed_records(samples[twice])} have {field} {part} beside {whole[0]}, which "
                "may hold the same fish. Both are added. If they do, remove one or choose with where."
            )
    if len(stocks := sorted(set(samples["stock"]) - {"NA", "", "-9"})) > 1:
        caution(
            f"{source}: the stocks {', '.join(stocks)} are added up. To choose one, give "
            f'where = {{ stock = "{stocks[0]}" }}'
        )
