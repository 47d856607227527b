"""Catch at length from files in the exchange format of ICES InterCatch."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.errors import InputError, spans
from jaxassess.formats.cells import text_cells
from jaxassess.formats.text import files_in, head
from jaxassess.parsing.numerals import Style
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows

# The position of each field that is read. SI records hold a stratum's weight, and SD records its numbers.
_STRATUM = {"country": 1, "year": 2, "season_type": 3, "season": 4, "fleet": 5, "area": 7, "depth": 8}
_STRATUM |= {"species": 9, "stock": 10, "category": 11, "reporting": 12}
_FIELDS = {
    "SI": _STRATUM | {"unit": 17, "tonnes": 18},
    "SD": _STRATUM
    | {"sex": 13, "kind": 14, "length": 15, "weight_unit": 22, "number_unit": 23, "length_unit": 24}
    | {"maturity": 26, "number": 27, "weight": 28},
}
_SAMPLE = [*_STRATUM, "sex", "maturity"]
_THOUSANDS, _KILOGRAMS, _MILLIMETRES = (
    {"N": 1e-3, "K": 1, "M": 1e3},
    {"G": 1e-3, "KG": 1},
    {"MM": 1, "CM": 10},
)
_ENOUGH_CLASSES = 8  # to tell a sample's class width from its gaps


def _is_intercatch(path: Path) -> bool:
    record = re.compile(r'\s*"?(HI|SI|SD)"?\s*([,;\t])(.*?\2){9}', re.I)
    return any(record.match(text[:1000]) for text in head(path)[:20])


def intercatch_files(path: Path) -> list[Path]:
    """The file itself, or those in a folder."""
    return list(filter(_is_intercatch, files_in(path) if path.is_dir() else [path]))


def _records(path: Path) -> dict[str, pd.DataFrame]:
    rows, delimiter = text_cells(path)
    found: dict[str, dict[int, list[str]]] = {kind: {} for kind in _FIELDS}
    for line, cells in rows:
        if (kind := cells[0].upper()) in _FIELDS:
            if len(cells) <= max(_FIELDS[kind].values()) or (
                kind == "SD" and any(cells[33:34]) and cells[33][0] != "#"
            ):
                raise InputError(
                    f"{path}, line {line}: this {kind} record has {len(cells)} fields, not "
                    f"{33 if kind == 'SD' else 24}. Correct it, with no separator inside a number."
                )
            found[kind][line] = [cells[at].upper() for at in _FIELDS[kind].values()]
        elif kind != "HI" and sum(map(bool, cells)) > 9 and any(cell.isdecimal() for cell in cells):
            raise InputError(f"{path}, line {line}: a record starts with HI, SI or SD, not '{kind[:20]}'.")
    frames = {
        kind: pd.DataFrame(list(own.values()), list(own), list(_FIELDS[kind]), dtype=object)
        for kind, own in found.items()
    }
    amounts = {"SI": ["tonnes"], "SD": ["length", "number", "weight"]}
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
        rows.refuse((values < 0) & (values != -9), name, "is negative. Write -9 if it is not known.")
        frame[name] = values.astype(int) if name == "year" else np.where(values < 0, np.nan, values)
    if "tonnes" in amounts:
        return frame.assign(tonnes=frame["tonnes"] * frame["unit"].map({"T": 1, "KG": 1e-3}).astype(float))
    for name, known in (("kind", ["LNGT"]), ("number_unit", _THOUSANDS), ("length_unit", _MILLIMETRES)):
        rows.refuse(
            ~frame[name].isin(known).to_numpy(), name, f"is not {' or '.join(known).lower()}. Correct it."
        )
    return frame.assign(weight=frame["weight"] * frame["weight_unit"].map(_KILOGRAMS).astype(float))


def _where(rows: pd.DataFrame) -> str:
    return f"{len(rows)} records of {spans(rows['year'])} (the first at {rows['place'].iloc[0]})"


def _in_one_unit(samples: pd.DataFrame, source: str) -> pd.DataFrame:
    """Lengths in the commoner unit. Mean weights tell a wrong label from a true change of unit."""
    unit = samples["length_unit"].mode()[0]
    usual, length = samples[samples["length_unit"] == unit], samples["length"].copy()
    weighed = usual[(usual["weight"] > 0) & (usual["length"] > 0)]
    mislabelled, converted = list[pd.DataFrame](), list[pd.DataFrame]()
    for _, own in samples[samples["length_unit"] != unit].groupby(_SAMPLE):
        factor = _MILLIMETRES[own["length_unit"].iloc[0]] / _MILLIMETRES[unit]
        known = own[(own["weight"] > 0) & (own["length"] > 0)]
        if len(known) and len(weighed):  # weight goes with the cube of length
            condition = [(part["weight"] / part["length"] ** 3).median() for part in (known, weighed)]
            implied = (condition[0] / condition[1]) ** (1 / 3)
        else:
            implied = (usual["length"].median() + 0.5) / (own["length"].median() + 0.5)
        true = abs(math.log(implied / factor)) < abs(math.log(implied))
        (converted if true else mislabelled).append(own)
        length[own.index] *= factor if true else 1
    name = unit.lower()
    if mislabelled:
        rows = pd.concat(mislabelled)
        caution(
            f"{source}: {_where(rows)} are labelled {rows['length_unit'].iloc[0].lower()}, but their sizes "
            f"are those of the records in {name}. They are read as {name}; correct the label."
        )
    if converted:
        caution(f"{source}: the lengths of {_where(pd.concat(converted))} are converted to {name}.")
    assume(f"{source}: lengths are the lower edges of classes, in {name}.")
    return samples.assign(length=length)


def _in_one_width(samples: pd.DataFrame, source: str) -> tuple[pd.Series, float]:
    """The narrowest classes into which every sample's own classes fit, and their width."""
    tenths = (samples["length"] * 10).round().astype(int)
    finest = math.gcd(*(tenths - tenths.min())) or 10
    groups = (own for _, own in tenths.groupby([samples[name] for name in _SAMPLE]))
    steps = [np.diff(np.unique(own)) for own in groups if own.nunique() >= _ENOUGH_CLASSES]
    width = math.lcm(finest, *(math.gcd(*own) for own in steps))
    if width == finest:
        return samples["length"], width / 10
    caution(f"{source}: the samples have classes of different widths, so all are grouped by {width / 10:g}.")
    return tenths // width * width / 10, width / 10


