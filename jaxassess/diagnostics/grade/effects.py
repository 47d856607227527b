"""Could this change the answer, and by how much? A refit from the fit's own optimum tells.

Other values in the data, a pinned parameter and another number in a setting are all data to the fit's
programs, so these refits compile nothing large.
"""

from dataclasses import replace
from functools import cached_property
from math import log
from typing import Any, NamedTuple

import numpy as np

from jaxassess.data.age import AgeData, weight_in_ssb
from jaxassess.diagnostics.grade.reasons import Subject
from jaxassess.diagnostics.tables import number, spoken
from jaxassess.engine.solution import Solution
from jaxassess.engine.solver.drive import Fitter
from jaxassess.engine.solver.starts import RefitOverrides
from jaxassess.engine.types import Data
from jaxassess.errors import InputError
from jaxassess.findings import Finding, Severity
from jaxassess.models.base import Model

MATTERS = 1.2  # the factor by which the last size must move to change the answer
NOTICEABLE = 1.1
_OTHERS_MATTER = 1.35  # F and the catch ahead are less certain than the size to begin with
_AVERAGED_YEARS = 3  # of biology, as in a forecast


class Effect(NamedTuple):
    """Each result of a refit over the fit's own, by its name in a sentence. The stock's size is first."""

    ratios: dict[str, float]

    @property
    def factors(self) -> list[float]:
        return [max(ratio, 1 / ratio) for ratio in self.ratios.values()]

    @property
    def matters(self) -> bool:
        size, *others = self.factors
        return size > MATTERS or max(others, default=1) > _OTHERS_MATTER

    def severity(self, limits: tuple[float, float]) -> Severity:
        size = self.factors[0]
        return "unusable" if size > limits[1] else "doubtful" if size > limits[0] else "note"

    def added_to(self, finding: Finding, condition: str, severity: Severity) -> Finding:
        """With a sentence on the size, and on whatever else moves noticeably."""
        changes = [
            f"{name} is {_change(ratio)}"
            for at, ((name, ratio), factor) in enumerate(zip(self.ratios.items(), self.factors, strict=True))
            if at == 0 or factor > NOTICEABLE
        ]
        told = ", and ".join(filter(None, [", ".join(changes[:-1]), changes[-1]]))
        return replace(
            finding,
            severity=severity,
            statement=f"{finding.statement} {condition}, {told}.",
            facts={**finding.facts, "change": {name: ratio - 1 for name, ratio in self.ratios.items()}},
            trial=None,
        )


def _change(ratio: float) -> str:
    if ratio == np.inf:
        return "no longer 0"
    if not 0.1 < ratio < 3:
        return f"{number(max(ratio, 1 / ratio))} times {'larger' if ratio > 1 else 'smaller'}"
    if abs(ratio - 1) < 0.005:
        return "the same"
    return f"{abs(ratio - 1):.0%} {'higher' if ratio > 1 else 'lower'}"


class Refits:
    """Of a fit, with one thing changed. They keep its weights."""

    def __init__(self, fit: Subject, solution: Solution) -> None:
        self.fit, self.solution = fit, solution

    def effect(self, model: Model | None = None, data: Data = None, fixed: Any = np.nan) -> Effect | None:
        """None where the refit fails. `fixed` has a value for each element that it holds."""
        data = self.fit.data if data is None else data
        try:
            ended = self.solved(model or self.fit.model, data, fixed)
        except InputError:  # the change contradicts another setting
            return None
        if not ended.converged:
            return None
        before, after = self._own, self._results(ended.params | ended.derived, data)
        known = (name for name, value in before.items() if value >= 0 and after[name] > 0)
        ratios = {name: after[name] / before[name] if before[name] else np.inf for name in known}
        for name in self.fit.followed[1:]:  # an F that the data leave open drifts in any refit
            row, words = self.fit.last(name), f"the last {spoken(name)}"
            if row is not None and abs(log(ratios.get(words, 1))) * float(row["estimate"]) < row["se"]:
                ratios.pop(words, None)
        return Effect(ratios) if ratios and next(iter(before)) in ratios else None

    def solved(self, model: Model, data: Data, fixed: Any = np.nan) -> Solution:
        """From the fit's optimum and its Hessian, and failing that from the usual start."""
        fitter, own = Fitter(model.specialised(data), data, errors=False), self.solution
        layout = fitter.layout
        shapes = {name: np.shape(value) for name, value in own.params.items()}
        if own.converged and dict(layout.shapes) == shapes:
            hessian = own.information if layout.has_random else None
            start = RefitOverrides.of(layout, layout.flatten(own.params), fixed, hessian=hessian)
            if (warm := fitter.attempt(data, start).solution).converged or np.isfinite(fixed).any():
                return warm
        return fitter.attempt(data).solution

    def of_trial(self, finding: Finding) -> list[Finding]:
        """The finding with the severity that its trial gives it. A note of no effect is dropped."""
        if (trial := finding.trial) is None:
            return [finding]
        try:
            effect = self.effect(self.fit.model.replace(**trial.settings))
        except InputError:
            effect = None
        if effect is None:
            return [finding] * (finding.severity != "note")
        judged = effect.added_to(finding, trial.words, effect.severity(trial.limits))
        return [judged] * (finding.warns or effect.factors[0] > NOTICEABLE)

    @cached_property
    def _own(self) -> dict[str, float]:
        return self._results(self.fit.values, self.fit.data)

    def _results(self, values: dict[str, Any], data: Data) -> dict[str, float]:
        found = {}
        for name in self.fit.followed:
            series = np.ravel(values[name])
            found[f"the last {spoken(name)}"] = float(np.append(np.nan, series[np.isfinite(series)])[-1])
        return found | (self._ahead(values, data) if found and isinstance(data, AgeData) else {})

    def _ahead(self, values: dict[str, Any], data: AgeData) -> dict[str, float]:
        """What the advice rests on: the last numbers, at the last F and the biology of the last years."""
        numbers, f = (np.asarray(values.get(name, ())) for name in ("numbers", "fishing_mortality"))
        last = self.fit.last("fishing_mortality")
        if last is None or numbers.ndim != 2 or f.shape[1:] != numbers.shape[1:] or "year" not in last:
            return {}
        end = min(int(last["year"]), data.years[-1]) + 1 - data.years[0]

        def recent(table: Any) -> np.ndarray:
            rows = np.asarray(table)[:end, : f.shape[1]][-_AVERAGED_YEARS:]
            return np.nansum(rows, 0) / np.maximum(np.isfinite(rows).sum(0), 1)

        found, z = {}, f[-1] + recent(data.natural_mortality)
        weight = weight_in_ssb(data)
        if weight is not None and data.maturity is not None:
            found["the forecast's first SSB"] = numbers[-1] @ (recent(weight) * recent(data.maturity))
        if data.catch_weight is not None:
            caught = numbers[-1] * f[-1] * -np.expm1(-z) / np.maximum(z, 1e-12)
            found["the forecast's catch at the last F"] = caught @ recent(data.catch_weight)
        return {name: float(value) for name, value in found.items()}
