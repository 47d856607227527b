"""The options of an assessment, as the table [assess] of a TOML run holds them."""

from collections.abc import Mapping
from typing import Annotated, Any

import equinox as eqx
from annotated_types import Ge, Le

from jaxassess.diagnostics import (
    comparison,
    hindcast,
    influence,
    jitter,
    profiles,
    replicates,
    residuals,
    retrospective,
)
from jaxassess.engine.settings import check_names, check_settings, setting
from jaxassess.errors import InputError, placed, unknown

# The diagnostics, in the order of the report.
TITLES = {
    "retrospective": retrospective.TITLE,
    "hindcast": hindcast.TITLE,
    "residuals": residuals.TITLE,
    "jitter": jitter.TITLE,
    "leave_out": comparison.LEAVE_OUT,
    "oldest_age": comparison.OLDEST_AGE,
    "profiles": profiles.TITLE,
    **replicates.TITLES,
    "influence": influence.TITLE,
}
ADVICE = {"reference_points": "Reference points", "projections": "Projections"}
_COUNTED_BY = {
    "peels": ("retrospective", "hindcast"),
    "jitters": ("jitter",),
    "points": ("profiles",),
    "replicates": tuple(replicates.TITLES),
}


class Options(eqx.Module):
    """A count of 0 skips what it counts."""

    peels: Annotated[int, Ge(0), Le(100)] = setting(5)
    jitters: Annotated[int, Ge(0), Le(10**5)] = setting(100)
    points: Annotated[int, Ge(0), Le(201)] = setting(21)
    replicates: Annotated[int, Ge(0), Le(10**5)] = setting(1000)
    seed: Annotated[int, Ge(0), Le(2**63 - 1)] = setting(0)
    skip: tuple[str, ...] = setting(())
    profiles: tuple[str | tuple[str, ...], ...] | None = setting(None)
    cross_test: dict[str, Any] | None = setting(None)
    advice: dict[str, Any] | None = setting(None)

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Options":
        lone = {name: [value] for name in ("skip", "profiles") if isinstance(value := given.get(name), str)}
        with placed("assess"):
            check_names(cls, given)
            return cls(**{**given, **lone})

    def __check_init__(self) -> None:
        check_settings(self)
        for name in self.skip:
            if name not in TITLES | ADVICE:
                raise unknown("part to skip", name, TITLES | ADVICE)
        if self.points in (1, 2):
            raise InputError(f"setting points cannot be {self.points}. A profile needs 3 or more.")

    @property
    def skipped(self) -> set[str]:
        uncounted = (
            name for count, names in _COUNTED_BY.items() if not getattr(self, count) for name in names
        )
        return {*self.skip, *uncounted}
