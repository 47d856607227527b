"""The parametric bootstrap: simulate from a fit, and refit each replicate from the data's own start.

The parametric bootstrap and the self-test share their replicates. The residual bootstrap draws each series
(in CASA, each length class) from its own residuals, and in SPA takes all of a survey's ages from the same
year. It supplies the draws for projections, except that a model with random effects takes them from its joint
normal. `corrected` is the estimate divided by its bias ratio, or less its bias for a quantity that can be
negative. `corrected_lower` and `corrected_upper` are Efron's bias-corrected percentiles.

Replicates are fitted from the data's own start. With random effects, or `starts` above 1, they start from the
fit, so its self-test does not test the search for the optimum. A length or catch-at-age model starts there in
the residual bootstrap, and peels each replicate from its own fit. Replicates keep any weights that the fit
tuned. A model with states keeps the fitted ones in `self_test`. In `full_self_test` each replicate has new
states, and is judged against its own truth.

The cross-test fits both models to the real data, simulates from each, and fits each to both sets. Data that
the simulating model does not use stay as observed.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

from jaxassess.diagnostics.tables import tidy
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.batch.replicates import seed_key
from jaxassess.engine.labels import Quantity
from jaxassess.engine.solution import Status
from jaxassess.engine.types import Data, Named
from jaxassess.models.base import Model
from jaxassess.montecarlo.measures import Sample, measure
from jaxassess.montecarlo.runner import count_statuses
from jaxassess.montecarlo.trials import run_replicates

SUMMARY_COLUMNS = ("estimate", "mean", "sd", "lower", "upper", "bias_pct", "bias_mcse", "coverage_pct", "n")
Element = tuple[dict[str, Any], float, Sample]  # its labels, its truth, and its replicates


class FittedModel(eqx.Module):
    """An operating model whose truth is a fit."""

    model: Model
    params: Named
    data: Data
    truth: Named

    @property
    def repays_the_optimiser(self) -> bool:
        """Not where a fit takes so long that drawing its data is nothing beside it."""
        return self.model.lanes() > 1

    def __call__(self, key: PRNGKeyArray) -> tuple[Data, Named]:
        return self.model.simulate(self.params, self.data, key), self.truth


class Resampled(FittedModel):
    """With errors drawn from the fit's own residuals."""

    def __call__(self, key: PRNGKeyArray) -> tuple[Data, Named]:
        return self.model.resample(self.params, self.data, key), self.truth


class WithNewStates(FittedModel):
    """Each replicate has states of its own, drawn from the fitted process, and so a truth of its own."""

    def __call__(self, key: PRNGKeyArray) -> tuple[Data, Named]:
        of_states, of_data = jax.random.split(key)
        params = self.model.with_new_states(self.params, self.data, of_states)
        values = params | self.model.derived(params, self.model.prepare(self.data))
        return self.model.simulate(params, self.data, of_data), {name: values[name] for name in self.truth}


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
    outcome = run_replicates((fitted, seed_key(seed)), fitted.model, list(quantities), replicates, progress)
    truth, good = {name: values[0] for name, values in outcome[3].items()}, outcome.status == Status.CONVERGED
    found = samples(quantities, *outcome[1:3], truth, good, outcome.degrees_of_freedom)
    return Bootstrap(
        int(replicates), int(seed), count_statuses(outcome.status), summary(found, SUMMARY_COLUMNS)
    )


def samples(
    quantities: Mapping[str, Quantity],
    estimates: Mapping[str, Any],
    errors: Mapping[str, Any],
    truth: Mapping[str, Any],
    good: Any,
    degrees_of_freedom: Any,
) -> Iterator[Element]:
    """Each element of the `quantities`, in the replicates that are `good`.

    `truth` is shared, or else has the replicates first, and their median is then the one given.
    """
    for name, quantity in quantities.items():
        values, se = (np.reshape(table[name], (len(good), -1)) for table in (estimates, errors))
        truths = np.reshape(truth[name], (-1, values.shape[1])) if values.size else values
        for i, labels in enumerate(quantity.labels()):
            use, true = good & np.isfinite(values[:, i]), np.median(truths[:, i])
            # A replicate on a bound has no error there. Its interval is then a point, and counts as one.
            sample = Sample(
                values[use, i],
                np.nan_to_num(se[use, i]),
                np.broadcast_to(truths[:, i], len(good))[use],
                quantity.positive,
                degrees_of_freedom=degrees_of_freedom[use],
                missing_intervals=int(np.isnan(se[use, i]).sum()),
            )
            yield {"name": name, **labels}, true, sample


def summary(found: Iterable[Element], columns: Sequence[str]) -> pd.DataFrame:
    """A row for each element, with these of the `_FIGURES`."""
    wanted = {names: figures for names, figures in _FIGURES.items() if set(names) & set(columns)}
    rows = []
    for labels, truth, sample in found:
        row: dict[str, Any] = {}
        for names, figures in wanted.items():
            row |= zip(names, figures(truth, sample), strict=True)
        rows.append(labels | {name: row[name] for name in columns})
    return tidy(rows, columns)


def _distribution(sample: Sample) -> tuple[float, ...]:
    draws = sample.estimate if len(sample.estimate) > 1 else np.full(2, np.nan)
    return draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])


def _coverage(sample: Sample) -> float:
    """NaN where the errors are only rounding, as in the early years of a VPA that has converged."""
    return measure("coverage_pct", sample)[0] if (sample.se > 1e-9 * np.abs(sample.truth)).any() else np.nan


def corrected(estimate: float, sample: Sample) -> tuple[float, float, float]:
    """The estimate less its bias (as a ratio, if it is positive), and Efron's bias-corrected percentiles."""
    draws, normal = sample.estimate, NormalDist()
    if len(draws) < 2 or not np.isfinite(estimate):
        return np.nan, np.nan, np.nan
    mean, below = draws.mean(), ((draws < estimate).sum() + (draws <= estimate).sum()) / (2 * len(draws))
    centre = estimate**2 / mean if sample.positive and mean > 0 else 2 * estimate - mean
    if not 0 < below < 1:
        return centre, np.nan, np.nan
    shifted = [normal.cdf(2 * normal.inv_cdf(below) + normal.inv_cdf(p)) for p in (0.025, 0.975)]
    return centre, *np.quantile(draws, shifted)


_FIGURES: dict[tuple[str, ...], Callable[[float, Sample], Sequence[float]]] = {
    ("estimate", "truth"): lambda truth, _: (truth, truth),  # a fit's estimate is its replicates' truth
    ("mean", "sd", "lower", "upper"): lambda _, sample: _distribution(sample),
    ("bias_pct", "bias_mcse"): lambda _, sample: measure("bias_pct", sample),
    ("median_bias_pct", "median_mcse"): lambda _, sample: measure("median_bias_pct", sample),
    ("rmse_pct",): lambda _, sample: measure("rmse_pct", sample)[:1],
    ("coverage_pct",): lambda _, sample: [_coverage(sample)],
    ("corrected", "corrected_lower", "corrected_upper"): corrected,
    ("n", "missing_intervals"): lambda _, sample: (len(sample.truth), sample.missing_intervals),
}
