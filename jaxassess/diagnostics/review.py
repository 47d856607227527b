"""The parameters of a finished fit that need attention, for any model."""

from collections.abc import Sequence

import numpy as np

from jaxassess.engine.solution import Solution, Status, has_errors

_CONFOUNDED = 0.95
_POOR_ERROR = 3.0  # on the solver's scale: a 95% interval of a factor of 350 either way


def chosen(names: Sequence[str], flags: object) -> list[str]:
    return [name for name, flag in zip(names, np.asarray(flags), strict=True) if flag]


def undetermined(solution: Solution, names: Sequence[str]) -> list[str]:
    """The parameters that take part in the flat directions of the Hessian."""
    free = has_errors(solution)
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
