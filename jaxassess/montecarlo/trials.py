"""Simulating and fitting a block of replicates. This is all that a worker of a cluster does."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.engine.batch.chunks import Progress, plan_for, solve_batch
from jaxassess.engine.batch.plan import platform_for
from jaxassess.engine.batch.replicates import check_replicates, draw, row_of, seed_key
from jaxassess.engine.protocol import has
from jaxassess.engine.solver.solve import check_own_model
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError
from jaxassess.models.base import Model
from jaxassess.montecarlo.mean_f import true_fbar_ages, truth_for
from jaxassess.montecarlo.study import Estimator, OperatingModel, Outcome, Scenario, Study

_REPLICATES_AT_ONCE = 8192  # simulated data are dropped block by block; only the estimates are kept
Source = tuple[OperatingModel, PRNGKeyArray]


@dataclass(frozen=True)
class Group:
    """Scenarios that are fitted as one batch."""

    scenarios: Sequence[Scenario]
    operating_models: Sequence[OperatingModel]
    streams: Sequence[int]  # of random draws
    estimators: Mapping[str, Estimator]
    quantities: Sequence[str]
    seed: int
    planned: int = 1  # the fits of the whole study, which decide how they are compiled

    @property
    def fits(self) -> int:
        """In one replicate."""
        return len(self.scenarios) * len(self.estimators)

    @property
    def uses_an_accelerator(self) -> bool:
        models: list[Any] = [one.model for one in self.estimators.values()]
        return any(platform_for(model, self.planned) != "cpu" for model in models)

    def sources(self) -> list[Source]:
        keys = (jax.random.fold_in(seed_key(self.seed), stream) for stream in self.streams)
        return list(zip(self.operating_models, keys, strict=True))


def groups_of(study: Study, seed: int, replicates: int = 1) -> list[Group]:
    batches: dict[Any, list[Scenario]] = {}
    for position, scenario in enumerate(study.scenarios):
        batches.setdefault(scenario[study.together] if study.together else position, []).append(scenario)

    def stream(scenario: Scenario) -> int:
        return zlib.crc32(json.dumps([scenario[column] for column in study.independent]).encode())

    return [
        Group(
            scenarios,
            [study.operating_model(scenario) for scenario in scenarios],
            [stream(scenario) for scenario in scenarios],
            study.estimators_of(scenarios[0]),
            tuple(study.quantities),
            seed,
            replicates * len(study.scenarios),
        )
        for scenarios in batches.values()
    ]


def simulated(sources: Sequence[Source], numbers: range) -> tuple[Data, Named]:
    """One batch, and its truth, with each source's replicates in turn."""
    draws = [draw(*source, numbers) for source in sources]
    if not all(isinstance(one, tuple) and len(one) == 2 and isinstance(one[1], Mapping) for one in draws):
        raise InputError("an operating model must return the data and a dict of true values: (data, truth).")
    return jax.tree.map(_join, *draws)


def as_fitted(model: Any, sources: Sequence[Source]) -> Model:
    """With its defaults from the data settled once, so that no replicate's fit depends on its block.

    They come from the stock's real data, or else from replicate 0. Those of mean F are the truth's ages.
    """
    assert isinstance(model, Model)
    if not has(model, Model.completed_from):
        return model
    stock = sources[0][0]
    if (ages := true_fbar_ages(stock)) and getattr(model, "fbar_ages", ()) is None:
        model = model.replace(fbar_ages=(ages[0], ages[-1]))
    if (data := getattr(stock, "reported", None)) is None:
        data = row_of(simulated(sources[:1], range(1))[0], 0)
    return model.completed_from(data)


def fit_block(
    sources: Sequence[Source],
    estimators: Mapping[str, Estimator],
    quantities: Sequence[str],
    numbers: range,
    planned: int,
    progress: Progress | None = None,
) -> tuple[dict[str, Outcome], Data]:
    """Every estimator's fits to the same data sets, and the first of those."""
    batch, truth = simulated(sources, numbers)
    if absent := [name for name in quantities if name not in truth]:
        raise InputError(
            f"the operating model has no true {absent[0]}. Choose quantities from: {', '.join(truth)}."
        )
    outcomes, names, example = {}, tuple(quantities), jax.tree.map(itemgetter(0), batch)
    for name, estimator in estimators.items():
        model = as_fitted(estimator.model, sources)
        if numbers.start == 0:
            check_own_model(model, example)
        plan = plan_for(model, batch, planned, may_grow=True)
        start = estimator.start and estimator.start(truth)
        fits = solve_batch(model, batch, names, start=start, plan=plan, progress=progress)
        tables: Any = [fits.params | fits.derived, fits.se, truth_for(model, sources[0][0], example, truth)]
        if estimator.limits is not None:
            keys = [jax.vmap(jax.random.fold_in, (None, 0))(key, np.array(numbers)) for _, key in sources]
            own = jax.vmap(jax.random.fold_in, (0, None))(jax.numpy.concatenate(keys), 2**31)
            tables += estimator.limits(model, batch, fits.params, names, own)
        columns: Any = [{q: np.asarray(table[q]) for q in names} for table in tables]
        status, freedom, on_bound = map(np.asarray, (fits.status, fits.degrees_of_freedom, fits.on_bound))
        outcome = Outcome(status, *columns)
        outcomes[name] = outcome._replace(degrees_of_freedom=freedom, on_bound=np.asarray(on_bound.any(-1)))
    return outcomes, example


def run_replicates(
    source: Source, model: Model, quantities: Sequence[str], replicates: int, progress: Progress | None = None
) -> Outcome:
    """The fits of one model to one stock's replicates, in memory."""
    check_replicates(replicates)
    models, numbers = {"": Estimator(model)}, range(replicates)
    blocks = (numbers[at : at + _REPLICATES_AT_ONCE] for at in numbers[::_REPLICATES_AT_ONCE])
    fits = [fit_block([source], models, quantities, block, replicates, progress)[0][""] for block in blocks]
    return jax.tree.map(_join, *fits)


def _join(*blocks: np.ndarray) -> np.ndarray:
    first = blocks[0]
    if len(blocks) == 1:
        return first
    shared = all(
        block.strides[0] == 0 and np.array_equal(block[0], first[0], equal_nan=True) for block in blocks
    )
    if shared:  # what all replicates have in common stays one copy
        return np.broadcast_to(first[0], (sum(map(len, blocks)), *first.shape[1:]))
    return np.concatenate(blocks)
