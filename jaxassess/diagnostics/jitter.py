"""Jittered starts: does any other start lead to a better optimum?

Each start strays from the usual one by a normal error on the solver's scale. Its sd is the parameter's
spread, 0.5 for most.
"""

import numpy as np
import pandas as pd

from jaxassess.diagnostics.optima import competing, last_intervals
from jaxassess.diagnostics.refit import Refitter, counted, failures, status_of
from jaxassess.diagnostics.section import Section
from jaxassess.engine.batch.replicates import repeated
from jaxassess.engine.solution import SAME_OPTIMUM
from jaxassess.engine.solver import starts
from jaxassess.errors import NotApplicable

TITLE = "Jittered starts"


def check(fit: Refitter) -> None:
    if not len(fit.layout.free):
        raise NotApplicable("the model estimates nothing.")


def jitter(fit: Refitter, jitters: int, seed: int) -> Section:
    """Each start strays from the data's own by a normal error, whose sd is the parameter's `spread`."""
    errors = np.random.default_rng(seed).standard_normal(
        (jitters, len(fit.layout.shapes) + len(fit.layout.free))
    )
    fits = fit.run(repeated(fit.data, jitters), start_offset=starts.jitter(fit.layout, errors))
    change = fits.objective - fit.solution.objective
    good = np.asarray(fits.converged)
    status = status_of(fits)
    columns = {"objective": np.where(good, fits.objective, np.nan), "change": np.where(good, change, np.nan)}
    runs = pd.DataFrame(
        {"run": np.arange(1, jitters + 1), "status": status} | columns | fit.last_values(fits)
    )

    # A start that ends lower shows that the fit is not the best, whether or not it converged itself.
    better, same = change < -SAME_OPTIMUM, good & (np.abs(change) <= SAME_OPTIMUM)
    worse = good & (change > SAME_OPTIMUM)
    message = f"{same.sum()} of {jitters} starts reached the fit's optimum"
    message += f", and {worse.sum()} a worse one." if worse.any() else "."
    second = competing(runs, last_intervals(fit.series(fit.solution), fit.names)) if worse.any() else ""
    message = f"{message} {second}".strip()
    if better.any():
        message = f"{better.sum()} of {jitters} starts ended below the fit's objective, by up to "
        message += f"{-change[better].min():.3g}, so the fit is not the best. Raise the setting starts."
    counts = counted(status)
    worrying = better.any() or not same.any() or bool(second)
    return Section(
        "jitter",
        TITLE,
        "attention" if worrying else "pass",
        message + failures(counts, "starts"),
        {"runs": runs},
        counts,
    )
