"""What is known as soon as a fit ends: how its solver fared, and what its model has to say."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxassess.diagnostics.grade.reasons import Subject
from jaxassess.diagnostics.optima import competing, last_intervals, range_of_optima
from jaxassess.diagnostics.review import chosen, confounded, undetermined
from jaxassess.engine.solution import STATUS_NAMES, Solution, Status
from jaxassess.errors import listed
from jaxassess.findings import Finding, Severity
from jaxassess.models.compat import findings_of

SECOND_OPTIMUM = (
    "Carry both forward, or choose between them with a bound or a prior in the setting parameters."
)
_FEWEST_AT_BEST = 3
_CAUSES = {
    Status.ITERATION_LIMIT: "it reached its iteration limit. Raise max_iterations",
    Status.NOT_IDENTIFIABLE: "the data leave parameters open",
    Status.STALLED: "no step lowers the objective, though it is not level",
    Status.NO_MODE: "the random effects have no best values at these parameters. For your own model, check "
    "that the objective holds their density and that `chain_of_effects` is true",
}


def of_solution(fit: Subject, solution: Solution, names: Sequence[str]) -> Iterator[Finding]:
    """`names` are those of the parameters that are not fixed."""
    if not solution.converged:
        cause = _CAUSES.get(Status(int(solution.status))) or fit.model.explain_failure()
        status = STATUS_NAMES[int(solution.status)]
        statement = f"the fit did not converge ({status}), so do not use its numbers: {cause}."
        yield fit.finding("unconverged", "unusable", statement, warns=True)
    elif not names:
        statement = (
            "the model estimates nothing, so its last years only repeat what its settings assume, and have "
            "no errors."
        )
        yield Finding("assumed", "doubtful", statement, "Vary those settings, or fit a model to a survey.")
    elif solution.degrees_of_freedom <= 0:
        statement = (
            "there are no more observations than estimated quantities, so the fit is exact and has no "
            "standard errors."
        )
        yield fit.finding("imprecise", "unusable", statement, warns=True)
    yield from _of_parameters(fit, solution, names)


def _is_no_variation(element: str, fit: Subject, solution: Solution) -> bool:
    """A bound that the user set does not stand for 0."""
    name = element.partition(".")[0]
    is_of_a_process = name.endswith("_sd") and "observation" not in name
    given = (fit.model.parameters.get(key) for key in (name, element))
    bounded = any(one is not None and (one.lower is not None or one.upper is not None) for one in given)
    return is_of_a_process and not bounded and bool(np.min(solution.params[name]) < 1e-2)


def _of_parameters(fit: Subject, solution: Solution, names: Sequence[str]) -> Iterator[Finding]:
    """Where there is a stock, its own interval says what a loose parameter does to it."""
    loose: Severity = "note" if fit.followed else "doubtful"
    if open_ended := undetermined(solution, names):
        statement = f"the data do not determine {listed(open_ended)}."
        yield Finding("undetermined", loose, statement, "Fix, bound or give a prior to those.", warns=True)
    if assumed := fit.model.uninformed(fit.data):
        yield fit.finding("imprecise", "doubtful", f"the data do not determine {listed(assumed)}.")
    if held := chosen(names, solution.on_bound):
        statement = f"on a bound, and so held there in every standard error: {listed(held)}."
        remedy = "Widen the bound in the setting parameters, or fix a value that you can defend."
        if all(_is_no_variation(name, fit, solution) for name in held):
            remedy = "The data put that sd at 0, which is an estimate like any other, and needs no change."
        yield Finding("bound", loose, statement, remedy, warns=True, facts={"parameters": held})
    if untouched := chosen(names, solution.unobserved):
        statement = f"not estimated, as no observation touches them: {listed(untouched)}."
        moved = {name.split(".")[0] for name in chosen(names, ~np.asarray(solution.unobserved))}
        if whole := any(name.split(".")[0] not in moved for name in untouched):
            statement += " The values shown are only their starts."
        remedy = "Check the units of the data, or fix a value that you can defend." * whole
        yield Finding("unobserved", "doubtful" if whole else "note", statement, remedy, warns=True)
    if pairs := [f"{a} with {b} (r = {r:.3f})" for a, b, r in confounded(solution, names)]:
        yield Finding("confounded", "note", f"nearly confounded: {listed(pairs)}.", warns=True)


def of_optima(fit: Subject, starts: Mapping[str, int], optima: pd.DataFrame) -> Iterator[Finding]:
    if second := competing(optima, last_intervals(fit.estimates, list(optima))):
        yield Finding("optima", "doubtful", second[0].lower() + second[1:], SECOND_OPTIMUM, warns=True)
    elif others := range_of_optima(optima):
        yield Finding("optima", "note", others, warns=True)
    alone, several = fit.model.starts > 1 and starts.get("best") == 1, len(optima) > 1
    if len(optima) and (best := optima["starts"].iloc[0]) < _FEWEST_AT_BEST and (alone or several):
        statement = (
            f"the starts ended at {len(optima)} different optima, and only {best} at this one"
            if several
            else f"only one of {fit.model.starts} starts reached this optimum"
        )
        severity: Severity = "doubtful" if several else "note"
        remedy = f"Try --set 'starts={4 * fit.model.starts}'."
        yield Finding("optima", severity, f"{statement}, so a better one may exist.", remedy, warns=alone)


def of_model(fit: Subject, solution: Solution) -> list[Finding]:
    found = findings_of(fit.model, fit.values, solution.se if solution.converged else None, fit.data)
    return found if solution.converged else [replace(one, severity="note") for one in found if one.warns]
