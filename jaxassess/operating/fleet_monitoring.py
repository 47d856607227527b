"""The catches of a true stock by fleet, where its data have several."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData, of_fleet
from jaxassess.data.fishery.catch_fleet import CatchFleet
from jaxassess.engine.types import changed
from jaxassess.models.records import Expected
from jaxassess.operating.monitoring import lengthened

ByAge = Float[np.ndarray, "path age"]
_RECENT = 5  # years, whose catches tell at which ages a fleet goes on


def with_more_years(data: AgeData, longer: Callable[[AgeData], AgeData]) -> tuple[CatchFleet, ...]:
    """A fleet that has a catch in the last year goes on. `longer` adds the years to a stock."""

    def continued(fleet: CatchFleet) -> CatchFleet:
        own, goes_on = longer(changed(of_fleet(data, fleet), surveys=())), fleet.years.stop == data.years.stop
        tables = {name: getattr(own, name) for name in fleet.tables()}
        tables["catch"] = lengthened(fleet.catch, len(own.years), np.nan if goes_on else 0.0)
        years = range(fleet.years.start, own.years.stop) if goes_on else fleet.years
        return changed(fleet, **tables, years=years, grid=(own.years, own.ages))

    return tuple(map(continued, data.catch_fleets))


def with_placeholders(data: AgeData, years: int) -> tuple[CatchFleet, ...]:
    """In the last so many `years`, each fleet has its recent mean catch."""

    def filled(fleet: CatchFleet) -> CatchFleet:
        past = fleet.catch[:-years]
        recent = np.nan_to_num(past[-_RECENT:]).mean(0) * (fleet.years.stop == data.years.stop)
        return changed(fleet, catch=lengthened(past, len(data.years), recent))

    return tuple(map(filled, data.catch_fleets))


def observed(
    template: AgeData, expected: Mapping[str, Expected], total: ByAge, as_reported: Callable[[Any], ByAge]
) -> tuple[list[ByAge], ByAge]:
    """Each fleet's catch, and that of all. If the model has one fleet, they share its `total` as of late."""
    fleets = template.catch_fleets
    if not fleets:
        return [], total
    usual = [np.asarray(fleet.catch[-1]) for fleet in fleets]
    held = {name for fleet, own in zip(fleets, usual, strict=True) if own.any() for name in fleet.sum_of}

    def of_all(catches: list[Any]) -> Any:
        return sum(own for fleet, own in zip(fleets, catches, strict=True) if fleet.name not in held)

    if not any(fleet.name in expected for fleet in fleets):
        whole = of_all(usual)
        return [total * (own / np.where(whole > 0, whole, 1.0))[None] for own in usual], total
    catches = []
    for fleet, own in zip(fleets, usual, strict=True):
        catch = np.zeros_like(total)
        if (found := expected.get(fleet.name)) is not None and found.error is not None:
            catch[:, [columns[0] for columns in found.columns]] = found.value * np.exp(found.error)
        catches.append(as_reported(catch * (own > 0)[None]))
    return catches, of_all(catches)
