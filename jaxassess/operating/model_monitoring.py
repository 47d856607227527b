"""Catches, indices and samples of a true stock, as the fitted model's `observe_year` draws them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.length import LengthData, periods_of
from jaxassess.data.length_names import AMOUNTS, BY_CLASS, INDICES, kind_of, of_kinds
from jaxassess.data.length_tables import Index
from jaxassess.data.periods import Periods
from jaxassess.dynamics.life import Life
from jaxassess.engine.batch.replicates import repeated
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError, NotApplicable
from jaxassess.models.base import Model
from jaxassess.operating.faults import OF_SURVEY_NOISE, given_faults
from jaxassess.operating.monitoring import (
    UNSEEN,
    Conditioning,
    Observation,
    TrueYear,
    in_chunks,
    lengthened,
    rhythm,
    schedule,
)

_AT_ONCE = 16


@jit_unoptimised
def _observed(model: Model, data: Data, rows: tuple[Named, Array, Array, Array]) -> Named:
    tables = model.prepare(data)
    return jax.vmap(
        lambda params, n, f, seed: model.observe_year(params, tables, n, f, jax.random.key(seed))
    )(*rows)


def _values(data: Data, name: str) -> Any:
    table = data[name] if isinstance(data, Mapping) else getattr(data, name)
    return table.value if isinstance(table, Index) else table


class ModelMonitoring:
    """For a ja.LengthData, or a dict whose tables have a row for each year."""

    def __init__(self, fitted: Conditioning, assessed: Data, years: int, faults: Mapping[str, float]) -> None:
        """`assessed` is the part of the real data that the estimator uses."""
        for name in given_faults(faults, ("ageing_cv", *OF_SURVEY_NOISE)):
            raise InputError(f"the fault {name} is for data by age. Leave it out.")
        self.fitted, self.years, by_length = fitted, years, isinstance(assessed, LengthData)
        if by_length:
            past, self.catch = np.array(periods_of(assessed).years), "landings"
            observed = assessed.tables((*BY_CLASS, *AMOUNTS, *INDICES))
            names = [name for name in observed if name != "size_limit"]
            self.drifting, indices = of_kinds(names, INDICES), of_kinds(names, ("survey", "cpue"))
            self.of_fishery = of_kinds(names, ("cpue", "catch_samples"))
        else:
            past, self.catch, self.of_fishery = np.array(fitted.life.years), "catch", []
            drawn = self._drawn_tables(assessed, fitted.life)
            names = list(dict.fromkeys([*drawn, "catch"]))
            self.drifting = indices = [n for n in drawn if n != "catch" and np.ndim(assessed[n]) == 1]
        self.first, span = len(past), range(past[0], past[-1] + 1 + years)
        self.due, missing, filled = {}, {}, {}
        for name in names:
            values = np.asarray(_values(assessed, name))
            seen = (values.reshape(len(past), -1) > 0).any(1)
            self.due[name] = schedule(past[seen], past[-1], span[-years:]) | (name == self.catch)
            missing[name], filled[name] = lengthened(values, len(span)), lengthened(values, len(span))
            filled[name][-years:][self.due[name]] = values[np.flatnonzero(seen).max(initial=0)]
        with_room = _lengths_with_room if by_length else self._dict_with_room
        self.real, self.template = (with_room(assessed, tables, span) for tables in (missing, filled))
        self.indices = {
            name: np.nan_to_num(fitted.calibration(name, span, [0])[:, 0], nan=1.0)
            for name in indices
            if self.due[name].any()
        }

    def _drawn_tables(self, data: Data, life: Life) -> list[str]:
        assert life.numbers is not None
        first = np.zeros(1, dtype=int)
        drawn = self._drawn(first, life.numbers[:1, -1], life.f[:1, -1], first)
        for name in (*drawn, "catch"):
            shape = (len(life.years), *drawn.get(name, first).shape[1:])
            if not isinstance(data, Mapping) or np.shape(data.get(name, ())) != shape:
                raise NotApplicable(
                    f"a closed loop adds a row a year to the table '{name}'. Give the data as a dict that "
                    f"has it, with the shape {shape}."
                )
        return list(drawn)

    def _drawn(self, draws: np.ndarray, *rest: Any) -> dict[str, np.ndarray]:
        model, params, data, _, _ = self.fitted
        rows = {name: values[draws] for name, values in params.items()}, *rest
        return in_chunks(_observed, (model, data), rows, _AT_ONCE)

    def begin(self, paths: int) -> Data:
        def growing(data: Data) -> list[Any]:
            return [_values(data, name) for name in self.due]

        return eqx.tree_at(growing, repeated(self.real, paths), replace_fn=np.ndarray.copy)

    def errors(self, random: np.random.Generator) -> list[np.ndarray]:
        return [random.integers(2**62, size=self.years)]

    def observe(self, batch: Data, year: TrueYear, errors: list[np.ndarray]) -> list[Observation]:
        drawn = self._drawn(year.draws, year.numbers, year.f, errors[0][:, year.step])
        drawn[self.catch] = year.reported * drawn.get(self.catch, year.catch)
        for name in set(drawn) & set(self.drifting):
            drawn[name] *= year.drift
        for name in set(drawn) & set(self.of_fishery):
            drawn[name][year.catch == 0] = np.nan
        return [
            Observation(_values(batch, name), self.first + year.step, values)
            for name, values in drawn.items()
            if name in self.due and self.due[name][year.step]
        ]

    def assumed(self) -> list[str]:
        return [self._assumed(name) for name in self.due if name != self.catch]

    def _assumed(self, name: str) -> str:
        if not self.due[name].any():
            return f"The table '{name}' {UNSEEN}."
        table = None if isinstance(self.real, Mapping) else getattr(self.real, name)
        cv = f", at its latest CV of {table.cv[-1]:.2g}" if isinstance(table, Index) else ""
        when = rhythm(self.due[name], self.fitted.life.years.stop)
        return f"The table '{name}' is observed {when}, with the model's own errors{cv}."

    def index(self, batch: Data, name: str) -> Float[np.ndarray, "path year"]:
        return _values(batch, name) * self.indices[name]

    def _dict_with_room(self, data: Mapping[str, Any], longer: dict[str, Any], span: range) -> dict[str, Any]:
        """Any other table by year keeps its last row."""
        by_year = {name: table for name, table in data.items() if np.shape(table)[:1] == (self.first,)}
        kept = {name: lengthened(table, len(span), table[-1]) for name, table in by_year.items()}
        return {**data, **kept, **longer}


def _lengths_with_room(data: LengthData, longer: dict[str, Any], span: range) -> LengthData:
    """An index keeps its latest CV, and the size limit and M stay as they were last."""
    tables = data.tables() | longer
    for name in (name for name in longer if kind_of(name) in INDICES):
        value = np.asarray(_values(data, name))
        cv: Any = np.asarray(getattr(data, name).cv)
        cv = lengthened(cv, len(span), cv[np.flatnonzero(value > 0).max(initial=0)])
        tables[name] = Index(longer[name], cv)
    for name, by_year in {"size_limit": 1, "natural_mortality": 2}.items():
        if (table := tables.get(name)) is not None and np.ndim(table) == by_year:
            tables[name] = lengthened(table, len(span), np.asarray(table)[-1])
    return LengthData.assemble(
        Periods.yearly(span), data.edges, data.origin, own_classes=data.own_classes, **tables
    )
