"""`ja.StateSpace`: the equations, joined to the engine and to each diagnostic."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.data.fishery.catch_fleet import OF_THE_TOTAL
from jaxassess.dynamics.life import Life
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.protocol import Room
from jaxassess.engine.terms import Term
from jaxassess.engine.types import Named
from jaxassess.findings import Finding
from jaxassess.models.records import Fitted, Input, Peel, Symptom
from jaxassess.models.statespace import checks, completion, equations, refits, residuals, results, starts
from jaxassess.models.statespace.config import moves
from jaxassess.models.statespace.config.reader import settings_in
from jaxassess.models.statespace.config.writer import as_config
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT
from jaxassess.models.statespace.future import life, simulation
from jaxassess.models.statespace.future.observation import StateSpaceObserver, settings_run_on
from jaxassess.models.statespace.innovations import innovations
from jaxassess.models.statespace.parts import biology, tags
from jaxassess.models.statespace.room import UnlabelledStateSpace, with_room
from jaxassess.models.statespace.settings import CATCH
from jaxassess.models.statespace.tables import Cells, LabelledTables, design_of, tabulate


class StateSpace(moves.KeyMoves, UnlabelledStateSpace):
    """Catches and surveys both have errors, and numbers and F at age are random effects, as in SAM.

    It needs only the data. It takes its settings from any model.cfg in the data's folder, or from the file
    that `config` names; `config=False` reads none. A setting given here overrules the file. Its objective is
    SAM's. docs/models/statespace.md describes each setting.
    """

    name: ClassVar[str] = "statespace"

    def completed_from(self, data: AgeData) -> Self:
        return completion.completed(self, data)

    def specialised(self, data: AgeData) -> Self:
        return self.completed_from(data)

    def _design(self, data: AgeData) -> Design:
        return design_of(self.completed_from(data), data)

    def check(self, data: AgeData) -> list[str]:
        return checks.check(self.completed_from(data), data)

    def data_notes(self, data: AgeData) -> list[str]:
        notes = super().data_notes(data)
        moot = [note for note in notes if note.endswith(OF_THE_TOTAL)]
        apart = moot and len(self._design(data).f_correlation) > 1
        return [note.removesuffix(f" {OF_THE_TOTAL}") for note in notes if not (apart and note in moot)]

    def describe(self, data: AgeData) -> dict[str, Quantity]:
        return results.labels(self._design(data))

    def prepare(self, data: AgeData) -> LabelledTables:
        return tabulate(self.completed_from(data), data)

    def declare(self, data: LabelledTables) -> dict[str, Parameter]:
        return starts.declared(data)

    def objective(self, params: Named, data: LabelledTables) -> dict[str, Term]:
        by_fleet, processes = equations.components(params, data)
        return {**{fleet.name: by_fleet[at] for at, fleet in enumerate(data.design.fleets)}, **processes}

    def with_room(self, data: LabelledTables) -> Room:
        return with_room(self, data)

    def smoothed_stages(self) -> list[Self]:
        widths = (0.1, 0.02) if self.recruitment == "hockey-stick" else ()
        return [self.replace(breakpoint_rounding=own) for own in widths if own > self.breakpoint_rounding]

    def lanes(self) -> int:
        return 1

    # The configuration.

    def configuration_source(self, data: AgeData) -> str:
        return completion.config_path(self, data) or "none"

    def configuration_files(self, data: AgeData) -> dict[str, str]:
        usual = type(self)(config=False).completed_from(data)
        return {"model.cfg": as_config(self.completed_from(data), usual, data)}

    def whole_configuration(self, data: AgeData) -> dict[str, Any]:
        found, _ = settings_in(self.configuration_files(data)["model.cfg"], "model.cfg", data)
        structures = {fleet.name: "independent" for fleet in self._design(data).with_ages}
        found["error_correlation"] = structures | found.get("error_correlation", {})
        return {"config": False} | moves.numbered_by_fleet(found)

    # Residuals.

    def _by_cell(self, params: Named, tables: LabelledTables, residual: Cells) -> Fitted:
        labels = Quantity((results.cell_labels(tables.design), {"year": tables.design.frame.years}))
        observed = xp.where(tables.used, xp.exp(tables.log_observed), np.nan)
        return Fitted(labels, observed.T, xp.exp(equations.log_predicted(params, tables)).T, residual.T)

    def fitted(self, params: Named, data: LabelledTables) -> Fitted:
        data = biology.estimated(params, data)
        return self._by_cell(params, data, equations.standardised(params, data)[0])

    def forecast(self, params: Named, data: LabelledTables) -> tuple[Quantity, Array, Array]:
        labels, observed, predicted, _ = self.fitted(params, data)
        own = np.flatnonzero(data.design.where(lambda fleet, _: fleet.place is not None))
        labels = Quantity((results.cell_labels(data.design, own), labels.axes[1]))
        return labels, observed[own], predicted[own]

    def one_step_ahead(self, params: Named, data: LabelledTables) -> Fitted:
        data = biology.estimated(params, data)
        return self._by_cell(params, data, residuals.one_step_ahead(params, data))

    def process_residuals(self, params: Named, data: LabelledTables) -> dict[str, tuple[Quantity, Array]]:
        return innovations(params, data)

    # Refits.

    def simulate(self, params: Named, data: AgeData, key: PRNGKeyArray) -> AgeData:
        return simulation.observations(params, self.prepare(data), data, key)

    def with_new_states(self, params: Named, data: AgeData, key: PRNGKeyArray) -> Named:
        return simulation.states(params, self.prepare(data), key)

    def usual_counts(self) -> dict[str, int]:
        return {"replicates": 60, "jitters": 20, "points": 11}

    def peel(self, data: AgeData, years: int) -> Peel:
        ends, last = refits.peeled_years(self._design(data), data, years)
        return Peel(self, partial(refits.until, last_years=ends), last)

    def fitted_until(self, data: AgeData, year: int) -> Peel:
        """Estimated biology and components must not see the years to come, whose biology is a stand-in."""
        if not ((model := self.completed_from(data))._processes() or model.component_surveys):
            return Peel(self, lambda batch: batch, year)
        return Peel(self, partial(refits.until, last_years={CATCH: year}), year)

    def with_more_years(self, data: AgeData, years: int) -> Self:
        model = self.completed_from(data)
        return model.replace(**settings_run_on(model, (model.years or data.years)[-1], years))

    def future_observer(self, params: Named, data: AgeData, future: AgeData) -> StateSpaceObserver:
        years = future.years[-1] - (self.years or data.years)[-1]
        model = self.with_more_years(data, years).replace(biology_processes={}, use_recaptures=False)
        return StateSpaceObserver(model, params, future)

    def fleets_of(self, data: AgeData) -> list[str]:
        """A component cannot be left out alone, as nothing else tells its share."""
        design = self._design(data)
        names = [fleet.name for fleet in design.surveys if fleet.kind != COMPONENT]
        if design.experiments and design.surveys:
            return [*names, tags.TAGS]
        return names if len(design.surveys) > 1 else []

    def without(self, data: AgeData, fleet: str) -> AgeData:
        fleet = f"{fleet} release_year" if fleet == tags.TAGS and data.recaptures else fleet
        return refits.until(data, {fleet: np.iinfo(int).min})

    def inputs(self, data: AgeData) -> list[Input]:
        return refits.inputs(self._design(data), data)

    def profiled(self, data: AgeData) -> list[str | tuple[str, str]]:
        return ["process_sd", "f_sd"]

    def life(self, params: Named, data: LabelledTables) -> Life:
        return life.life(params, data)

    # Remarks.

    def outline(self, data: AgeData) -> list[str]:
        return checks.outline(self._design(data))

    def findings(self, estimates: Named, data: AgeData) -> list[Finding]:
        return checks.findings(self._design(data), estimates)

    def remedy_for(self, symptom: Symptom, estimates: Named, data: AgeData, fleet: str | None = None) -> str:
        vanishing = symptom == "unconverged" and checks.vanishing_sd(estimates, self.describe(data))
        return vanishing or checks.remedy(self._design(data), symptom, fleet)
