"""`fit`, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxassess.api.read import Location, read_run, warn
from jaxassess.assess import review
from jaxassess.assess.bootstrap import Bootstrap, FittedModel, bootstrap
from jaxassess.assess.mortality import m_sensitivity
from jaxassess.assess.tables import estimates_table, fitted_table, headlines, quantities
from jaxassess.engine.batch import Progress
from jaxassess.engine.model import Model, with_solver
from jaxassess.engine.solution import STATUS_NAMES, Solution
from jaxassess.engine.solve import check_parameters, layout_of, solve_from_starts, until_settled
from jaxassess.engine.types import Data
from jaxassess.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Values = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One model fitted to one data set. Check `converged`, and read `warnings`."""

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
        return _undetermined(self.model, self.data, self._solution, self._names)

    @property
    def confounded(self) -> list[tuple[str, str, float]]:
        return review.confounded(self._solution, self._names)

    def estimates(self) -> pd.DataFrame:
        """One row for each name and label, with its standard error and 95% interval."""
        return self._estimates.copy()

    def fitted(self) -> pd.DataFrame:
        """Each observation beside its prediction and its residual."""
        return self._fitted.copy()

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        return fitted_table(self.model.tailor(self.data), self._solution.params, self.data)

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

        title = type(self.model).__name__ + ("" if self.converged else f": NOT CONVERGED ({self.status})")
        spread = self.bootstrap.summary if self.bootstrap else None
        return fit_figure(title, self._estimates, self._fitted, spread, truth)

    def figures(self, truth: Values | None = None) -> dict[str, Figure]:
        """By name: 'fit' and, where they apply, 'lengths', 'residuals' and 'biology'."""
        from jaxassess.report import detail_figures as detail

        tags = getattr(self.data, "tags", None)
        yearly = tags and pd.DataFrame({"length": tags.length, "increment": tags.increment / tags.years})
        drawn = {
            "fit": self.figure(truth),
            "lengths": detail.lengths_figure(self._fitted),
            "residuals": detail.residuals_figure(self._fitted),
            "biology": detail.biology_figure(self._estimates, yearly),
        }
        return {name: figure for name, figure in drawn.items() if figure is not None}

    def save(self, folder: Location, *, overwrite: bool = False) -> None:
        """Write tables, a figure and the record that `ja.load` reopens."""
        from jaxassess.api.fit_store import save_fit

        save_fit(self, Path(folder), overwrite)

    def _repr_html_(self) -> str:
        from jaxassess.report.notebook import fit_html

        return fit_html(repr(self).strip("<>"), headlines(self._estimates, self.params), self.warnings)

    def __repr__(self) -> str:
        counts = f"{self.n_parameters} parameters, {len(self.warnings)} warnings"
        return (
            f"<Fit of {type(self.model).__name__}: {self.status}, objective {self.objective:.6g}, {counts}>"
        )


def _undetermined(model: Model, data: Data, solution: Solution, names: list[str]) -> list[str]:
    return list(dict.fromkeys([*review.undetermined(solution, names), *model.uninformed(data)]))


def as_operating_model(fit: Fit, truth: Any) -> FittedModel:
    if not isinstance(fit, Fit):
        raise InputError("give the result of ja.fit to simulate from.")
    if not fit.converged:
        raise InputError(
            f"the fit's status is {fit.status}, so there is nothing sound to simulate from. Mend "
            "the fit first."
        )
    return FittedModel(fit.model.tailor(fit.data), fit._solution.params, fit.data, truth)


def fit(model: Model | Location, data: Data = None, *, solver: str | None = None) -> Fit:
    """Fit a model to data, or run a file with its own settings: `fit(path)`."""
    if isinstance(model, str | PathLike):
        if data is not None:
            raise InputError("give either a path alone, or a model and data.")
        run = read_run(model)
        model, data = run.model(), run.data
        warn(data.origin.notes)
    result = fit_quietly(with_solver(model, solver), data)
    warn(result.warnings[len(_data_notes(data)) :])
    return result


def _data_notes(data: Data) -> tuple[str, ...]:
    return data.origin.notes if hasattr(data, "origin") else ()


def fit_quietly(model: Model, data: Data) -> Fit:
    if data is None or any(isinstance(leaf, pd.DataFrame | pd.Series) for leaf in jax.tree.leaves(data)):
        raise InputError(
            "give data made of arrays: a ja.AgeData, a ja.LengthData, or for your own model a dict of NumPy "
            "arrays."
        )
    notes = [*_data_notes(data), *model.check(data)]
    check_parameters(model, data)

    def solve(model: Model) -> tuple[Solution, Any]:
        best, starts = solve_from_starts(model, data)
        return best.solution, (best.components, best.n_observations, starts)

    model, solution, (parts, count, starts), settled = until_settled(model, data, solve)
    if not settled:
        notes.append(
            "the weights of the data sets did not settle. Give them yourself, in the setting weights."
        )
    withheld: Any = {name: np.full_like(solution.se[name], np.nan) for name in model.uninformed(data)}
    solution, layout = replace(solution, se=solution.se | withheld), layout_of(model, data)
    names = [layout.names[i] for i in layout.free]
    notes += review.review(model, solution, names, starts)
    notes += model.review(solution.params | solution.derived, data)
    table = estimates_table(model, data, layout, solution, _undetermined(model, data, solution, names))
    components = {name: float(value) for name, value in parts.items()}
    n = None if count is None else int(count)
    return Fit(model, data, n, notes, solution, names, table, components=components, starts=starts)
