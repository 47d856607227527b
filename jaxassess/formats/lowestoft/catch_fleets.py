"""The catch fleets of a folder, and the one fleet that they make together."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import LANDED
from jaxassess.data.fishery.catch_fleet import OF_THE_TOTAL, CatchFleet, in_total
from jaxassess.data.series import mean_by_numbers, share_of
from jaxassess.errors import InputError
from jaxassess.formats.fleets import CatchPart, added, on_one_grid
from jaxassess.formats.lowestoft.folder import is_sum
from jaxassess.formats.lowestoft.tables import by_year_and_age, read_table
from jaxassess.formats.text import names_of, read_text
from jaxassess.parsing.remarks import caution, remarks
from jaxassess.parsing.table import Table

Files = dict[str, Path]
Landed = dict[str, Callable[[], Table]]  # read late, as no fit needs them
_MEMBERS = re.compile(r"(?m)^[ \t]*#+' *@sumof\b[\s#']*([^\n]*)")
_RANGE = r"(\d{1,4})L?(?::(\d{1,4})L?)?"


def _read(files: Files, name: str) -> Table | None:
    return read_table(files[name]) if name in files else None


def _has_members(file: Path) -> bool:
    if not (found := _MEMBERS.search(read_text(file))):
        caution(
            f"the catches in {file} are not read, as it does not say which fleets it sums. To use them, end "
            "it with the line #'@sumof and then a line such as ##' c(1, 2)."
        )
    return bool(found)


def _sum_fleet(file: Path, name: str, fishing: list[str]) -> CatchFleet:
    """Its members are written in R, as c(1, 2) or 1:4. That line is parsed, and never run."""
    text = read_text(file)
    found = _MEMBERS.search(text)
    listed = re.sub(r"^c\((.*)\)$", r"\1", re.sub(r"\s", "", found[1])).split(",") if found else [""]
    ranges = [re.fullmatch(_RANGE, part) for part in listed]
    members = [n for one in ranges if one for n in range(int(one[1]), int(one[2] or one[1]) + 1)]
    if not (all(ranges) and members and 1 <= min(members) <= max(members) <= len(fishing)):
        raise InputError(
            f"{file}: a sum of fleets must say which it holds, from 1 to {len(fishing)}. End it with the "
            f"line #'@sumof and then a line such as ##' 1:{len(fishing)} or ##' c(1, 2)."
        )
    table = by_year_and_age(read_table(file, _MEMBERS.sub("", text)))
    return CatchFleet(name, table, sum_of=[fishing[number - 1] for number in sorted(set(members))])


def _fishing_fleet(files: Files, name: str, catch: Table) -> CatchFleet:
    own: dict[str, Any] = {table: _read(files, table) for table in ("catch_weight", "f_before_spawning")}
    try:  # a fault in the landings stops no fit, and is told of with the total's
        with remarks():
            landed: dict[str, Any] = {table: _read(files, table) for table in LANDED}
            return CatchFleet(name, catch, **own, **landed)
    except InputError:
        return CatchFleet(name, catch, **own)


def add_fleets(tables: dict[str, Any], files: list[Files]) -> Landed:
    """Put the `catch_fleets` in `tables`, with their total catch and its mean weight."""
    sums = [own["catch"] for own in files if is_sum(own["catch"]) and _has_members(own["catch"])]
    files = [own for own in files if not is_sum(own["catch"])]
    names = [f"catch {number}" for number in range(1, len(files) + 1)]
    caught = [by_year_and_age(read_table(own["catch"])) for own in files]
    fleets = list(map(_fishing_fleet, files, names, caught))
    fleets += [_sum_fleet(file, f"catch sum {at or ''}".strip(), names) for at, file in enumerate(sums)]
    if sums:
        with remarks():  # the fleets are meant to cover different years
            extents = [Table(np.zeros((len(f.years), len(f.ages))), f.years, f.ages, "") for f in fleets]
            grid = on_one_grid(extents)[0].spanned()
        sources = [str(file) for file in (*(own["catch"] for own in files), *sums)]
        counted: Any = in_total([fleet.on(*grid) for fleet in fleets])
        caught = [Table(values, *grid, source) for values, source in zip(counted, sources, strict=True)]
    with remarks() as of_extents:
        caught = on_one_grid(caught)
    aligned = [fleet.on(*caught[0].spanned()) for fleet in fleets[: len(files)]]
    parts = [CatchPart(caught[at], _read(own, "catch_weight")) for at, own in enumerate(files)]
    known = np.nan_to_num([part.numbers.values for part in parts])
    usual = np.broadcast_to(known.sum(1, keepdims=True), known.shape)  # by fleet and age

    def usual_mean(name: str) -> Table | None:
        each = [getattr(fleet, name) for fleet in aligned]
        if any(table is None for table in each):
            return None
        return replace(caught[0], values=mean_by_numbers(usual, each, each[0]))

    parts += [CatchPart(numbers, usual_mean("catch_weight")) for numbers in caught[len(files) :]]
    with remarks() as of_adding:
        tables["catch"], tables["catch_weight"] = added(parts)
    for note in (*of_extents.cautions, *of_adding.cautions):
        caution(f"{note} {OF_THE_TOTAL}" if note in of_extents.cautions or "sum of all" in note else note)
    if None not in (of_f := {own.get("f_before_spawning") for own in files}) and len(of_f) > 1:
        tables["f_before_spawning"] = usual_mean("f_before_spawning")
    tables["catch_fleets"] = fleets
    caution(
        f"{files[0]['catch'].parent}: the catches of {len(files)} fleets are added into one "
        f"({names_of([*(own['catch'] for own in files), *sums])}), and their weights averaged by numbers. "
        f"{OF_THE_TOTAL}"
    )
    if not any("landed_fraction" in own for own in files):
        return {}
    return {name: partial(_summed, parts, [*files, *[files[0]] * len(sums)], name) for name in LANDED}


def _summed(parts: list[CatchPart], files: list[Files], name: str) -> Table:
    """The landed fraction of all the fleets' known catches, or their landings' or discards' mean weight."""
    shares, known = [], np.nan_to_num([part.numbers.values for part in parts])
    for (numbers, usual), caught, own in zip(parts, known, files, strict=True):
        fraction = _read(own, "landed_fraction")
        share = fraction.on(*numbers.spanned(), gaps=True).without_codes().values if fraction else 1.0
        values = np.where(caught == 0, 0.0, caught * (1 - share if name == "discards_weight" else share))
        weight = None if name == "landed_fraction" else _read(own, name) or usual
        shares.append(CatchPart(replace(numbers, values=values), weight))
    (numbers, weight), whole = added(shares), known.sum(0)
    if name == "landed_fraction":
        return replace(numbers, values=share_of(numbers.values, whole, 1.0))
    return weight or replace(numbers, values=np.nan * numbers.values)
