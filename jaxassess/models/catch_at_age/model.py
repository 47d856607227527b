"""`ja.CatchAtAge`: the equations, joined to the engine and to each diagnostic."""

from functools import partial
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.data.select import select
from jaxassess.dynamics.life import Life
from jaxassess.engine.arrays import on_host
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.protocol import Estimable, Room, has
from jaxassess.engine.types import Named
from jaxassess.errors import InputError
from jaxassess.models.capabilities import HasStates
from jaxassess.models.catch_at_age import checks, equations, remarks, residuals, results, simulation, starts
from jaxassess.models.catch_at_age.moves import BlockMoves
from jaxassess.models.catch_at_age.preparation import completion, readings
from jaxassess.models.catch_at_age.preparation.design import Design, design_of, has_random_blocks
from jaxassess.models.catch_at_age.preparation.tables import LabelledTables, tabulate
from jaxassess.models.catch_at_age.room import UnlabelledCatchAtAge, with_room
from jaxassess.models.catch_at_age.simulation import CatchAtAgeObserver
from jaxassess.models.cohorts.quantities import stock_inputs, survey_inputs
from jaxassess.models.records import Fitted, Input, Peel, Proportions, Symptom

_SETTLED = 0.02  # the change in a weight at which reweighting stops


class CatchAtAge(BlockMoves, UnlabelledCatchAtAge):
    """A stock run forwards and fitted to totals and proportions at age, as in ASAP and WHAM.

    It needs only the data. From an ASAP file it takes all its settings, and its objective is ASAP's; with
    `conventions="wham"` it is WHAM's. A setting given here overrules the file. docs/models/catch-at-age.md
    describes each one.
    """

    name: ClassVar[str] = "catch-at-age"
    reproduces: ClassVar[str] = "asap3"
    tuned: ClassVar[tuple[str, ...]] = ("francis_weights",)

    def completed_from(self, data: AgeData) -> Self:
        return completion.completed(self, data)

    def specialised(self, data: AgeData) -> Self:
        return self.completed_from(data)

    def _design(self, data: AgeData) -> Design:
        return design_of(self.completed_from(data), data)

    def check(self, data: AgeData) -> list[str]:
        model = self.completed_from(data)
        design = design_of(model, data)
        checks.check_settings(model, design, data)
        checks.check_data(design, tables := tabulate(model, data), data)
        return checks.notes(design, tables, data)

    def selectivity_breaks(self, data: AgeData) -> dict[str, tuple[int, ...]]:
        """For each catch fleet, the years in which a new block begins: the setting `selectivity_blocks`."""
        design = self._design(data)
        changes = np.diff(design.selectivity.members.argmax(2), axis=0) != 0
        years = np.array(design.years[1:])
        return {one.name: tuple(years[changes[:, at]].tolist()) for at, one in enumerate(design.fleets)}

    def describe(self, data: AgeData) -> dict[str, Quantity]:
        return results.labels(self._design(data))

    def prepare(self, data: AgeData) -> LabelledTables:
        return tabulate(self.completed_from(data), data)

    def declare(self, data: LabelledTables) -> dict[str, Parameter]:
        return starts.declared(data.design, data, data.starts)

    def with_room(self, data: LabelledTables) -> Room:
        return with_room(self, data)

    def lanes(self) -> int:
        return 1

    def reweighted(self, params: Named, data: AgeData) -> Self | None:
        """Francis's reweighting: sample sizes are scaled until the mean ages scatter as expected."""
        if self.reweighting == "none":
            return None
        tables, old = self.prepare(data), dict(self.francis_weights or {})
        factors = residuals.francis_factors(on_host(params), tables)
        if all(abs(factor - 1) < _SETTLED for factor in factors.values()):
            return None
        new = {name: old.get(name, 1.0) * factor for name, factor in factors.items()}
        return self.replace(francis_weights=old | new)

    # Residuals.

    def fitted(self, params: Named, data: LabelledTables) -> Fitted:
        return residuals.fitted(params, data)

    def forecast(self, params: Named, data: LabelledTables) -> tuple[Quantity, Array, Array]:
        return residuals.fitted(params, data, indices_only=True)[:3]

    def composition_samples(self, params: Named, data: LabelledTables) -> dict[str, Proportions]:
        return residuals.by_series(params, data)

    def process_residuals(self, params: Named, data: LabelledTables) -> dict[str, tuple[Quantity, Array]]:
        return residuals.process_residuals(params, data)

    # Refits.

    def lacks_capability(self, capability: Any) -> bool:
        if capability is Estimable.reweighted:
            return self.reweighting == "none" and not has(self, CatchAtAge.reweighted)
        random = self.random_numbers != "none" or self.random_mortality != "none" or has_random_blocks(self)
        return capability is HasStates and not random

    def simulate(self, params: Named, data: AgeData, key: PRNGKeyArray) -> AgeData:
        return simulation.observations(params, self.prepare(data), data, key)

    def with_new_states(self, params: Named, data: AgeData, key: PRNGKeyArray) -> Named:
        return simulation.states(params, self.prepare(data), key)

    def for_refits(self, data: AgeData) -> AgeData:
        """Without the years after the model's last."""
        last = (self.years or data.years)[-1]
        return data if last >= data.years[-1] else select(data, range(data.years.start, last + 1), data.ages)

    def usual_counts(self) -> dict[str, int]:
        return {"replicates": 60, "jitters": 20, "points": 11}

    def peel(self, data: AgeData, years: int) -> Peel:
        own = self._design(data).years
        if len(own) - years < checks.FEWEST_YEARS:
            raise InputError(f"fewer than {checks.FEWEST_YEARS} years are left.")
        return Peel(self, partial(readings.until, last=own[-1] - years), own[-1] - years)

    def fitted_until(self, data: AgeData, year: int) -> Peel:
        return Peel(self, lambda batch: batch, year)

    def with_more_years(self, data: AgeData, years: int) -> Self:
        return self.completed_from(data).replace(years=self.years and (self.years[0], self.years[1] + years))

    def future_observer(self, params: Named, data: AgeData, future: AgeData) -> CatchAtAgeObserver:
        tables = self.prepare(data)
        last = jax.tree.map(lambda table: table[-1:], equations.mortality(params, tables))
        q = equations.catchability(params, tables)[-1]
        model = self.with_more_years(data, future.years[-1] - tables.design.years[-1])
        return CatchAtAgeObserver(model, params | {"catchability": q}, last, future)

    def fleets_of(self, data: AgeData) -> list[str]:
        surveys = [one.name for one in self._design(data).surveys]
        return surveys if len(surveys) > 1 else []

    def without(self, data: AgeData, fleet: str) -> AgeData:
        return readings.without(data, fleet)

    def inputs(self, data: AgeData) -> list[Input]:
        return survey_inputs(data, [one.place for one in self._design(data).surveys]) + stock_inputs(data)

    def profiled(self, data: AgeData) -> list[str | tuple[str, str]] | None:
        design = self._design(data)
        if not design.wham:
            names = {"unfished": design.form.unfished, "steepness": "steepness"}
            return [name for key, name in names.items() if design.estimates(key)]
        return [f"{field.name}_sd" for field in design.form.fields] or None

    def life(self, params: Named, data: LabelledTables) -> Life:
        return results.life(params, data)

    # Remarks.

    def outline(self, data: AgeData) -> list[str]:
        return remarks.outline(self._design(data))

    def remedy_for(self, symptom: Symptom, estimates: Named, data: AgeData, fleet: str | None = None) -> str:
        return remarks.remedy(self._design(data), symptom, estimates, fleet)

    def recommended_settings(self, data: AgeData) -> dict[str, tuple[Any, str]]:
        """An ASAP file's sample sizes are the assessor's own choice, and the defaults are not."""
        reason = "The default sample sizes are guesses, so let the scatter of the mean ages set them."
        return {} if data.origin.settings else {"reweighting": ("francis", reason)}
