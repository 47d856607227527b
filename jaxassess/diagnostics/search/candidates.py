"""A configuration that a search has fitted, and how it is fitted from its parent."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxassess.diagnostics.search.quadratic import Least, Places, Quadratic, positive, relabelled
from jaxassess.diagnostics.tables import headline_names
from jaxassess.engine.solver.descent import Descended, Descender
from jaxassess.engine.solver.starts import RefitOverrides
from jaxassess.engine.space import Layout
from jaxassess.engine.types import Data, Named
from jaxassess.models.configuration import Move

_LONGEST_STEP = 1.0  # that a start takes on the word of the quadratic


@dataclass
class Candidate:
    """All of it is plain, and is stored."""

    number: int
    parent: int | None
    move: str
    settings: dict[str, Any]  # those in which it differs from the start
    objective: float | None = None
    n_parameters: int | None = None
    size: float | None = None  # of the stock in the last year
    predicted: float | None = None  # the change in the criterion, by its test
    outcome: str = "failed"  # or "accepted", "not better", "degenerate", "unusable" or "taken back"
    concerns: int = 0  # of its model's own
    grade: str | None = None  # where it was fitted with its errors
    values: dict[str, float] = field(default_factory=dict)  # of the parameters, by element

    def record(self, layout: Layout, objective: float, count: int, estimates: Named) -> None:
        self.objective, self.n_parameters = float(objective), count
        self.size = float(np.ravel(estimates[headline_names(estimates)[0]])[-1])
        values = np.asarray(layout.flatten(estimates))
        self.values = {layout.names[at]: float(values[at]) for at in layout.free}


class VariantFitter:
    """Of variants of one `Searchable` model."""

    def __init__(self, model: Any, data: Data, frozen: Collection[str]) -> None:
        self.start, self.data, self.frozen = model, data, frozen
        self.effects: dict[str, float] = {}  # of the last fit that was kept, where the next one's start

    def model(self, settings: Mapping[str, Any]) -> Any:
        return self.start.replace(**settings)

    def places(self, settings: Mapping[str, Any]) -> Places:
        return self.model(settings).places(self.data)

    def fitter(self, model: Any) -> Descender:
        return Descender(model.for_search(self.data, self.frozen).specialised(self.data), self.data)

    def keep_effects(self, layout: Layout, params: Named) -> None:
        values = np.asarray(layout.flatten(params))
        self.effects = {layout.names[at]: values[at] for at in np.flatnonzero(layout.is_random)}

    def overrides(
        self, layout: Layout, values: Mapping[str, float], least: Least | None = None
    ) -> RefitOverrides:
        given = {**self.effects, **values}
        start = np.where(layout.fixed, np.nan, [given.get(name, np.nan) for name in layout.names])
        free = [layout.names[at] for at in layout.free]
        hessian = None if least is None else relabelled(least.hessian, least.names, free)
        return RefitOverrides.of(layout, start, hessian=hessian)

    def expand(self, parent: Candidate, earlier: Quadratic | None = None) -> Quadratic:
        """With random effects the Hessian costs a gradient for each place, so an `earlier` one serves."""
        model = self.model(parent.settings).saturated(self.data, self.frozen)
        fitter, places = self.fitter(model), model.places(self.data)
        values = _carried(parent.values, self.places(parent.settings), places)
        found = fitter.derivatives(self.data, self.overrides(fitter.layout, values), earlier is None)
        names = [fitter.layout.names[at] for at in fitter.layout.free]
        if earlier and found.hessian is None:
            found = found._replace(hessian=relabelled(positive(earlier.hessian), earlier.names, names))
        return Quadratic(places, names, *found[:3], *map(np.nan_to_num, found[3:]))

    def refit(self, parent: Candidate, move: Move, quadratic: Quadratic) -> tuple[Descender, Descended]:
        old, new = (self.places(settings) for settings in (parent.settings, parent.settings | move.settings))
        (model := self.model(parent.settings | move.settings)).check(self.data)
        fitter, least = self.fitter(model), quadratic.least(new)
        values, layout = _carried(parent.values, old, new), fitter.layout
        if move.gain is None:
            before = quadratic.least(old)
            was = _carried(dict(zip(before.names, np.exp(before.x), strict=True)), old, new)
            logged = {name for name, flag in zip(layout.names, layout.logged, strict=True) if flag}
            for name, x in zip(least.names, least.x, strict=True):
                if name in logged and name in values and was.get(name, 0) > 0:
                    values[name] *= np.exp(np.clip(x - np.log(was[name]), -_LONGEST_STEP, _LONGEST_STEP))
        start = self.overrides(layout, values | dict(move.starts), least)
        if move.starts:  # the quadratic knows nothing of these
            start = start._replace(hessian=fitter.derivatives(self.data, start).hessian)
        return fitter, fitter.descend(self.data, start)


def _carried(values: Mapping[str, float], old: Places, new: Places) -> dict[str, float]:
    """From one configuration's elements to another's. Places that are joined get their mean."""
    found: dict[Hashable, list[float]] = {}
    for place, name in new.items():
        if old.get(place) in values:
            found.setdefault(name, []).append(values[old[place]])
    means: dict[str, Any] = {
        str(k): np.exp(np.log(own).mean()) if min(own) > 0 else np.mean(own) for k, own in found.items()
    }
    return {name: value for name, value in values.items() if name not in {*old.values()}} | means
