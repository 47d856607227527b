"""The numbers of a fit, as they are stored."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxassess.diagnostics import review
from jaxassess.diagnostics.bootstrap import Bootstrap
from jaxassess.diagnostics.grade.fit import findings_of_fit
from jaxassess.diagnostics.grade.reasons import Grade, Graded, Subject
from jaxassess.diagnostics.grade.solution import of_model, of_optima, of_solution
from jaxassess.diagnostics.optima import optima_table
from jaxassess.diagnostics.residuals.compositions import proportions_table
from jaxassess.diagnostics.tables import fitted_table
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.types import Data
from jaxassess.findings import Finding
from jaxassess.models.base import Model

Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class FitValues(Graded):
    """All that a `Fit` holds."""

    model: Model
    data: Data
    n_observations: int | None
    warnings: list[str]
    _solution: Solution
    _names: list[str]  # of the parameters that are not fixed
    _estimates: pd.DataFrame
    bootstrap: Bootstrap | None = None
    m_sensitivity: pd.DataFrame | None = None
    components: dict[str, float] = field(default_factory=dict)  # of the objective
    starts: dict[str, int] = field(default_factory=dict)  # how many were tried, converged and were best
    optima: pd.DataFrame = field(default_factory=lambda: optima_table(()))  # where those starts ended
    configuration: str | None = None  # the file that gave the settings, or "none", if the model reads one

    @cached_property
    def _grade(self) -> Grade:
        return Grade.of(findings_of_fit(self._subject, self._solution, self._first_findings, self.fitted))

    @cached_property
    def _subject(self) -> Subject:
        return Subject(self.model, self.data, self.params | self.derived, self._estimates)

    @cached_property
    def _first_findings(self) -> list[Finding]:
        """Those that need no refit and no table of residuals. The fit's warnings are among them."""
        fit, solution = self._subject, self._solution
        return [
            *of_solution(fit, solution, self._names),
            *of_model(fit, solution),
            *of_optima(fit, self.starts, self.optima),
        ]

    @property
    def status(self) -> str:
        return STATUS_NAMES[int(self._solution.status)]

    @property
    def converged(self) -> bool:
        return bool(self._solution.converged)

    @property
    def objective(self) -> float:
        return float(self._solution.objective)

    @property
    def aic(self) -> float | None:
        """None where the objective is not a negative log-likelihood, as with priors."""
        if "prior" in self.components or not self.model.has_likelihood():
            return None
        return 2 * self.objective + 2 * self.n_parameters

    @property
    def max_gradient(self) -> float:
        return float(self._solution.max_gradient)

    @property
    def iterations(self) -> int:
        return int(self._solution.iterations)

    @property
    def params(self) -> Values:
        return jax.tree.map(np.array, self._solution.params)

    @property
    def derived(self) -> Values:
        return jax.tree.map(np.array, self._solution.derived)

    @property
    def se(self) -> Values:
        """Standard errors of the parameters and the derived quantities, by name."""
        return jax.tree.map(np.array, self._solution.se)

    @property
    def parameter_names(self) -> list[str]:
        """The estimated parameters, in the order of `covariance` and `correlation`."""
        return review.chosen(self._names, ~self._solution.unobserved)

    @property
    def n_parameters(self) -> int:
        return len(self.parameter_names)

    @property
    def covariance(self) -> np.ndarray:
        estimated = ~np.asarray(self._solution.unobserved)
        return np.asarray(self._solution.covariance)[np.ix_(estimated, estimated)]

    @property
    def correlation(self) -> np.ndarray:
        return review.correlation(self.covariance)

    @property
    def on_bound(self) -> list[str]:
        return review.chosen(self._names, self._solution.on_bound)

    @property
    def unobserved(self) -> list[str]:
        """The parameters that no observation touches, which are left out of the fit."""
        return review.chosen(self._names, self._solution.unobserved)

    @property
    def undetermined(self) -> list[str]:
        return undetermined(self.model, self.data, self._solution, self._names)

    @property
    def confounded(self) -> list[tuple[str, str, float]]:
        return review.confounded(self._solution, self._names)

    def proportions(self, seed: int = 0) -> pd.DataFrame:
        """Each proportion at age or length, with its prediction and its one-step-ahead residual.

        The residuals of counts are randomised by the `seed`. A model with no such samples gives no rows.
        """
        return proportions_table(self.model, self._solution.params, self.data, seed)

    def estimates(self) -> pd.DataFrame:
        """One row for each name and label, with its standard error and 95% interval."""
        return self._estimates.copy()

    def fitted(self) -> pd.DataFrame:
        """Each observation beside its prediction and its residual."""
        return self._fitted.copy()

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return fitted_table(self.model.specialised(self.data), self._solution.params, self.data)


def undetermined(model: Model, data: Data, solution: Solution, names: list[str]) -> list[str]:
    return list(dict.fromkeys([*review.undetermined(solution, names), *model.uninformed(data)]))


def figures_of_ages(fit: FitValues) -> dict[str, Any]:
    """None unless the model fits proportions at age."""
    if not {"kind", "age"} <= set(fit.fitted()):
        return {}
    from jaxassess.report.composition_figures import composition_figures  # Matplotlib is slow to load

    return dict(composition_figures(fit.proportions(), fit.estimates()))
