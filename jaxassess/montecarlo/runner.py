"""The study runner: it fits whatever the store lacks, block by block, and then summarises."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.batch.plan import WIDE
from jaxassess.engine.solution import STATUS_NAMES
from jaxassess.errors import unknown
from jaxassess.montecarlo.store import Store
from jaxassess.montecarlo.study import Study
from jaxassess.montecarlo.summary import Summary
from jaxassess.montecarlo.trials import Group
from jaxassess.montecarlo.workers import Block, Workers

_SECONDS_A_BLOCK = 3.0  # what an interruption can lose
_FIRST_BLOCK, _LEAST_BLOCK, _MOST_FITS_A_BLOCK = 32, 4, 2**15
_FIRST_CHECK = 32  # replicates, before a Monte Carlo error is trusted


class Finished(NamedTuple):
    summary: pd.DataFrame
    status_counts: dict[str, int]
    reused: int
    short: list[Group]  # those that did not reach the target of `until`


def count_statuses(codes: np.ndarray) -> dict[str, int]:
    return {STATUS_NAMES[code]: int(count) for code, count in enumerate(np.bincount(codes)) if count}


class Runner:
    """`fits` is the number in one replicate of each group. Without a `size`, blocks take a few seconds.

    `progress` and `resumed` are told of each number of fits made, and found in the store.
    """

    def __init__(
        self,
        store: Store,
        workers: Workers,
        fits: Sequence[int],
        progress: Progress | None,
        resumed: Progress | None,
        size: int | None = None,
    ) -> None:
        self.store, self.workers, self.fits = store, workers, fits
        self.progress, self.resumed = (call or (lambda fits: None) for call in (progress, resumed))
        self.reached, self.reused = dict.fromkeys(range(len(fits)), 0), 0
        self._sizes, self._fixed = dict.fromkeys(self.reached, size or _FIRST_BLOCK), size is not None

    def reach(self, goals: Mapping[int, int], wide: bool = False) -> None:
        """Make whatever the store lacks of each group's first so many replicates.

        An accelerator takes as long over a few fits as over all its lanes, so its blocks stay `wide`.
        """
        least = WIDE if wide else _LEAST_BLOCK
        if not self._fixed:
            self._sizes = {number: max(size, least) for number, size in self._sizes.items()}
        lacking = {number: self.store.missing(number, goal) for number, goal in goals.items()}
        found = sum((goals[n] - self.reached[n] - sum(map(len, lacking[n]))) * self.fits[n] for n in goals)
        self.resumed(found)
        self.reused += found
        for (number, numbers), (table, seconds) in self.workers.fit(_blocks(lacking, self._sizes)):
            self.store.write(number, numbers, table)
            self.progress(len(table))
            if self._fixed:
                continue
            size = len(numbers) * min(32, _SECONDS_A_BLOCK / seconds)
            self._sizes[number] = int(max(least, min(size, _MOST_FITS_A_BLOCK / self.fits[number])))
        self.reached |= goals


def run(study: Study, groups: Sequence[Group], replicates: int, runner: Runner) -> Finished:
    goals = dict.fromkeys(range(len(groups)), min(_FIRST_CHECK, replicates) if study.until else replicates)
    store, short = runner.store, []
    while goals:
        runner.reach(goals, any(group.uses_an_accelerator for group in groups))
        unmet = [
            n for n in goals if study.until and not _precise(Summary(study, groups[n], store, n, goals[n]))
        ]
        short += [groups[n] for n in unmet if goals[n] == replicates]
        # Checks fall at fixed counts, so the point at which a study stops does not depend on how it ran.
        goals = {n: min(math.ceil(1.25 * goals[n]), replicates) for n in unmet if goals[n] < replicates}

    rows: list[dict[str, Any]] = []
    statuses: Counter[str] = Counter()
    for number, goal in runner.reached.items():
        summary = Summary(study, groups[number], store, number, goal)
        rows += summary.rows()
        statuses.update(count_statuses(summary.status.ravel()))
    return Finished(pd.DataFrame(rows).astype({"published": float}), dict(statuses), runner.reused, short)


def _blocks(lacking: Mapping[int, list[range]], sizes: Mapping[int, int]) -> Iterator[Block]:
    """Each is cut when it is asked for, to the size that its group then has."""
    for number, runs in lacking.items():
        for left in runs:
            while left:
                size = sizes[number] if len(left) > 1.5 * sizes[number] else len(left)
                yield Block(number, left[:size])
                left = left[size:]


def _precise(summary: Summary) -> bool:
    """Whether every estimator has met the target. One with no usable fit never can, and is passed over."""
    assert summary.study.until is not None
    quantity, name, target = summary.study.until
    rows = [row for _, row in summary.measured([quantity], [name]) if row[1] == name]
    if not rows:
        raise unknown("quantity in until:", quantity, summary.study.quantities)
    used = [(mcse, n) for *_, mcse, n in rows if n]
    return bool(used) and all(mcse <= target and n >= _FIRST_CHECK / 2 for mcse, n in used)
