"""The study runner: it fits whatever the store lacks, block by block, and then summarises."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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


def run(
    study: Study,
    groups: Sequence[Group],
    replicates: int,
    store: Store,
    workers: Workers,
    progress: Callable[[int], object],
    resumed: Callable[[int], object],
) -> Finished:
    """`progress` and `resumed` are told of each number of fits made, and found in the store."""
    goals = dict.fromkeys(range(len(groups)), min(_FIRST_CHECK, replicates) if study.until else replicates)
    sizes, reached = dict.fromkeys(goals, _FIRST_BLOCK), dict.fromkeys(goals, 0)
    reused, short = 0, []
    while goals:
        lacking = {number: store.missing(number, goal) for number, goal in goals.items()}
        found = sum((goals[n] - reached[n] - sum(map(len, lacking[n]))) * groups[n].fits for n in goals)
        resumed(found)
        reused += found
        for (number, numbers), (table, seconds) in workers.fit(_blocks(lacking, sizes)):
            store.write(number, numbers, table)
            progress(len(table))
            size = len(numbers) * min(8, _SECONDS_A_BLOCK / seconds)
            sizes[number] = int(max(_LEAST_BLOCK, min(size, _MOST_FITS_A_BLOCK / groups[number].fits)))
        reached |= goals
        unmet = [
            n for n in goals if study.until and not _precise(Summary(study, groups[n], store, n, goals[n]))
        ]
        short += [groups[n] for n in unmet if goals[n] == replicates]
        # Checks fall at fixed counts, so the point at which a study stops does not depend on how it ran.
        goals = {n: min(math.ceil(1.25 * goals[n]), replicates) for n in unmet if goals[n] < replicates}

    rows: list[dict[str, Any]] = []
    statuses: Counter[str] = Counter()
    for number, goal in reached.items():
        summary = Summary(study, groups[number], store, number, goal)
        rows += summary.rows()
        statuses += summary.status_counts()
    return Finished(pd.DataFrame(rows).astype({"published": float}), dict(statuses), reused, short)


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
