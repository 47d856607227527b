"""Catch at length from files in the exchange format of ICES InterCatch.

Faults and their treatment:

- lengths labelled in two units: converted, or relabelled where their mean weights show the label to be wrong;
  a warning.
- numbers in several units: converted to thousands.
- samples with different class widths: grouped into classes that fit all; a warning.
- unsexed records in a sexed sample: a warning, as choosing one sex would lose them.
- discards with lengths in only some years: left out, unless `where` lists the category; a warning.
- a stratum with a weight but no lengths: not raised; a warning gives its share.
- numbers times mean weights over 10% from the stratum's weight: a warning.
- a `PlusGroup` in some records: every year is pooled at the lowest; a warning.
- records that may hold the same fish: category `C` beside `L`, `D` or `B`, `D` beside `R`, reporting `A`
  beside `R` or `N`, or a year beside its seasons: added; a warning.
- several stocks: added; a warning.
- a repeated record; several species: refused.

Records by age and the effort in `HI` records are not read, and give a warning. Sample sizes, mean lengths,
variances, official landings and the fields that describe a stratum's use and quality are ignored.
"""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.errors import InputError, spans
from jaxassess.formats.lengths.intercatch_records import (
    FIELDS,
    MILLIMETRES,
    SAMPLE,
    THOUSANDS,
    placed_records,
    records,
    review,
    review_overlaps,
)
from jaxassess.formats.text import files_in, head
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.rows import Rows

_ENOUGH_CLASSES = 8  # to tell a sample's class width from its gaps


def _is_intercatch(path: Path) -> bool:
    record = re.compile(r'\s*"?(HI|SI|SD)"?\s*([,;\t])(.*?\2){9}', re.I)
    return any(record.match(text[:1000]) for text in head(path)[:20])


def intercatch_files(path: Path) -> list[Path]:
    """The file itself, or those in a folder."""
    return list(filter(_is_intercatch, files_in(path) if path.is_dir() else [path]))


def _in_one_unit(samples: pd.DataFrame, source: str) -> pd.DataFrame:
    """Lengths in the commoner unit. Mean weights tell a wrong label from a true change of unit."""
    unit = samples["length_unit"].mode()[0]
    usual, scale = samples[samples["length_unit"] == unit], pd.Series(1.0, samples.index)
    weighed = usual[(usual["weight"] > 0) & (usual["length"] > 0)]
    mislabelled, converted = list[pd.DataFrame](), list[pd.DataFrame]()
    for _, own in samples[samples["length_unit"] != unit].groupby(SAMPLE):
        factor = MILLIMETRES[own["length_unit"].iloc[0]] / MILLIMETRES[unit]
        known = own[(own["weight"] > 0) & (own["length"] > 0)]
        if len(known) and len(weighed):  # weight goes with the cube of length
            condition = [(part["weight"] / part["length"] ** 3).median() for part in (known, weighed)]
            implied = (condition[0] / condition[1]) ** (1 / 3)
        else:
            implied = (usual["length"].median() + 0.5) / (own["length"].median() + 0.5)
        true = abs(math.log(implied / factor)) < abs(math.log(implied))
        (converted if true else mislabelled).append(own)
        scale[own.index] = factor if true else 1
    name = unit.lower()
    if mislabelled:
        rows = pd.concat(mislabelled)
        caution(
            f"{source}: {placed_records(rows)} are labelled {rows['length_unit'].iloc[0].lower()}, but "
            f"their sizes are those of the records in {name}. They are read as {name}; correct the label."
        )
    if converted:
        caution(f"{source}: the lengths of {placed_records(pd.concat(converted))} are converted to {name}.")
    assume(f"{source}: lengths are the lower edges of classes, in {name}.")
    return samples.assign(length=samples["length"] * scale, plus=samples["plus"] * scale)


def _in_one_width(samples: pd.DataFrame, source: str) -> tuple[pd.Series, float]:
    """The narrowest classes into which every sample's own classes fit, and their width."""
    tenths = (samples["length"] * 10).round().astype(int)
    finest = math.gcd(*(tenths - tenths.min())) or 10
    groups = (own for _, own in tenths.groupby([samples[name] for name in SAMPLE]))
    steps = [np.diff(np.unique(own)) for own in groups if own.nunique() >= _ENOUGH_CLASSES]
    width = math.lcm(finest, *(math.gcd(*own) for own in steps))
    if width == finest:
        return samples["length"], width / 10
    caution(f"{source}: the samples have classes of different widths, so all are grouped by {width / 10:g}.")
    return tenths // width * width / 10, width / 10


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


def _labels(length: pd.Series, width: float, chosen: pd.DataFrame, source: str) -> pd.Series:
    """Every year ends at the lowest plus group of the `chosen` records, for none can be split."""
    plus = chosen["plus"][(chosen["plus"] > 0) & (chosen["plus"] <= chosen["length"].max())]
    if plus.empty:
        return length
    last = round(length.min() + np.floor((plus.min() - length.min()) / width + 1e-9) * width, 9)
    pooled = chosen["length"].max() >= last + width - 1e-9
    (caution if pooled else assume)(
        f"{source}: {placed_records(chosen.loc[plus.index[plus == plus.min()]])} have a plus group at "
        f"{plus.min():g}, so every year's lengths are pooled from {last:g} up."
    )
    return length.map(lambda edge: f"{last:g}+" if edge >= last - 1e-9 else f"{edge:g}")


def read_intercatch(files: list[Path], keys: Mapping[str, Any], source: str) -> dict[str, Any]:
    """A long `table` of numbers at length, with the keys that sum it over strata by year."""
    found = [records(file) for file in files]
    totals, samples = (pd.concat([own[kind] for own in found], ignore_index=True) for kind in FIELDS)
    if samples.empty:
        raise InputError(f"{source}: no SD record holds numbers at length. Give files that have some.")
    for row in samples.index[samples.duplicated([*SAMPLE, "length", "length_unit"])][:1]:
        raise InputError(
            f"{samples['place'][row]}: this stratum, sex and length appear twice. Keep one record, and one "
            "copy of each file."
        )
    where = keys.get("where", {})
    if isinstance(where, Mapping):
        where = _default_rows(samples, where, source)
        own = {key: value for key, value in where.items() if key.lower() in ("species", "stock")}
        samples = Rows(samples, source).where(own).frame
        totals = totals[totals["species"].isin(samples["species"])]
    samples = _in_one_unit(samples, source)
    chosen = Rows(samples, source).where(where).frame
    review(samples, totals, source)
    review_overlaps(chosen, source)
    if samples["number_unit"].nunique() > 1:
        samples = samples.assign(number=samples["number"] * samples["number_unit"].map(THOUSANDS))
        assume(f"{source}: numbers come in several units, and are converted to thousands.")
    else:
        unit = {"N": "single animals", "K": "thousands", "M": "millions"}[samples["number_unit"].iloc[0]]
        assume(f"{source}: numbers are in {unit}.")
    step = next((step for step in ("quarter", "month") if step in keys), None)
    if step and set(samples["season_type"]) != {step.upper()}:
        raise InputError(f"{source}: not every record is by {step}. Leave out the key {step}.")
    length, width = _in_one_width(samples, source)
    samples = samples.assign(length=_labels(length, width, chosen, source))
    groups = samples.groupby([*SAMPLE, "length"])["number"]
    table = groups.sum().mask(groups.count() < groups.size()).reset_index()
    pool = [name for name in SAMPLE if name != "year" and not (step and name == "season")]
    usual = {"length": "length", "value": "number", "labels": "lower", "width": width, "pool": pool}
    return usual | {**keys, "where": where, "table": Rows(table, source)}
