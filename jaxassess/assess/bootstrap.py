"""The parametric bootstrap: simulate from a fit, and refit each replicate from the data's own start."""

from collections.abc import Mapping
from dataclasses import dataclass

import equinox as eqx
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxassess.assess.tables import tidy
from jaxassess.engine.batch import Progress
from jaxassess.engine.labels import Quantity
from jaxassess.engine.model import Model
from jaxassess.engine.replicates import seed_key
from jaxassess.engine.solution import Status
from jaxassess.engine.types import Data, Named
from jaxassess.montecarlo.measures import Sample, measure
from jaxassess.montecarlo.runner import count_statuses
from jaxassess.montecarlo.trials import run_replicates

SUMMARY_COLUMNS = ("estimate", "mean", "sd", "lower", "upper", "bias_pct", "bias_mcse", "coverage_pct", "n")


class FittedModel(eqx.Module):
    """An operating model whose truth is a fit."""

    model: Model
    params: Named
    data: Data
    truth: Named

    def __call__(self, key: PRNGKeyArray) -> tuple[Data, Named]:
        return self.model.simulate(self.params, self.data, key), self.truth


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """`summary` is over the replicates that converged; `lower` and `upper` hold the middle 95% of them."""

    replicates: int
    seed: int
    status_counts: dict[str, int]
    summary: pd.DataFrame


def bootstrap(
    fitted: FittedModel,
    quantities: Mapping[str, Quantity],
    replicates: int,
    seed: int,
    progress: Progress | None,
) -> Bootstrap:
    sources = [(fitted, seed_key(seed))]
    outcome = run_replicates(sources, {"": fitted.model}, list(quantities), replicates, progress)[0][""]
    good, rows = outcome.status == Status.CONVERGED, []
    for name, quantity in quantities.items():
        estimates, se, truth = (table[name].reshape(replicates, -1) for table in outcome[1:4])
        for i, labels in enumerate(quantity.labels()):
            use = good & np.isfinite(estimates[:, i])
            # A replicate on a bound has no error there. Its interval is then a point, and counts as one.
            sample = Sample(estimates[use, i], np.nan_to_num(se[use, i]), truth[use, i], quantity.positive)
            draws = sample.estimate if use.sum() > 1 else np.full(2, np.nan)
            spread = draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])
            coverage = measure("coverage_pct", sample)[0] if sample.se.any() else np.nan
            values = truth[0, i], *spread, *measure("bias_pct", sample), coverage, int(use.sum())
            rows.append({"name": name, **labels, **dict(zip(SUMMARY_COLUMNS, values, strict=True))})
    return Bootstrap(int(replicates), int(seed), count_statuses(outcome.status), tidy(rows, SUMMARY_COLUMNS))
