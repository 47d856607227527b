"""Draws as ArviZ data, their summary, and the warnings that they call for."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.diagnostics.posterior.nuts import DEEPEST, Values, library
from jaxassess.diagnostics.tables import row_name, tidy
from jaxassess.engine.labels import Quantity
from jaxassess.errors import listed

COLUMNS = ("mode", "mean", "sd", "lower", "median", "upper", "r_hat", "ess_bulk", "ess_tail")
MOST_R_HAT = 1.01
LEAST_SIZE = 400  # effective; both limits are those of Vehtari and others (2021)
_TAILS = (0.05, 0.95)


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming release
        return library("arviz")


def as_arviz(
    values: Values, stats: Values, labels: Mapping[str, Quantity], attributes: Mapping[str, Any]
) -> Any:
    """An axis with one column of labels takes its name, unless another quantity has other labels under it."""
    coords: dict[str, list[Any]] = {}
    dims: dict[str, list[str]] = {name: [] for name in labels}
    for name, quantity in labels.items():
        for axis in quantity.axes:
            rows = list(zip(*axis.values(), strict=True))
            along = [
                row[0] if len(axis) == 1 else " ".join(str(v) for v in row if v is not None) for row in rows
            ]
            dim = "_".join(axis)
            if dim in labels or coords.get(dim, along) != along:
                dim = f"{name}_{dim}"
            coords[dim] = along
            dims[name].append(dim)
    shaped = {
        name: values[name].reshape(*values[name].shape[:2], *(len(coords[dim]) for dim in dims[name]))
        for name in labels
    }
    az, groups = arviz(), {"posterior": shaped, "sample_stats": dict(stats)}
    if az.__version__.startswith("0."):
        data = az.from_dict(**groups, coords=coords, dims=dims)
    else:
        data = az.from_dict(groups, coords=coords, dims=dims)
    data.posterior.attrs.update(attributes)
    return data


def summarise(values: Values, modes: Values, labels: Mapping[str, Quantity]) -> pd.DataFrame:
    """`lower` and `upper` hold the middle 95%. A constant has no diagnostics."""
    az, rows = arviz(), []
    for name, quantity in labels.items():
        elements = np.moveaxis(values[name].reshape(*values[name].shape[:2], -1), 2, 0).astype(float)
        for own, mode, draws in zip(quantity.labels(), np.ravel(modes[name]), elements, strict=True):
            numbers, checks = [np.nan] * 5, [np.nan] * 3
            if np.isfinite(draws).all():
                numbers = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.5, 0.975])]
                if np.ptp(draws) > 1e-9 * np.abs(draws).max():
                    # A lone chain is judged by its two halves.
                    chains = draws if len(draws) > 1 else np.stack(np.split(draws[0, draws.size % 2 :], 2))
                    with np.errstate(all="ignore"):
                        checks = [az.rhat(chains), az.ess(draws), az.ess(draws, method="tail", prob=_TAILS)]
            rows.append({"name": name, **own, **dict(zip(COLUMNS, (mode, *numbers, *checks), strict=True))})
    return tidy(rows, COLUMNS)


def review(summary: pd.DataFrame, stats: Values) -> list[str]:
    def named(rows: pd.DataFrame) -> str:
        return listed([row_name(row) for _, row in rows.iterrows()])

    notes, total = [], stats["diverging"].size
    apart = summary[summary["r_hat"] >= MOST_R_HAT].sort_values("r_hat", ascending=False)
    if len(apart):
        notes.append(
            f"the chains disagree (R-hat up to {apart['r_hat'].max():.3f}, against a limit of {MOST_R_HAT}) "
            f"on {named(apart)}. Do not use these draws: take more, or give priors to what the data leave "
            "open."
        )
    sizes = summary.assign(size=summary[["ess_bulk", "ess_tail"]].min(axis=1)).sort_values("size")
    if len(few := sizes[sizes["size"] < LEAST_SIZE]):
        notes.append(
            f"the effective sample size is under {LEAST_SIZE} (down to {few['size'].min():.0f}) for "
            f"{named(few)}. Take more draws."
        )
    if summary["r_hat"].isna().all():
        notes.append("the chains did not move, or are too short to judge. Do not use these draws.")
    if diverged := int(stats["diverging"].sum()):
        notes.append(
            f"{diverged} of {total} draws diverged, so part of the posterior may be missed. Raise acceptance "
            "towards 1, or give priors to what the data leave open."
        )
    if (deepest := int((stats["tree_depth"] >= DEEPEST).sum())) > total / 100:
        notes.append(
            f"{deepest} of {total} draws took the longest path allowed, as on a posterior that has no end in "
            "some direction. Give priors or bounds to what the data leave open."
        )
    return notes
