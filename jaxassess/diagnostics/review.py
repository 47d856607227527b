"""Warnings about a finished fit that hold for any model."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxassess.engine.solution import Solution, Status
from jaxassess.models.base import Model

_CONFOUNDED = 0.95
_POOR_ERROR = 3.0  # on the solver's scale: a 95% interval of a factor of 350 either way
_MOST_LISTED = 8

_FAILURES = {
    Status.ITERATION_LIMIT: "it reached its iteration limit. Raise max_iterations, or give other starts",
    Status.NOT_IDENTIFIABLE: "the data leave parameters open. Fix, bound or give a prior to those named",
    Status.STALLED: "no step lowers the objective, though it is not level. Give other starts",
    Status.NO_MODE: "the random effects have no best values at these parameters. Give other starts; for your "
    "own model, check that the objective holds their density and that `chain_of_effects` is true",
}


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def chosen(names: Sequence[str], flags: object) -> list[str]:
    return [name for name, flag in zip(names, np.asarray(flags), strict=True) if flag]


def undetermined(solution: Solution, names: Sequence[str]) -> list[str]:
    """The parameters that take part in the flat directions of the Hessian."""
    free = ~(np.asarray(solution.on_bound) | np.asarray(solution.unobserved))
    information = np.asarray(solution.information)[np.ix_(free, free)]
    if (
        solution.status not in (Status.CONVERGED, Status.NOT_IDENTIFIABLE)
        or not free.any()
        or not np.isfinite(information).all()
    ):
        return []
    values, vectors = np.linalg.eigh(information)
    flat = values < _POOR_ERROR**-2
    if solution.status == Status.NOT_IDENTIFIABLE:
        flat |= values <= max(values[0], 1e-10 * values[-1])
    share = (vectors[:, flat] ** 2).sum(1)
    return chosen(chosen(names, free), share > 0.05 * share.max())


def correlation(covariance: np.ndarray) -> np.ndarray:
    se = np.sqrt(np.diagonal(covariance))
    with np.errstate(all="ignore"):
        return covariance / np.outer(se, se)


def confounded(solution: Solution, names: Sequence[str]) -> list[tuple[str, str, float]]:
    r = correlation(np.asarray(solution.covariance))
    pairs = [
        (names[i], names[j], float(r[i, j])) for i, j in np.argwhere(np.triu(np.abs(r) > _CONFOUNDED, 1))
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))


def review(model: Model, solution: Solution, names: Sequence[str], starts: Mapping[str, int]) -> list[str]:
    notes = []
    if not solution.converged:
        cause = _FAILURES.get(Status(int(solution.status))) or model.explain_failure()
        notes.append(f"the fit did not converge, so do not use its numbers: {cause}.")
    elif solution.degrees_of_freedom <= 0:
        notes.append(
            "there are no more observations than estimated quantities, so the fit is exact and has no "
            "standard errors. Add data, or fix some parameters."
        )
    elif model.starts > 1 and starts["best"] == 1:
        notes.append(
            f"only one of {model.starts} starts reached this optimum, so a better one may exist. Raise "
            "starts."
        )
    lists = {
        "the data do not determine": undetermined(solution, names),
        "on a bound, and so held there in every standard error:": chosen(names, solution.on_bound),
        "not estimated, as no observation touches them:": chosen(names, solution.unobserved),
        "nearly confounded:": [f"{a} with {b} (r = {r:.3f})" for a, b, r in confounded(solution, names)],
    }
    return notes + [f"{words} {listed(found)}." for words, found in lists.items() if found]
