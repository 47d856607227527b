"""The study runner: simulate, fit and summarise each scenario in turn."""

import json
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxassess.engine.batch import Progress, solve_batch
from jaxassess.engine.labels import Quantity
from jaxassess.engine.model import Model
from jaxassess.engine.replicates import check_replicates, draw, seed_key
from jaxassess.engine.solution import STATUS_NAMES, Status
from jaxassess.errors import InputError, unknown
from jaxassess.montecarlo.measures import Sample, measure, percentage
from jaxassess.montecarlo.study import OperatingModel, Outcome, Scenario, Study

_REPLICATES_AT_ONCE = 8192  # simulated data are dropped block by block; only the estimates are kept


def replicates_of(study: Study, asked: int | None) -> int:
    if asked is not None:
        check_replicates(asked)
    return 1 if study.deterministic else asked or study.replicates


def narrowed(study: Study, only: Mapping[str, Any]) -> Study:
    """The study with only these values (one, or a list) of its scenario columns or of `estimator`."""
    scenarios, estimators = list(study.scenarios), dict(study.estimators)
    for column, wanted in only.items():
        if column not in (columns := [*study.scenarios[0], "estimator"]):
            raise unknown("column", column, columns)
        known = list(
            study.estimators if column == "estimator" else dict.fromkeys(s[column] for s in study.scenarios)
        )
        kept = [
            _match(column, value, known)
            for value in (wanted if isinstance(wanted, list | tuple) else [wanted])
        ]
        if column == "estimator":
            estimators = {name: model for name, model in estimators.items() if name in kept}
        else:
            scenarios = [scenario for scenario in scenarios if scenario[column] in kept]
    if not scenarios:
        raise InputError(f"no scenario has all of {dict(only)}. Choose fewer values.")
    return replace(study, scenarios=scenarios, estimators=estimators)


def _match(column: str, value: Any, known: Sequence[Any]) -> Any:
    for candidate in known:
        try:
            if str(candidate) == str(value) or float(candidate) == float(value):
                return candidate
        except (TypeError, ValueError):
            continue
    raise unknown(column, value, known)


def run_replicates(
    sources: Sequence[tuple[OperatingModel, PRNGKeyArray]],
    estimators: Mapping[str, Model],
    quantities: Sequence[str],
    replicates: int,
    progress: Progress | None = None,
) -> list[dict[str, Outcome]]:
    """For each operating model and its key, every estimator's fits to the same simulated data sets."""
    check_replicates(replicates)
    blocks: list[list[dict[str, Outcome]]] = [[] for _ in sources]
    at_once = max(1, _REPLICATES_AT_ONCE // len(sources))
    for first in range(0, replicates, at_once):
        numbers = range(first, min(first + at_once, replicates))
        batch, truth = jax.tree.map(_join, *(draw(*source, numbers) for source in sources))
        outcomes = {}
        for name, model in estimators.items():
            fits = solve_batch(model, batch, tuple(quantities), progress=progress)
            tables: Any = (
                {q: table[q] for q in quantities} for table in (fits.params | fits.derived, fits.se, truth)
            )
            outcomes[name] = Outcome(np.asarray(fits.status), *tables)
        for i, own in enumerate(blocks):
            own.append(jax.tree.map(itemgetter(slice(i * len(numbers), (i + 1) * len(numbers))), outcomes))
    joined = (jax.tree.map(_join, *own) for own in blocks)
    return [{name: outcomes[name] for name in estimators} for outcomes in joined]


def _join(*blocks: np.ndarray) -> np.ndarray:
    first = blocks[0]
    shared = all(
        block.strides[0] == 0 and np.array_equal(block[0], first[0], equal_nan=True) for block in blocks
    )
    if shared:  # what all replicates have in common stays one copy
        return np.broadcast_to(first[0], (sum(map(len, blocks)), *first.shape[1:]))
    return np.concatenate(blocks)


def count_statuses(codes: np.ndarray) -> dict[str, int]:
    return {STATUS_NAMES[code]: int(count) for code, count in enumerate(np.bincount(codes)) if count}


def run(
    study: Study, replicates: int, seed: int, progress: Progress | None = None
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The summary, and the number of fits with each status."""
    rows: list[dict[str, Any]] = []
    statuses: Counter[str] = Counter()
    root = seed_key(seed)

    def source(scenario: Scenario) -> tuple[OperatingModel, PRNGKeyArray]:
        stream = zlib.crc32(json.dumps([scenario[column] for column in study.independent]).encode())
        return study.operating_model(scenario), jax.random.fold_in(root, stream)

    for scenarios in _batches(study):
        sources = [source(scenario) for scenario in scenarios]
        example = jax.tree.map(lambda leaf: leaf[0], draw(*sources[0], range(1))[0])
        described = {name: model.describe(example) for name, model in study.estimators.items()}
        results = run_replicates(sources, study.estimators, study.quantities, replicates, progress)
        for scenario, outcomes in zip(scenarios, results, strict=True):
            for name, outcome in outcomes.items():
                statuses.update(count_statuses(outcome.status))
                rows += _labelled(
                    study, scenario, name, _summarise(study, scenario, outcomes, outcome, described[name])
                )
    return pd.DataFrame(rows).astype({"published": float}), dict(statuses)


def _batches(study: Study) -> list[list[Scenario]]:
    batches: dict[Any, list[Scenario]] = {}
    for position, scenario in enumerate(study.scenarios):
        batches.setdefault(scenario[study.together] if study.together else position, []).append(scenario)
    return list(batches.values())


Row = tuple[str, str, float, float, int]  # quantity, measure, value, mcse, n


def _labelled(
    study: Study, scenario: Scenario, estimator: str, rows: Iterator[Row]
) -> Iterator[dict[str, Any]]:
    for values in rows:
        row = {**scenario, "estimator": estimator}
        row |= dict(zip(("quantity", "measure", "value", "mcse", "n"), values, strict=True))
        yield row | {"published": study.published(row)}


def _summarise(
    study: Study,
    scenario: Scenario,
    outcomes: Mapping[str, Outcome],
    outcome: Outcome,
    described: Mapping[str, Quantity],
) -> Iterator[Row]:
    def caught(outcome: Outcome) -> dict[str, np.ndarray]:
        screened = {name: screen(outcome) for name, screen in study.screens.items()}
        return {"failed": outcome.status != Status.CONVERGED, **screened}

    aside = np.any([flags for other in outcomes.values() for flags in caught(other).values()], axis=0)
    n = len(aside)
    counts = {"converged_pct": percentage(outcome.status == Status.CONVERGED)}
    for name, flags in {**caught(outcome), "set_aside": aside}.items():
        counts[name] = float(flags.sum()), percentage(flags)[1] * n / 100
    for name, measured in counts.items():
        if study.is_reported(scenario, "replicates", name):
            yield "replicates", name, *measured, n

    for quantity in study.quantities:
        measures = [name for name in study.measures if study.is_reported(scenario, quantity, name)]
        if not measures:
            continue
        labels = described.get(quantity, Quantity.unlabelled(outcome.estimates[quantity].shape[1:]))
        estimates, se, truth = (table[quantity].reshape(n, -1)[~aside] for table in outcome[1:])
        rivals = [other.estimates[quantity].reshape(n, -1)[~aside] - truth for other in outcomes.values()]
        for i, element in enumerate(labels.element_names(quantity)):
            sample = Sample(
                estimates[:, i], se[:, i], truth[:, i], labels.positive, [r[:, i] for r in rivals]
            )
            for name in measures:
                yield element, name, *measure(name, sample), len(truth)
