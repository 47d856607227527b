"""The refits of a profile. One that may have stopped on a false optimum starts again from its neighbours."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxassess.diagnostics.profiles.axes import Axis, Grid
from jaxassess.diagnostics.refit import Refitter
from jaxassess.engine.arrays import stacked
from jaxassess.engine.batch.replicates import repeated, rows_of
from jaxassess.engine.solution import Solution, improves
from jaxassess.engine.types import Data

Point = tuple[float, ...]
_LIMITS = {1: 1.96, 2: 2.45}  # of the root of twice the rise, at 95%, by the number of axes
_LONG_STEP = 1.5  # in that root


class Search:
    """The best fit found so far at each point of a grid."""

    def __init__(self, fit: Refitter, axes: Sequence[Axis]) -> None:
        self.fit = fit
        self._best: dict[Point, Solution] = {}
        self._tried: set[tuple[Point, bytes]] = set()
        self.cover(axes)

    def cover(self, axes: Sequence[Axis]) -> None:
        """Every new point starts from the fit."""
        self.axes, self.points = axes, list(itertools.product(*(axis.values.tolist() for axis in axes)))
        start = self.fit.flat(self.fit.solution.params)
        self._refit([(point, start) for point in self.points if point not in self._best])
        improved: set[Point] = set()
        for _ in range(sum(len(axis.values) for axis in axes)):
            if not (improved := self._refit(list(self._restarts(improved)))):
                break

    def solutions(self) -> Solution:
        return stacked(self._best[point] for point in self.points)

    def data(self, points: Sequence[Point]) -> Data:
        batch = repeated(self.fit.data, len(points))
        for axis, grid in zip(self.axes, np.transpose(points), strict=True):
            if axis.place is None:
                scaled = np.multiply.outer(grid, np.asarray(self.fit.data.natural_mortality))
                batch = eqx.tree_at(lambda data: data.natural_mortality, batch, scaled)
        return batch

    def _refit(self, attempts: list[tuple[Point, Grid]]) -> set[Point]:
        """The points at which these attempts converged on a better optimum."""
        fresh = {(point, start.tobytes()): (point, start) for point, start in attempts}
        if not (attempts := [attempt for key, attempt in fresh.items() if key not in self._tried]):
            return set()
        self._tried |= set(fresh)
        points, starts = zip(*attempts, strict=True)
        fixed = np.full((len(points), len(self.fit.layout.names)), np.nan)
        for axis, grid in zip(self.axes, np.transpose(points), strict=True):
            if axis.place is not None:
                fixed[:, axis.place] = grid
        fits, improved = self.fit.run(self.data(points), np.array(starts), fixed, errors=False), set()
        for row, point in enumerate(points):
            found = rows_of(fits, row)
            if point not in self._best or improves(self._best[point], found, retry=False):
                self._best[point] = found
                improved |= {point} if found.converged else set()
        return improved

    def _lines(self) -> Iterator[tuple[Point, Point, Point | None]]:
        """Each point, with each neighbour and the point beyond that neighbour."""
        places = dict(zip(np.ndindex(*(len(axis.values) for axis in self.axes)), self.points, strict=True))
        for at, (along, way) in itertools.product(places, itertools.product(range(len(self.axes)), (-1, 1))):
            near, far = (places.get((*at[:along], at[along] + n * way, *at[along + 1 :])) for n in (1, 2))
            if near is not None:
                yield places[at], near, far

    def _restarts(self, improved: set[Point]) -> Iterator[tuple[Point, Grid]]:
        good = {point: float(one.objective) for point, one in self._best.items() if one.converged}
        least = min([float(self.fit.solution.objective), *good.values()])
        root = {point: np.sqrt(2 * (objective - least)) for point, objective in good.items()}
        limit, curve = _LIMITS[len(self.axes)], len(self.axes) == 1
        for point, near, far in self._lines():
            if near not in root:
                continue
            own = root.get(point, np.inf)
            crosses, leaps = root[near] < limit <= own, own - root[near] > _LONG_STEP
            if near in improved or ((crosses or leaps) if curve else (crosses and leaps)):
                yield from ((point, start) for start in self._starts(near, far if far in root else None))

    def _starts(self, near: Point, far: Point | None) -> Iterator[Any]:
        """The neighbour's estimates, the line through them and the next one's, and the data's own start."""
        first = self.fit.flat(self._best[near].params)
        yield first
        if far is not None:
            second, logged = self.fit.flat(self._best[far].params), np.array(self.fit.layout.logged)
            with np.errstate(all="ignore"):
                # A path that bends would leave one step short, so a second goes twice as far.
                for reach in (1, 2) if len(self.axes) == 1 else (1,):
                    yield np.where(
                        logged, first * (first / second) ** reach, first + reach * (first - second)
                    )
        if len(self.axes) == 1:
            yield np.full_like(first, np.nan)
