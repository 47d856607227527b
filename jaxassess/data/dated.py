"""Surveys and catches by length on any dates, with the growth curve that links them."""

import math
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.dated_growth import growth_of
from jaxassess.data.origin import Origin, Sourced
from jaxassess.data.traced import as_array, traceable
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.types import changed
from jaxassess.errors import InputError, check_known, placed
from jaxassess.parsing import dated_tables as tables
from jaxassess.parsing.classes import joined
from jaxassess.parsing.remarks import remarks
from jaxassess.parsing.rows import Rows

MOST_DATES = 5_000
ARRAYS = (
    "survey",
    "survey_variance",
    "survey_correlation",
    "catch",
    "catch_cv",
    "growth",
    "growth_covariance",
    "l_inf_cv",
    "natural_mortality",
    "length_weight",
)
_BIOLOGY = {
    "natural_mortality": ((), "one number, a year"),
    "length_weight": ((2,), "[a, b] of a length^b"),
    "l_inf_cv": ((), "one number, such as 0.1"),
}


class DatedData(Sourced):
    """`survey` and `catch` are pandas tables, or dicts of `table` and the keys that a TOML run would give.

    `growth` is a dict, such as {"l_inf": 120, "k": 0.17, "l_inf_cv": 0.1}. Dates are held as decimal years.
    NaN is missing.
    """

    edges: tuple[float, ...] = eqx.field(static=True)
    survey_dates: tuple[float, ...] = eqx.field(static=True)
    catch_dates: tuple[float, ...] = eqx.field(static=True)
    catch_durations: tuple[float, ...] = eqx.field(static=True)  # in years; empty if only dates are given
    plus: bool = eqx.field(static=True)  # whether the last class holds all longer fish
    survey: Float[Array, "survey length"]  # mean numbers a tow
    survey_variance: Float[Array, "survey length"]  # of that mean
    survey_correlation: Float[Array, "survey length length"] | None  # between classes, where tows are given
    catch: Float[Array, "catch length"]
    catch_cv: Float[Array, "catch length"]
    growth: Float[Array, " 3"]  # l_inf, k and Richards's shape
    growth_covariance: Float[Array, "3 3"] | None
    l_inf_cv: Float[Array, ""] | None  # between fish, at birth
    natural_mortality: Float[Array, ""] | None  # z: every loss but the recorded catch, a year
    length_weight: Float[Array, " 2"] | None

    def __init__(
        self,
        survey: Any,
        catch: Any,
        growth: Any,
        natural_mortality: Any = None,
        *,
        length_weight: Any = None,
        origin: Origin | None = None,
    ) -> None:
        rows = Rows.of(survey, "survey", tables.SURVEY_KEYS), Rows.of(catch, "catch", tables.CATCH_KEYS)
        with remarks(only_cautions=True) as made:
            seen = tables.surveys_of(rows[0])
            caught = tables.catches_of(rows[1], seen.dates)
        for own, table in zip(rows, (seen, caught), strict=True):
            if len(table.dates) > MOST_DATES:
                raise own.error(f"there are {len(table.dates)} dates. Pool them into {MOST_DATES} or fewer.")
        curve, covariance = growth_of(growth)
        notes = list(made.cautions)
        # Fish only grow, so nothing that a survey sees is later caught below its smallest class.
        edges = joined({rows[0].source: seen.edges, rows[1].source: caught.edges})
        below = np.searchsorted(edges, seen.edges[0])
        if caught.edges[-1] <= seen.edges[0] or seen.edges[-1] <= caught.edges[0]:
            raise rows[1].error("no class of the catch is in the survey. Give both in one unit of length.")
        if below:
            notes.append(
                f"{rows[1].source}: catches below {seen.edges[0]:g}, the survey's least, are left out."
            )
        if seen.edges[-1] < edges[-1]:
            notes.append(f"{rows[0].source}: the classes above {seen.edges[-1]:g} are taken as empty.")

        def aligned(table: tables.Dated, values: np.ndarray) -> np.ndarray:
            first, last = np.searchsorted(edges, table.edges[[0, -1]])
            axes, kept = values.ndim - 1, slice(below, None)
            return np.pad(values, [(0, 0), *[(first, len(edges) - 1 - last)] * axes])[:, *[kept] * axes]

        with np.errstate(all="ignore"):
            cv = np.nan_to_num(np.sqrt(caught.variance) / caught.values, posinf=0.0)
        arrays = {
            "survey": aligned(seen, seen.values),
            "survey_variance": aligned(seen, seen.variance),
            "survey_correlation": None if seen.correlation is None else aligned(seen, seen.correlation),
            "catch": aligned(caught, caught.values),
            "catch_cv": aligned(caught, cv),
            "growth": curve,
            "growth_covariance": covariance,
            "l_inf_cv": growth.get("l_inf_cv"),
            "natural_mortality": _biology("natural_mortality", natural_mortality),
            "length_weight": _biology("length_weight", length_weight),
        }
        for own, table in zip(rows, (seen, caught), strict=True):
            if table.plus and table.edges[-1] < edges[-1]:
                raise own.error("its plus class is split in the other table. End both with the same class.")
        self.plus = seen.plus or caught.plus
        if self.plus and edges[-1] < curve[0]:
            edges[-1] = curve[0]
            notes.append(f"the class {edges[-2]:g}+ is taken to reach up to l_inf, {curve[0]:g}.")
        for name, value in arrays.items():
            setattr(self, name, None if value is None else jnp.asarray(value, dtype=float))
        self.edges = tuple(edges[below:].tolist())
        self.survey_dates, self.catch_dates = tuple(seen.dates.tolist()), tuple(caught.dates.tolist())
        self.catch_durations = () if caught.durations is None else tuple(caught.durations.tolist())
        self.origin = (origin or Origin()).noted(*notes, survey=rows[0].source, catch=rows[1].source)

    @classmethod
    def assemble(
        cls, edges: Any, survey_dates: Any, catch_dates: Any, origin: Origin | None = None, **arrays: Any
    ) -> Self:
        """From aligned arrays, unchecked: for simulators, which run under `jit`, and for stored data."""
        labels = {"edges": edges, "survey_dates": survey_dates, "catch_dates": catch_dates}
        labels["catch_durations"] = arrays.get("catch_durations", ())
        values = {"plus": False} | arrays | {name: tuple(map(float, row)) for name, row in labels.items()}
        return cls._unchecked(origin, values)

    def replace(self, **changes: Any) -> Self:
        """A copy with other arrays of the same shapes. It works under `jit`, `vmap` and `grad`.

        `catch_cv` may be one number, and `survey_cv` sets the survey's variances.
        """
        new, cells = changed(self), self.survey.shape
        optional = {"growth_covariance": (3, 3), "survey_correlation": (*cells, cells[-1])}
        for name, value in sorted(changes.items()):  # the survey comes before its CV
            check_known("table", [name], (*ARRAYS, "survey_cv"))
            if name in _BIOLOGY:
                value = _biology(name, value)
            elif value is not None or name not in optional:
                shape = optional.get(name) or getattr(self, name.removesuffix("_cv")).shape
                value = as_array(name, value, shape, "ja.DatedData", broadcast=name.endswith("_cv"))
            if name == "survey_cv":
                name, value = "survey_variance", (value * new.survey) ** 2
            object.__setattr__(new, name, None if value is None else jnp.asarray(value, dtype=float))
        return new

    def first_surveys(self, count: int) -> Self:
        """Without the later ones. It serves a batch too."""
        arrays = {name: getattr(self, name)[..., :count, :] for name in ("survey", "survey_variance")}
        if self.survey_correlation is not None:
            arrays["survey_correlation"] = self.survey_correlation[..., :count, :, :]
        return changed(self, survey_dates=self.survey_dates[:count], **arrays)

    def overview(self) -> dict[str, Any]:
        """What `inspect` shows."""
        survey, catch, dates = np.asarray(self.survey), np.asarray(self.catch), self.survey_dates
        every = (*dates, *self.catch_dates)
        counts = {
            "n": int((survey > 0).sum()),
            "total": float(survey[survey > 0].sum()),
            "zeros": int((survey == 0).sum()),
            "missing": int(np.isnan(survey).sum()),
        }
        return {
            "years": [math.floor(min(every)), math.floor(max(every))],
            "lengths": [self.edges[0], self.edges[-1]],
            "classes": len(self.edges) - 1,
            "catch_total": float(np.nansum(catch)),
            "catch_missing": int(np.isnan(catch).sum()),
            "catch_dates": date_labels(self.catch_dates)["date"],
            "surveys": [
                {"name": "survey", "years": [math.floor(dates[0]), math.floor(dates[-1])], **counts}
                | {"dates": date_labels(dates)["date"]}
            ],
        }


def date_labels(dates: Sequence[float]) -> dict[str, list[Any]]:
    return {"year": [math.floor(date) for date in dates], "date": [round(date, 4) for date in dates]}


def _biology(name: str, value: Any) -> Any:
    with placed(name):
        value, (shape, wanted) = traceable(value), _BIOLOGY[name]
        if value is not None and (
            np.shape(value) != shape or (is_concrete(value) and not np.all(np.isfinite(value) & (value >= 0)))
        ):
            raise InputError(f"give {wanted}, and nothing negative.")
    return value
