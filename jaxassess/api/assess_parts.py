"""Each part of an assessment, as a function of a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxassess.diagnostics.catalogue import options_of
from jaxassess.diagnostics.panel import Panel
from jaxassess.diagnostics.profiles import likelihood as profiles
from jaxassess.diagnostics.section import Draws, Section
from jaxassess.engine.parameters import as_numbers
from jaxassess.errors import InputError, check_known, placed, unknown
from jaxassess.results.fit import Fit, check_fit


def _panel(fit: Fit, converged: bool = True, **options: Any) -> Panel:
    check_fit(fit, "there is nothing to check" if converged else None)
    return Panel(fit.model, fit.data, fit._solution, fit.fitted, options_of(options))


def _part(name: str, fit: Fit, **options: Any) -> Section:
    panel = _panel(fit, name != "jitter", **options)
    if name in panel.skipped:
        raise InputError(f"{next(iter(options))} must be 1 or more.")
    return panel.part(name)


def retrospective(fit: Fit, peels: int = 5, *, replicates: int = 1000, seed: int = 0) -> Section:
    """Refits without the last years, Mohn's rho, and its range by chance from `replicates` (0 for none).

    `fit` is a result of `ja.fit`. `peels` is the number of last years to leave out in turn, and `seed` sets
    the replicates. Rho is a share: 0.2 means that earlier estimates were 20% above the present ones. It
    returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("retrospective", fit, peels=peels, replicates=replicates, seed=seed)


def hindcast(fit: Fit, peels: int = 5) -> Section:
    """Each peel's forecast of each survey's next year, and the mean absolute scaled error.

    `fit` is a result of `ja.fit`. `peels` is the number of last years to forecast. A scaled error below 1
    beats no change. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("hindcast", fit, peels=peels)


def residuals(fit: Fit) -> Section:
    """Residuals, their means by year, age and length, and a runs test of each series.

    `fit` is a result of `ja.fit`. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("residuals", fit)


def jitter(fit: Fit, jitters: int = 100, *, seed: int = 0) -> Section:
    """Refits from scattered starts. It also takes a fit that did not converge.

    `fit` is a result of `ja.fit`. `jitters` is the number of starts, drawn from `seed`. It returns a
    `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("jitter", fit, jitters=jitters, seed=seed)


def leave_out(fit: Fit) -> Section:
    """A refit without each survey in turn.

    `fit` is a result of `ja.fit`. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("leave_out", fit)


def free_oldest(fit: Fit) -> Section:
    """ADAPT beside a refit with `oldest="free"`, as a check on its constraint on F.

    `fit` is a result of `ja.fit`. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("oldest_age", fit)


def profile(fit: Fit, *names: str, points: int = 21, values: Sequence[float] | None = None) -> Section:
    """The likelihood profile over one parameter or "M", or over two at once. With no name, the usual ones.

    `values` take the place of the grid of a profile over one.

    `fit` is a result of `ja.fit`. `points` is the size of the grid, and `values` are on the parameter's
    natural scale. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    panel = _panel(fit, points=points, profiles=[names] if names else None)
    if not points:
        raise InputError("points must be 3 or more.")
    with placed("values"):
        grid = as_numbers(values)
        if grid is not None and (len(names) != 1 or grid.ndim != 1 or not grid.size):
            raise InputError("give a list of numbers, and one name to profile.")
    panel.ready("profiles")
    return profiles.profiles(panel.fit, panel.options.profiles, points, grid)


def bootstrap(fit: Fit, replicates: int = 1000, *, kind: str = "residual", seed: int = 0) -> Section:
    """A "residual" or "parametric" bootstrap, with bias-corrected estimates and intervals.

    `fit` is a result of `ja.fit`. `replicates` data sets of that `kind` are drawn from `seed` and refitted.
    Biases are in percent. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    check_known("kind of bootstrap", [kind], ("residual", "parametric"))
    return _part(f"{kind}_bootstrap", fit, replicates=replicates, seed=seed)


def self_test(fit: Fit, replicates: int = 1000, *, seed: int = 0, states: str = "fitted") -> Section:
    """Bias and coverage, on data simulated from the fit.

    A state-space model keeps its "fitted" `states`, or draws "new" ones for each replicate.

    `fit` is a result of `ja.fit`. `replicates` data sets are drawn from `seed`. Bias and coverage are in
    percent. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    if states not in (parts := {"fitted": "self_test", "new": "full_self_test"}):
        raise unknown("choice of states", states, parts)
    return _part(parts[states], fit, replicates=replicates, seed=seed)


def cross_test(
    fit: Fit, settings: Mapping[str, Any] | None = None, replicates: int = 1000, *, seed: int = 0
) -> Section:
    """Bias and coverage when data from this model are fitted with other `settings`, and the reverse.

    `fit` is a result of `ja.fit`. `settings` are changes to the fit's own, and default to the model's usual
    ones. Each of the two models gives `replicates` data sets, drawn from `seed`. Bias and coverage are in
    percent. It returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("cross_test", fit, replicates=replicates, seed=seed, cross_test=settings)


def influence(fit: Fit) -> Section:
    """The exact derivative of the last size and F with respect to every survey value, catch and M.

    `fit` is a result of `ja.fit`. Each derivative is in the units of the result over those of the datum. It
    returns a `Section`, with a `verdict`, a `message` and `tables` by name.
    """
    return _part("influence", fit)


def draws(fit: Fit, replicates: int = 1000, seed: int = 0) -> Draws | None:
    return _panel(fit, replicates=replicates, seed=seed).draws(alone=True)