def _review(samples: pd.DataFrame, totals: pd.DataFrame, source: str) -> None:
    sexed = samples["sex"].isin(["M", "F"])
    if (stray := ~sexed & sexed.groupby([samples[name] for name in _STRATUM]).transform("any")).any():
        caution(
            f"{source}: {_where(samples[stray])} have sex {samples['sex'][stray].iloc[0]} in samples that "
            "are otherwise sexed. Choosing one sex leaves them out, unless both are listed, as in: "
            'where = { sex = ["M", "N"] }'
        )
    mass = samples["number"] * samples["number_unit"].map(_THOUSANDS) * samples["weight"]
    sums = mass.groupby([samples[name] for name in _STRATUM]).agg(lambda own: own.sum(skipna=False))
    totals = totals[totals["tonnes"] > 0].join(sums.to_frame("summed").assign(sampled=1), on=list(_STRATUM))
    if len(bare := totals[totals["sampled"].isna()]):
        caution(
            f"{source}: {_where(bare)} have {bare['tonnes'].sum() / totals['tonnes'].sum():.1%} of the "
            "catch's weight but no lengths. The numbers are not raised to cover them."
        )
    if len(off := totals[(totals["summed"] / totals["tonnes"] - 1).abs() > 0.1]):
        caution(
            f"{source}: in {_where(off)}, numbers times mean weights are over 10% from the catch's weight."
        )


def _default_rows(samples: pd.DataFrame, where: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Discards that only some years have would pass for a change in the catch."""
    chosen = {str(name).lower() for name in where}
    if "species" not in chosen and len(species := samples["species"].unique()) > 1:
        raise InputError(
            f"{source}: it holds the species {', '.join(species)}. In a TOML run, choose one with "
            f'where = {{ species = "{species[0]}" }}'
        )
    years = samples.groupby("category")["year"].unique()
    whole = [
        name for name, own in years.items() if len(own) == samples["year"].nunique() or name in ("L", "C")
    ]
    if "category" in chosen or len(whole) in (0, len(years)):
        return dict(where)
    for name in years.index.difference(whole):
        caution(
            f"{source}: category {name}{' (discards)' * (name == 'D')} has lengths only in "
            f"{spans(years[name])}, and is left out. To add it, give where = "
            f'{{ category = ["{whole[0]}", "{name}"] }}'
        )
    return {**where, "category": whole}


def read_intercatch(files: list[Path], keys: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A long `table` of numbers at length, with the keys that sum it over strata by year."""
    records = [_records(file) for file in files]
    totals, samples = (pd.concat([own[kind] for own in records], ignore_index=True) for kind in _FIELDS)
    if samples.empty:
        raise InputError(f"{source}: no SD record holds numbers at length. Give files that have some.")
    for row in samples.index[samples.duplicated([*_SAMPLE, "length", "length_unit"])][:1]:
        raise InputError(
            f"{samples['place'][row]}: this stratum, sex and length appear twice. Keep one record, and one "
            "copy of each file."
        )
    where = keys.get("where", {})
    if isinstance(where, Mapping):
        where = _default_rows(samples, where, source)
        own = {key: value for key, value in where.items() if key.lower() in ("species", "stock")}
        samples = Rows.of({"table": Rows(samples, source), "where": own}, source, ()).frame
        totals = totals[totals["species"].isin(samples["species"])]
    samples = _in_one_unit(samples, source)
    _review(samples, totals, source)
    if samples["number_unit"].nunique() > 1:
        samples = samples.assign(number=samples["number"] * samples["number_unit"].map(_THOUSANDS))
        assume(f"{source}: numbers come in several units, and are converted to thousands.")
    step = next((step for step in ("quarter", "month") if step in keys), None)
    if step and set(samples["season_type"]) != {step.upper()}:
        raise InputError(f"{source}: not every record is by {step}. Leave out the key {step}.")
    length, width = _in_one_width(samples, source)
    groups = samples.assign(length=length).groupby([*_SAMPLE, "length"])["number"]
    table = groups.sum().mask(groups.count() < groups.size()).reset_index()
    pool = [name for name in _SAMPLE if name != "year" and not (step and name == "season")]
    usual = {"length": "length", "value": "number", "labels": "lower", "width": width, "pool": pool}
    return usual | {**keys, "where": where, "table": Rows(table, source)}
