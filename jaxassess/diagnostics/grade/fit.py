"""The grade of a fit, from what is cheap: its tables, and what its model has to add."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from jaxassess.data.size_mistakes import doubts
from jaxassess.diagnostics import review
from jaxassess.diagnostics.grade import indices, stock
from jaxassess.diagnostics.grade.reasons import Subject
from jaxassess.diagnostics.optima import competing, last_intervals
from jaxassess.engine.solution import STATUS_NAMES, Solution, Status
from jaxassess.models.capabilities import Concern
from jaxassess.models.lengths.doubts import as_concerns

SECOND_OPTIMUM = (
    "Carry both forward, or choose between them with a bound or a prior in the setting parameters."
)
_FEWEST_AT_BEST = 3
_MINOR_SHARE = 0.25  # of a parameter's elements


def concerns_of_fit(
    fit: Subject,
    solution: Solution,
    names: Sequence[str],
    optima: pd.DataFrame,
    fitted: Callable[[], pd.DataFrame],
) -> list[Concern]:
    """`names` are those of the parameters that are not fixed."""
    found = as_concerns(doubts(fit.data))
    if not solution.converged:
        return [_failure(fit, solution, names), *found]
    found += [*stock.against_catches(fit), *stock.below_catches(fit), *stock.impossible(fit)]
    if not names:
        finding = (
            "The model estimates nothing, so its last years only repeat what its settings assume, and have "
            "no errors. Vary those settings, or fit a model to a survey."
        )
        return [
            *found,
            Concern("doubtful", finding),
            *fit.model.grade_concerns(fit.values, solution.se, fit.data),
        ]
    if solution.degrees_of_freedom <= 0:
        finding = "There are no more observations than estimated quantities, so nothing tests the fit."
        found.append(fit.concern(True, finding, "imprecise"))
    else:
        found += stock.precision(fit)
    table = fitted()
    found += indices.against_indices(fit, table)
    found += fit.model.grade_concerns(fit.values, solution.se, fit.data)
    found += _other_optima(fit, optima)
    return [*found, *_loose_parameters(fit, solution, names), *indices.shared_errors(fit, table)]


def _other_optima(fit: Subject, optima: pd.DataFrame) -> Iterator[Concern]:
    if second := competing(optima, last_intervals(fit.estimates, list(optima))):
        yield Concern("doubtful", f"{second} {SECOND_OPTIMUM}")
    if len(optima) > 1 and (best := optima["starts"].iloc[0]) < _FEWEST_AT_BEST:
        yield Concern(
            "doubtful",
            f"The starts ended at {len(optima)} different optima, and only {best} at this one, so a better "
            f"one may exist. Try --set 'starts={4 * fit.model.starts}'.",
        )


def _failure(fit: Subject, solution: Solution, names: Sequence[str]) -> Concern:
    finding = f"The fit did not converge ({STATUS_NAMES[int(solution.status)]})."
    if open_ended := review.undetermined(solution, names):
        finding += f" The data do not determine {review.listed(open_ended)}."
    if any(concern.grade == "unusable" for concern in stock.against_catches(fit)):
        return fit.concern(True, f"{finding} The stock has run off to far beyond its catches.", "scale")
    if solution.status == Status.ITERATION_LIMIT:
        finding += " Raise max_iterations."
    return fit.concern(True, finding, "unconverged")


def _loose_parameters(fit: Subject, solution: Solution, names: Sequence[str]) -> Iterator[Concern]:
    """A few elements of a long parameter do not count where the stock's own interval can speak for them."""

    def parameter(element: str) -> str:
        return element.split(".")[0]

    def material(elements: list[str]) -> list[str]:
        counts, sizes = Counter(map(parameter, elements)), Counter(map(parameter, names))
        many = {name for name, count in counts.items() if count > _MINOR_SHARE * sizes[name]}
        given = {*many, *fit.model.parameters}
        return [name for name in elements if not fit.followed or {name, parameter(name)} & given]

    moved = set(map(parameter, review.chosen(names, ~np.asarray(solution.unobserved))))
    if unmoved := [name for name in dict.fromkeys(map(parameter, names)) if name not in moved]:
        yield Concern(
            "doubtful",
            f"No observation touches {review.listed(unmoved)}, so the value shown is only its start. Check "
            "the units of the data, or fix a value that you can defend in the setting parameters.",
        )
    if open_ended := material(review.undetermined(solution, names)) or fit.model.uninformed(fit.data):
        yield fit.concern(False, f"The data do not determine {review.listed(open_ended)}.", "imprecise")
    if held := material(review.chosen(names, solution.on_bound)):
        yield Concern(
            "doubtful",
            f"A bound, and not the data, sets {review.listed(held)}, and the intervals take that as known. "
            "Widen the bound in the setting parameters, or fix a value that you can defend.",
        )
