"""Time blocks: runs of years that share one value of a parameter.

A setting lists the breaks, which are the years in which a new block begins. Each block's element of a
parameter is labelled by its first year, as in `catchability.fleet_cpue.from_1993`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.engine.labels import Axis
from jaxassess.engine.types import Named
from jaxassess.errors import InputError, check_known

Breaks = tuple[int, ...]
BreaksByFleet = Breaks | dict[str, Breaks]  # one list serves every fleet


@dataclass(frozen=True)
class Blocks:
    years: tuple[int, ...]  # of each period
    breaks: Breaks = ()

    @classmethod
    def of(cls, years: Iterable[int], setting: Breaks | Mapping[str, Breaks], fleet: str = "") -> "Blocks":
        return cls(tuple(years), for_fleet(setting, fleet, ()))

    @property
    def firsts(self) -> list[int]:
        """Each block's first year. A break in the first year, or outside the years, begins no block."""
        return [self.years[0], *(year for year in self.breaks if self.years[0] < year <= self.years[-1])]

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def of_period(self) -> Int[np.ndarray, " period"]:
        return np.searchsorted(self.firsts, self.years, side="right") - 1

    @property
    def members(self) -> Bool[np.ndarray, "block period"]:
        return self.of_period[None] == np.arange(len(self))[:, None]

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Of a parameter with a value for each block. With one block it is a plain number."""
        return ({"from": self.firsts},) if len(self) > 1 else ()

    def filled(self, start: Any) -> Float[Array, "..."]:
        """The same start in each block."""
        return jnp.full(len(self) if self.axes else (), start, dtype=float)

    def each(
        self, curve: Callable[[Named], Float[Array, "..."]], params: Named, names: Collection[str]
    ) -> Float[Array, "block ..."]:
        """`curve` in each block, where the parameters `names` have a value for each."""
        if len(self) == 1:
            return curve(params)[None]
        own = {name: jnp.asarray(params[name]) for name in names if name in params}
        return jax.vmap(lambda values: curve(params | values), axis_size=len(self))(own)

    def by_period(self, values: Float[Array, "block ..."]) -> Float[Array, "#period ..."]:
        """One block keeps its axis of 1, which spreads over the periods at no cost."""
        return values if len(self) == 1 else values[self.of_period]

    def check(self, setting: str, observed: Bool[np.ndarray, " period"], what: str) -> None:
        """Refuse breaks that are out of order or of range, and a block in which `what` is not `observed`."""
        first, last = self.years[0], self.years[-1]
        if list(self.breaks) != sorted(set(self.breaks)) or not all(first <= y <= last for y in self.breaks):
            raise InputError(
                f"setting {setting} is {list(self.breaks)}. Give the years in which a new block begins, once "
                f"each, in rising order and within {first}-{last}."
            )
        ends = [*self.firsts[1:], last + 1]
        for block in np.flatnonzero(~(self.members & observed[None]).any(1))[: len(self) > 1]:
            raise InputError(
                f"setting {setting}: the block {self.firsts[block]}-{ends[block] - 1} has no {what}. Join it "
                f"to its neighbour, by taking {self.firsts[max(block, 1)]} out of the list."
            )


def for_fleet(setting: Any, fleet: str, default: Any) -> Any:
    """From a setting that is one value for all fleets, or a table by fleet."""
    return setting.get(fleet, default) if isinstance(setting, Mapping) else setting


def check_fleets(setting: str, given: object, fleets: Collection[str]) -> None:
    """Refuse a setting by fleet that names one which the data do not have."""
    check_known(f"name in {setting}:", given if isinstance(given, Mapping) else (), fleets)


def fleet_axis(blocks: Mapping[str, Blocks]) -> Axis:
    """Of a parameter with one value for each block of each fleet. An unbroken fleet has only its name."""
    rows = [(name, year if len(own) > 1 else None) for name, own in blocks.items() for year in own.firsts]
    fleets, firsts = [name for name, _ in rows], [year for _, year in rows]
    return {"fleet": fleets} if len(rows) == len(blocks) else {"fleet": fleets, "from": firsts}


def by_fleet(values: Float[Array, " element"], blocks: Mapping[str, Blocks]) -> Named:
    """Each fleet's value in each period, from a parameter along `fleet_axis`."""
    starts = np.cumsum([0, *map(len, blocks.values())])
    return {
        name: values[start] if len(own) == 1 else values[start + own.of_period]
        for (name, own), start in zip(blocks.items(), starts, strict=False)
    }
