"""Surveys of spawning components. Each follows its ground's share of SSB, in several periods of sampling.

The shares take a random walk, and the fit reports `component_share`. `component_sd` is the square of SAM's
sd. Without the setting, the count in `keyVarLogP` picks the last surveys whose ages start at 0, with a
warning. If these surveys end before the model does, as many more of their first years share one state, as in
SAM.
"""

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT
from jaxassess.models.statespace.sharing import Sharing, owned, sized

LOGITS = "component_logits"  # of each component but the first, whose own is 0. They take a random walk
_TIED = 1e-4  # a step with this share of the usual sd changes the objective by less than its rounding


def log_shares(params: Named) -> Float[Array, "year component"]:
    logits = params[LOGITS] @ np.eye(params[LOGITS].shape[1] + 1)[1:]
    return logits - xp.log(xp.exp(logits).sum(1, keepdims=True))


def log_sampled(params: Named, of_cells: Float[Array, "component cell"], keys: Named) -> Array:
    """By year and cell, the logarithm of its component's share of SSB times its period's share of that."""
    logs = log_shares(params) @ of_cells
    if "period_ratio" not in params:
        return logs
    periods = keys["period_ratio"] @ xp.log(params["period_ratio"])
    return logs + (periods - xp.log(of_cells @ xp.exp(periods)) @ of_cells)[None]


def step_scales(design: Design, used: Bool[Array, "year cell"], last: Array) -> Float[Array, " year"]:
    """Factors on the sd of each step, where the model's data end in the row `last`.

    SAM matches the walk to the model's last years. So if these surveys end some years before the model, that
    many more of their first years share one state.
    """
    rows, seen = np.arange(len(used)), (used & design.where(lambda f, _: f.kind == COMPONENT)[None]).any(1)
    first, early = xp.where(seen, rows, last).min(), last - xp.where(seen, rows, 0).max()
    return xp.where((rows >= first) & (rows < first + early), _TIED, 1.0)


def sharing(design: Design) -> dict[str, Sharing]:
    later, name = design.of_kind(COMPONENT)[1:], "component_sd_groups"
    given = design.model.component_sd_groups or range(len(later))
    groups = sized(name, given, len(later), "component but the first")
    places = [(owned("", group), {"fleet": fleet.name}) for group, fleet in zip(groups, later, strict=True)]
    periods = Sharing.of(
        (at if fleet.kind == COMPONENT and cell.columns[0] else None, {"fleet": fleet.name, "age": cell.age})
        for at, (fleet, cell) in enumerate(design.cells)
    )
    found = {"component_sd": Sharing.required(name, places), "period_ratio": periods}
    return {name: one for name, one in found.items() if one.labels}


def declared(design: Design) -> dict[str, Parameter]:
    found = {name: np.ones(len(one.labels)) for name, one in sharing(design).items()}
    parameters = {"component_sd": Parameter(0.5 * found.pop("component_sd"), lower=1e-4)}
    if (others := len(design.of_kind(COMPONENT)) - 2) > 0:
        least = 1e-6 - 1 / others
        parameters["component_correlation"] = Parameter(0.0, scale=1.0, lower=least, upper=1 - 1e-6)
    return parameters | {name: Parameter(ones) for name, ones in found.items()}


def labels(design: Design) -> dict[str, Quantity]:
    years, names = {"year": design.frame.years}, [fleet.name for fleet in design.of_kind(COMPONENT)]
    return {name: one.quantity() for name, one in sharing(design).items()} | {
        "component_correlation": Quantity(positive=False),
        "component_share": Quantity((years, {"fleet": names})),
        LOGITS: Quantity((years, {"fleet": names[1:]}), positive=False),
    }
