"""The table of diagnostics, in the order of the report.

When each part needs attention:

- `fit`: it failed, or a parameter is on a bound or not determined.
- `retrospective`: rho of size or F is outside the usual limits or its range by chance, that range is too wide
  to tell, or a peel failed.
- `hindcast`: a survey's MASE is 1 or more.
- `residuals`: more series fail the runs test than chance explains, or a survey's errors are correlated across
  ages.
- `jitter`: a start ends below the fit's objective, none returns to it, or one ends at a second optimum.
- `leave_out`: the last size or F leaves the fit's 95% interval, or a refit failed.
- `oldest_age`: the same.
- `profiles`: a better optimum appears, a profile jumps, an interval is open, or it excludes an assumed value.
- `parametric_bootstrap`, `residual_bootstrap`: the bias of the last size or F is over 10%.
- `self_test`: their median bias is over 10%, or their coverage under 85%.
- `full_self_test`, for a model with states: the same.
- `cross_test`: the same, when the other model is true.
- `influence`: a derivative is not finite.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxassess.diagnostics import (
    comparison,
    influence,
    jitter,
    replicates,
)
from jaxassess.diagnostics.options import AssessOptions
from jaxassess.diagnostics.profiles import likelihood as profiles
from jaxassess.diagnostics.residuals import compositions, states
from jaxassess.diagnostics.residuals import series as residuals
from jaxassess.diagnostics.retrospective import hindcast
from jaxassess.diagnostics.retrospective import rho as retrospective
from jaxassess.diagnostics.retrospective.peels import check_peels
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.shared import Shared
from jaxassess.errors import placed, unknown
from jaxassess.models.capabilities import HasStates, Resamples, Simulates


class Diagnostic(NamedTuple):
    """`check` makes no refit. It raises `NotApplicable`, or `InputError` for options that cannot be met."""

    title: str
    run: Callable[[Shared], Section]
    check: Callable[[Shared], object]
    counted_by: str = ""  # the option whose 0 skips it
    refits: Callable[[Shared], int] = lambda shared: 0  # beyond those of the fit's own replicates
    simulates: bool = False  # it needs the fit's own replicates refitted
    in_background: bool = False  # mostly compile time, so it runs on another thread
    prepare: Callable[[Shared], object] | None = None  # the part of it that can go on beside them
    if_failed: bool = False  # it also runs for a fit that did not converge
    only_for: type | None = None  # a capability without which an assessment does not even list it


def _check_cross_test(shared: Shared) -> None:
    replicates.check(shared.fit, Simulates)
    _ = shared.alternative


def _fit_alternative(shared: Shared) -> None:
    """Where that is mostly a compilation, which would leave a core idle."""
    other = shared.alternative[0]
    other.planned, other.optimise = shared.fit.planned, shared.fit.optimise
    if shared.fit.model.lanes() > 1 and other.solution.converged:
        other.simulated(*shared.draws)


DIAGNOSTICS = {
    "retrospective": Diagnostic(
        retrospective.TITLE,
        lambda s: retrospective.retrospective(s.fit, s.peeled, *s.draws),
        lambda s: check_peels(s.fit),
        "peels",
        lambda s: s.options.peels * (s.fit.model.n_starts + s.simulations),
        simulates=True,
    ),
    "hindcast": Diagnostic(
        hindcast.TITLE,
        lambda s: hindcast.hindcast(s.peeled, s.fitted()),
        lambda s: hindcast.check(s.fit, s.fitted()),
        "peels",
    ),
    "residuals": Diagnostic(
        residuals.TITLE,
        lambda s: residuals.residuals(
            *states.residual_tables(s.fit, s.data, s.fitted, s.options.seed),
            compositions.proportions_table(s.fit.model, s.fit.solution.params, s.data, s.options.seed),
        ),
        lambda s: residuals.check(s.fitted()),
    ),
    "jitter": Diagnostic(
        jitter.TITLE,
        lambda s: jitter.jitter(s.fit, s.options.jitters, s.options.seed),
        lambda s: jitter.check(s.fit),
        "jitters",
        lambda s: s.options.jitters,
        if_failed=True,
    ),
    "leave_out": Diagnostic(
        comparison.LEAVE_OUT,
        lambda s: comparison.leave_out(s.fit),
        lambda s: comparison.fleets(s.fit),
        refits=lambda s: s.fit.model.n_starts * len(comparison.fleets(s.fit)),
    ),
    "oldest_age": Diagnostic(
        comparison.OLDEST_AGE,
        lambda s: comparison.free_oldest(s.fit),
        lambda s: s.fit.model.unconstrained(s.fit.data),
        in_background=True,
    ),
    "profiles": Diagnostic(
        profiles.TITLE,
        lambda s: profiles.profiles(s.fit, s.options.profiles, s.options.points),
        lambda s: profiles.targets(s.fit, s.options.profiles),
        "points",
        lambda s: sum(
            s.options.points ** len(names) for names in profiles.targets(s.fit, s.options.profiles)
        ),
    ),
    "parametric_bootstrap": Diagnostic(
        replicates.TITLES["parametric_bootstrap"],
        lambda s: replicates.bootstrap(s.fit, *s.draws, residuals=False),
        lambda s: replicates.check(s.fit, Simulates),
        "replicates",
        simulates=True,
    ),
    "residual_bootstrap": Diagnostic(
        replicates.TITLES["residual_bootstrap"],
        lambda s: replicates.bootstrap(s.fit, *s.draws, residuals=True),
        lambda s: replicates.check(s.fit, Resamples),
        "replicates",
        lambda s: s.options.replicates,
    ),
    "self_test": Diagnostic(
        replicates.TITLES["self_test"],
        lambda s: replicates.self_test(s.fit, *s.draws),
        lambda s: replicates.check(s.fit, Simulates),
        "replicates",
        simulates=True,
    ),
    "full_self_test": Diagnostic(
        replicates.TITLES["full_self_test"],
        lambda s: replicates.full_self_test(s.fit, *s.draws),
        lambda s: replicates.check(s.fit, HasStates, Simulates),
        "replicates",
        lambda s: s.options.replicates,
        only_for=HasStates,
    ),
    "cross_test": Diagnostic(
        replicates.TITLES["cross_test"],
        lambda s: replicates.cross_test(s.fit, *s.alternative, *s.draws),
        _check_cross_test,
        "replicates",
        lambda s: 3 * s.options.replicates,
        simulates=True,
        prepare=_fit_alternative,
    ),
    "influence": Diagnostic(
        influence.TITLE,
        lambda s: influence.influence(s.fit.model, s.data, s.fit.solution),
        lambda s: influence.followed(s.fit.model, s.data, s.fit.solution),
        in_background=True,
    ),
}
ADVICE = {"reference_points": "Reference points", "projections": "Projections"}
DRAWN_FROM = {"residual_bootstrap": True, "parametric_bootstrap": False}  # in order; does it resample?


def options_of(given: Mapping[str, Any]) -> AssessOptions:
    options = AssessOptions.of(given)
    for name in options.skip:
        if name not in (parts := [*DIAGNOSTICS, *ADVICE, "diagnostics"]):
            with placed("assess"):
                raise unknown("part to skip", name, parts)
    return options


def skipped(options: AssessOptions) -> set[str]:
    uncounted = (
        name for name, one in DIAGNOSTICS.items() if one.counted_by and not getattr(options, one.counted_by)
    )
    return {*options.skip, *uncounted, *(DIAGNOSTICS if "diagnostics" in options.skip else ())}
