"""A fit, and what can be done with it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxassess.diagnostics.bootstrap import FittedModel, bootstrap
from jaxassess.diagnostics.mortality import m_sensitivity
from jaxassess.diagnostics.tables import headlines, quantities
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.solver.solve import layout_of
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, Location
from jaxassess.results.fit_store import save_fit
from jaxassess.results.fit_values import FitValues, Values, figures_of_ages

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(FitValues):
    """One model fitted to one data set. Check its `grade`, and read `grade_reasons` and `warnings`."""

    @whole_numbers("replicates", "seed")
    def with_bootstrap(self, replicates: int, seed: int = 0, *, progress: Progress | None = None) -> Fit:
        """This fit with a parametric bootstrap of every quantity that has at most one axis."""
        values = {name: value for name, value in (self.params | self.derived).items() if value.ndim < 2}
        labels = quantities(self.model, self.data, layout_of(self.model, self.data), values)
        return replace(
            self, bootstrap=bootstrap(as_operating_model(self, values), labels, replicates, seed, progress)
        )

    def with_m_sensitivity(self) -> Fit:
        """This fit with the trends in recruitment and biomass at M and M ± 50%, and their derivatives."""
        return replace(self, m_sensitivity=m_sensitivity(self.model, self.data))

    def figure(self, truth: Values | None = None) -> Figure:
        """The stock's size, F and recruitment with intervals (and any `truth`), and the index fits."""
        from jaxassess.report.fit_figure import fit_figure

        state = self.grade if self.converged else f"NOT CONVERGED ({self.status})"
        title = f"{type(self.model).__name__}: {state}"
        spread = self.bootstrap.summary if self.bootstrap else None
        return fit_figure(title, self._estimates, self._fitted, spread, truth or {})

    def figures(self, truth: Values | None = None) -> dict[str, Figure]:
        """By name: 'fit' and, where they apply, 'lengths', 'residuals', 'biology' and those of ages."""
        from jaxassess.report import detail_figures as detail

        drawn = {
            "fit": self.figure(truth),
            "lengths": detail.lengths_figure(self._fitted),
            "residuals": detail.residuals_figure(self._fitted),
            "biology": detail.biology_figure(self._estimates, getattr(self.data, "tags", None)),
        }
        drawn |= figures_of_ages(self)
        return {name: figure for name, figure in drawn.items() if figure is not None}

    def save(self, folder: Location, *, overwrite: bool = False) -> None:
        """Write tables, a figure and the record that `ja.load` reopens."""
        save_fit(self, self.figures(), Path(folder), overwrite)

    def _repr_html_(self) -> str:
        from jaxassess.report.notebook import fit_html

        return fit_html(
            self._grade, repr(self).strip("<>"), headlines(self._estimates, self.params), self.warnings
        )

    def __repr__(self) -> str:
        counts = f"{self.n_parameters} parameters, {len(self.warnings)} warnings"
        state = f"{self.status}, {self.grade}, objective {self.objective:.6g}"
        return f"<Fit of {type(self.model).__name__}: {state}, {counts}>"


def check_fit(fit: Fit, unless_converged: str | None, wanted: str = "the result of ja.fit") -> None:
    """`unless_converged` is what follows from a failed fit, or None where one will do."""
    if not isinstance(fit, Fit):
        raise InputError(f"give {wanted}, not {type(fit).__name__}.")
    if unless_converged and not fit.converged:
        raise InputError(f"the fit's status is {fit.status}, so {unless_converged}. Mend the fit first.")


def as_operating_model(fit: Fit, truth: Any) -> FittedModel:
    if not isinstance(fit, Fit):
        raise InputError("give the result of ja.fit to simulate from.")
    check_fit(fit, "there is nothing sound to simulate from")
    return FittedModel(fit.model.specialised(fit.data), fit._solution.params, fit.data, truth)
