"""All that SPA's settings and the data's labels decide, before any value is looked at."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.dynamics.likelihood import ErrorFamily
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.settings import with_numbers
from jaxassess.errors import InputError, spans
from jaxassess.models.cohorts.frame import Frame
from jaxassess.models.spa.catchability import Catchabilities
from jaxassess.models.spa.series import Series


@with_numbers("frame", "series", "given")
@dataclass(frozen=True)
class Design:
    frame: Frame
    series: tuple[Series, ...]
    years: range  # that the objective needs
    notes: tuple[str, ...]
    free: bool  # Cadigan and Myers' formulation, and not ADAPT
    errors: ErrorFamily
    dispersion_by_fleet: bool
    weighted_catchability: bool
    estimated_ages: tuple[int, ...] | None
    unseen_ages: tuple[int, ...] | None
    partial_recruitment: tuple[float, ...] | None
    oldest_by_partial_recruitment: bool
    declares_catchability: bool
    counts_parameters: bool  # a dispersion is over n - p, and not n
    on_log_scale: bool  # the user has given no parameter a scale
    given: dict[str, Bool[np.ndarray, " element"]]  # those that are fixed or have a prior

    def __post_init__(self) -> None:
        ages, shares = self.frame.true_ages, self.partial_recruitment
        if shares is not None and len(shares) != len(ages):
            raise InputError(
                f"setting partial_recruitment has {len(shares)} values. Give one for each true age, "
                f"{spans(ages)}."
            )
        if not self.survivor_ages or not set(self.survivor_ages) <= set(ages):
            raise InputError(
                f"setting estimated_ages is {self.survivor_ages}. Choose from the true ages, {spans(ages)}."
            )

    @property
    def survivor_ages(self) -> list[int]:
        return sorted(set(self.frame.true_ages if self.estimated_ages is None else self.estimated_ages))

    @property
    def assumed_ages(self) -> list[int]:
        """The ages in the last catch year, below the oldest, whose cohorts may have no parameter."""
        ages = self.frame.true_ages
        unseen = ages if self.unseen_ages is None else self.unseen_ages
        unseen = unseen if self.estimated_ages is None else tuple(set(ages) - set(self.estimated_ages))
        return [age for age in ages[:-1] if age + (not self.free) in unseen]

    @property
    def youngest_fitted_age(self) -> int:
        """Cohorts below every surveyed age, and below those that set the oldest F, change no index."""
        return min(self.frame.reference_ages[0], *(series.ages[0] for series in self.series))

    @property
    def fits_assumed_cohorts(self) -> bool:
        return any(age >= self.youngest_fitted_age or bool(self.estimated_ages) for age in self.assumed_ages)

    @property
    def fits_mean_recruitment(self) -> bool:
        """Whether an index counts the recruits after the last catch, and they have no parameter."""
        first = self.frame.ages[0]
        counted = self.years[-1] > self.frame.years[-1] and any(first in one.ages for one in self.series)
        return counted and first not in self.survivor_ages

    @property
    def sees_plus_group(self) -> bool:
        return self.frame.plus_group and any(self.frame.ages[-1] in series.ages for series in self.series)

    def sees_one_cohort(self, series: Series) -> bool:
        """Whether each of its values is in proportion to the numbers of one cohort."""
        ages = self.frame.true_ages[self.fits_mean_recruitment :]
        return series.plain and not series.power and series.ages[0] in ages

    @property
    def fleets(self) -> dict[str, slice]:
        """The series of each."""
        names = [series.fleet for series in self.series]
        return {name: slice(names.index(name), names.index(name) + names.count(name)) for name in names}

    @property
    def dispersions(self) -> dict[str, slice]:
        """The series that share each."""
        return self.fleets if self.dispersion_by_fleet else {"surveys": slice(None)}

    @property
    def catchabilities(self) -> Catchabilities:
        return Catchabilities(self.series, self.years, self.declares_catchability)

    def covers(self, ages: range) -> Bool[np.ndarray, "series age"]:
        return np.array([[age in series.ages for age in ages] for series in self.series])

    def series_labels(self, power_only: bool = False) -> dict[str, list[Any]]:
        chosen = [series for series in self.series if series.power or not power_only]
        return {"fleet": [series.fleet for series in chosen], "age": [series.ages[0] for series in chosen]}

    def labels(self) -> dict[str, Quantity]:
        """Those of the parameters, and of what is reported beside the stock."""
        return {
            "survivors": Quantity(({"age": self.survivor_ages},)),
            **({"oldest_numbers": Quantity(({"year": self.frame.years[:-1]},))} if self.free else {}),
            "power": Quantity((self.series_labels(power_only=True),)),
            "catchability": self.catchabilities.labels(),
            "dispersion": Quantity(({"fleet": list(self.fleets)},) if self.dispersion_by_fleet else ()),
            **dict.fromkeys(("rss", "total_survivors", "exploitation_rate"), Quantity()),
        }

    @property
    def weights(self) -> Float[Array, "series 1"]:
        return xp.array([[series.weight] for series in self.series])
