"""How a true stock is observed in the years to come. The real data are lengthened to make room."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.dynamics.life import Life
from jaxassess.engine.arrays import on_host
from jaxassess.engine.batch.replicates import batch_size, on_all_cores
from jaxassess.engine.compile.compiled import Compiled
from jaxassess.engine.types import Data
from jaxassess.models.base import Model

ByClass = Float[np.ndarray, "path kind"]
ByPath = Float[np.ndarray, " path"]
UNSEEN = "gets no new value in these years"
_LAPSED = 3  # years without a value, after which a yearly series has ended


class Conditioning(NamedTuple):
    """The fit that the true stocks are drawn from. `params` and `life` have a row for each draw."""

    model: Model
    params: dict[str, np.ndarray]
    data: Data
    life: Life
    catchability: list[dict[str, Any]]  # the fit's own, in order: each "value" with its labels

    def calibration(self, fleet: str, years: range, ages: Sequence[int]) -> Float[np.ndarray, "year age"]:
        """The factors that put an index's earlier blocks of catchability on the scale of its last.

        They are NaN at an age that has no blocks in the fit.
        """
        blocks = [
            one for one in self.catchability if one.get("fleet") == fleet and one.get("from") is not None
        ]
        last = {one.get("age"): one["value"] for one in blocks}
        factors = np.full((len(years), len(ages)), np.nan)
        for one in blocks:
            columns = [one.get("age") in (None, age) for age in ages]
            factors[np.ix_(np.array(years) >= one["from"], columns)] = last[one.get("age")] / one["value"]
        return factors


class TrueYear(NamedTuple):
    step: int  # 0 is the year after the last real catch
    draws: Int[np.ndarray, " path"]  # the draw that each path started from
    numbers: ByClass
    f: ByPath
    fishing: ByClass
    m: ByClass
    catch: ByPath  # in weight
    reported: float  # the share of the catch
    drift: float  # a factor on every catchability


class Observation(NamedTuple):
    """One row of one table of a batch. An `early` one is ready for the assessment of its own year."""

    table: np.ndarray
    row: int
    values: np.ndarray
    early: bool = False

    def record(self) -> None:
        self.table[:, self.row] = self.values


class Monitoring(Protocol):
    template: Data  # the lengthened data, with a placeholder in every cell that will be observed
    indices: dict[str, Any]  # by the name of each index of abundance that goes on

    def begin(self, paths: int) -> Data:
        """A batch of the real data, with the years to come missing."""

    def errors(self, random: np.random.Generator) -> list[np.ndarray]:
        """All that is random in one replicate's observations."""

    def observe(self, batch: Data, year: TrueYear, errors: list[np.ndarray]) -> list[Observation]: ...

    def index(self, batch: Data, name: str) -> Float[np.ndarray, "path year"]:
        """One value a year, on the scale of the latest catchability."""

    def assumed(self) -> list[str]:
        """A sentence on each series of observations."""


def schedule(observed: Int[np.ndarray, " year"], last: int, years: range) -> Bool[np.ndarray, " year"]:
    """The `years` in which a series is observed, if it keeps its recent rhythm. `last` had the last catch."""
    if not len(observed):
        return np.zeros(len(years), dtype=bool)
    gap = int(np.median(np.diff(observed[-5:]))) if len(observed) > 1 else 1
    ahead = np.array(years) - observed[-1]
    return (ahead > 0) & (ahead % gap == 0) & (last - observed[-1] < _LAPSED + gap - 1)


def rhythm(due: Bool[np.ndarray, " step"], first_year: int) -> str:
    """A `schedule` in words."""
    years = first_year + np.flatnonzero(due)
    if len(years) < 2:
        return f"in {years[0]}"
    return f"every {gap} years from {years[0]}" if (gap := years[1] - years[0]) > 1 else "every year"


def lengthened(table: Any, rows: int, fill: Any = np.nan) -> np.ndarray:
    table = np.asarray(table)[:rows]
    return np.concatenate([table, np.broadcast_to(fill, (rows - len(table), *table.shape[1:]))])


def in_chunks(
    function: Compiled[Any], common: tuple[Any, ...], batch: Any, size: int, threads: int | None = None
) -> Any:
    """`function(*common, batch)` for any number of rows, which it gets in one shape and on all cores."""
    count = batch_size(batch)

    def chunk(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + size), count - 1)
        return jax.tree.map(lambda leaf: leaf[rows], batch)

    bound = function.bound(*common, chunk(0))
    parts = on_all_cores(lambda first: on_host(bound(*common, chunk(first))), range(0, count, size), threads)
    return jax.tree.map(lambda *all: np.concatenate(all)[:count] if eqx.is_array(all[0]) else all[0], *parts)
