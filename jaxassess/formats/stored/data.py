"""Data as they are stored in a fit's record."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import TABLES, AgeData
from jaxassess.data.dated import ARRAYS, DatedData
from jaxassess.data.fishery.catch_fleet import BY_FLEET, CatchFleet
from jaxassess.data.fishery.recaptures import COLUMNS, Recaptures
from jaxassess.data.length import LengthData
from jaxassess.data.length_names import INDICES, kind_of
from jaxassess.data.length_tables import Index, LengthAtAge, Tags
from jaxassess.data.origin import Origin
from jaxassess.data.periods import Periods
from jaxassess.data.series import AgeSeries, CatchSeries
from jaxassess.data.survey import Survey
from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.formats.stored.record import Record
from jaxassess.parsing.table import Table

_PARTS: dict[str, type] = dict.fromkeys(INDICES, Index) | {"tags": Tags, "length_at_age": LengthAtAge}


def floats(values: Any) -> np.ndarray:
    return np.array(values, dtype=float)  # null becomes NaN


def _leaf(values: Any) -> jax.Array | None:
    return None if values is None else jnp.asarray(floats(values))


def _span(labels: range | None) -> list[int] | None:
    return None if labels is None else [labels[0], labels[-1]]


def _labels(span: list[int] | None) -> range | None:
    return None if span is None else range(span[0], span[1] + 1)


def _encode_series(series: AgeSeries) -> Record:
    return {field.name: getattr(series, field.name) for field in dataclasses.fields(series)} | {
        "years": _span(series.years)
    }


def _series_fields(stored: Record) -> Record:
    tables = {name: floats(value) for name, value in stored.items() if isinstance(value, list | np.ndarray)}
    return stored | tables | {"years": _labels(stored["years"])}


def _encode_age(data: AgeData) -> Record:
    keys = ("name", "timing", "units", "pooled", "plus_group", "index", "weights")
    surveys = [
        {"years": _span(s.years), "ages": _span(s.ages)}
        | {key: getattr(s, key) for key in keys}
        | ({} if s.rest is None else {"rest": _encode_series(s.rest)})
        for s in data.surveys
    ]
    tables = {name: getattr(data, name) for name in TABLES}
    stored: Record = {"years": _span(data.years), "ages": _span(data.ages)}
    stored |= {"tables": tables, "surveys": surveys}
    if data.catch_series:
        stored["catch_series"] = list(map(_encode_series, data.catch_series))
    if data.catch_fleets:
        stored["catch_fleets"] = [
            {"name": f.name, "years": _span(f.years), "ages": _span(f.ages), "sum_of": f.sum_of, **f.tables()}
            for f in data.catch_fleets
        ]
    if data.recaptures is not None:
        stored["recaptures"] = dict(zip(COLUMNS, np.asarray(data.recaptures.rows).T, strict=True))
    return stored


def _decode_fleet(stored: Record, years: Any, ages: Any) -> CatchFleet:
    own: Any = _labels(stored["years"]), _labels(stored["ages"])
    tables: Any = {key: Table(floats(stored[key]), years, ages, key) for key in BY_FLEET if key in stored}
    tables["catch"] = tables["catch"].on(*own)
    return CatchFleet(stored["name"], sum_of=stored["sum_of"], **tables)


def _decode_age(stored: Record, origin: Origin) -> AgeData:
    def survey(s: Record) -> Survey:
        index, weights = (
            None if s[key] is None else floats(s[key])[:, 0] if s["pooled"] else floats(s[key])
            for key in ("index", "weights")
        )
        labels: dict[str, Any] = {"years": _labels(s["years"]), "ages": _labels(s["ages"])}
        if s["plus_group"]:
            labels["ages"] = [*labels["ages"][:-1], f"{s['ages'][-1]}+"]
        labels["rest"] = AgeSeries(**_series_fields(s["rest"])) if "rest" in s else None
        return Survey(s["name"], index, timing=s["timing"], units=s["units"], weights=weights, **labels)

    tables: dict[str, Any] = {name: floats(t) for name, t in stored["tables"].items() if t is not None}
    surveys = [survey(s) for s in stored["surveys"]]
    tables["catch_series"] = [CatchSeries(**_series_fields(one)) for one in stored.get("catch_series", ())]
    years, ages = _labels(stored["years"]), _labels(stored["ages"])
    tables["catch_fleets"] = [_decode_fleet(one, years, ages) for one in stored.get("catch_fleets", ())]
    tables["recaptures"] = Recaptures(stored["recaptures"]) if "recaptures" in stored else None
    return AgeData(surveys=surveys, years=years, ages=ages, origin=origin, **tables)


def _encode_length(data: LengthData) -> Record:
    tables = data.tables()
    own = {name: [None if np.isinf(edge) else edge for edge in edges] for name, edges in data.own_classes}
    return {
        "periods": data.periods and dataclasses.asdict(data.periods),
        "edges": data.edges,
        **({"own_classes": own} if own else {}),
        "tables": {
            name: dataclasses.asdict(t) if kind_of(name) in _PARTS else t for name, t in tables.items()
        },
    }


def _decode_length(stored: Record, origin: Origin) -> LengthData:
    periods = stored["periods"] and Periods(stored["periods"]["step"], tuple(stored["periods"]["bounds"]))
    tables = {
        name: _PARTS[kind_of(name)](**{key: _leaf(v) for key, v in t.items()})
        if kind_of(name) in _PARTS
        else _leaf(t)
        for name, t in stored["tables"].items()
    }
    own = tuple(
        (name, tuple(np.inf if edge is None else float(edge) for edge in edges))
        for name, edges in stored.get("own_classes", {}).items()
    )
    return LengthData.assemble(periods, stored["edges"], origin, own_classes=own, **tables)


def _encode_dated(data: DatedData) -> Record:
    labels = {name: getattr(data, name) for name in ("edges", "survey_dates", "catch_dates")}
    labels |= {name: own for name in ("catch_durations", "plus") if (own := getattr(data, name))}
    return {"labels": labels, "tables": {name: getattr(data, name) for name in ARRAYS}}


def _decode_dated(stored: Record, origin: Origin) -> DatedData:
    tables = {name: _leaf(table) for name, table in stored["tables"].items()}
    return DatedData.assemble(**stored["labels"], origin=origin, **tables)


_KINDS: dict[str, tuple[type, Callable[[Any], Record], Callable[[Record, Origin], Data]]] = {
    "age": (AgeData, _encode_age, _decode_age),
    "length": (LengthData, _encode_length, _decode_length),
    "dated": (DatedData, _encode_dated, _decode_dated),
}


def encode_data(data: Data) -> Record:
    for name, (kind, encode, _) in _KINDS.items():
        if isinstance(data, kind):
            return {"kind": name, **encode(data)}
    raise InputError(
        "only the package's own kinds of data can be saved. Write fit.estimates() to CSV instead."
    )


def decode_data(stored: Record, origin: Origin) -> Data:
    return _KINDS[stored["kind"]][2](stored, origin)
