"""Landings, indices and length samples of a true stock, drawn as the fitted model draws its own."""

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
from jaxassess.engine.compiled import compiled_cold
from jaxassess.engine.types import Named
from jaxassess.errors import InputError
from jaxassess.models.base import Model
from jaxassess.operating.faults import FAULTS
from jaxassess.operating.monitoring import Observation, TrueYear, in_chunks, lengthened, schedule, shared_by

_AT_ONCE = 16
_OF_AGES = ("ageing_cv", "survey_cv", "age_correlation", "year_correlation")
_OF_THE_FISHERY = ("cpue", "catch_samples")


@compiled_cold
def _observed(model: Model, data: LengthData, rows: tuple[Named, Array, Array, Array]) -> Named:
    tables = model.prepare(data)
    return jax.vmap(
        lambda params, n, f, seed: model.observe_year(params, tables, n, f, jax.random.key(seed))
    )(*rows)


def _values(data: LengthData, name: str) -> Any:
    table = getattr(data, name)
    return table.value if isinstance(table, Index) else table


class LengthMonitoring:
    def __init__(
        self,
        model: Model,
        params: Mapping[str, np.ndarray],
        real: LengthData,
        assessed: LengthData,
        years: int,
        faults: Mapping[str, float],
    ) -> None:
        """`params` are the draws', and `assessed` is the part of the `real` data that the estimator uses."""
        for name in _OF_AGES:
            if not np.array_equal(faults[name], FAULTS[name][0], equal_nan=True):
                raise InputError(f"the fault {name} is for data by age. Leave it out.")
        self.model, self.params, self.data, self.years = model, dict(params), real, years
        past = np.array(periods_of(assessed).years)
        self.first, span = len(past), range(past[0], past[-1] + 1 + years)
        self.due: dict[str, np.ndarray] = {}
        real_tables = assessed.tables()
        filled: dict[str, Any] = {}
        for name in assessed.tables((*BY_CLASS, *AMOUNTS, *INDICES)):
            values = np.asarray(_values(assessed, name))
            seen = (values.reshape(len(past), -1) > 0).any(1)
            latest = np.flatnonzero(seen).max(initial=0)
            self.due[name] = schedule(past[seen], past[-1], span[-years:]) | (name == "landings")
            fill = values[-1] if name == "size_limit" else np.nan
            missing: Any = lengthened(values, len(span), fill)
            placeholders = missing.copy()
            if name != "size_limit":
                placeholders[-years:][self.due[name]] = values[latest]
            real_tables[name], filled[name] = missing, placeholders
            if kind_of(name) in INDICES:
                cv: Any = np.asarray(getattr(assessed, name).cv)
                cv = lengthened(cv, len(span), cv[latest])
                real_tables[name], filled[name] = Index(missing, cv), Index(placeholders, cv)
        if (m := assessed.natural_mortality) is not None and np.ndim(m) == 2:
            real_tables["natural_mortality"] = lengthened(m, len(span), np.asarray(m)[-1])
        self.due.pop("size_limit", None)
        self.real, self.template = (
            LengthData.assemble(
                Periods.yearly(span),
                assessed.edges,
                assessed.origin,
                own_classes=assessed.own_classes,
                **real_tables | more,
            )
            for more in ({}, filled)
        )

    def begin(self, paths: int) -> LengthData:
        def growing(data: LengthData) -> list[Any]:
            return [_values(data, name) for name in self.due]

        return eqx.tree_at(growing, shared_by(paths, self.real), replace_fn=np.ndarray.copy)

    def errors(self, random: np.random.Generator) -> list[np.ndarray]:
        return [random.integers(2**62, size=self.years)]

    def observe(self, batch: LengthData, year: TrueYear, errors: list[np.ndarray]) -> list[Observation]:
        params = {name: values[year.draws] for name, values in self.params.items()}
        rows = params, year.numbers, year.f, errors[0][:, year.step]
        drawn = in_chunks(lambda some: _observed(self.model, self.data, some), rows, _AT_ONCE)
        for name in of_kinds(drawn, INDICES):
            drawn[name] *= year.drift
        for name in of_kinds(drawn, _OF_THE_FISHERY):
            drawn[name][year.catch == 0] = np.nan
        return [
            Observation(_values(batch, name), self.first + year.step, values)
            for name, values in (drawn | {"landings": year.reported * year.catch}).items()
            if name in self.due and self.due[name][year.step]
        ]

    def index(self, batch: LengthData) -> Float[np.ndarray, "path year"] | None:
        going = [name for name in of_kinds(self.due, ("survey", "cpue")) if self.due[name].any()]
        return _values(batch, going[0]) if going else None
