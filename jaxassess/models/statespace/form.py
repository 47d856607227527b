"""A design in two parts: the structure that a program is compiled for, and the rest, as arrays."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT, SUM
from jaxassess.models.statespace.settings import CATCH, CURVES


class Form(NamedTuple):
    """It names no year, fleet or key, so stocks and configurations can share one."""

    f_states: tuple[int, ...]  # of each catch fleet's each age; -1 where there is no F
    f_correlation: tuple[str, ...]  # of each catch fleet
    plus_group: bool
    recruitment: str
    lag: int  # from spawning to recruitment, where a curve joins them
    joined: tuple[tuple[bool, ...], ...]  # the ages that meet in the term of some observation
    fishable: bool  # whether any index follows that
    heavy_tails: bool
    weighted: bool

    @classmethod
    def of(cls, design: Design, weighted: bool) -> "Form":
        whole = design.where(lambda fleet, _: fleet.kind not in (CATCH, "numbers"))
        seen = design.covers.T + whole[:, None]
        terms = np.vstack([np.eye(len(seen.T)), seen, design.slots.sum(1) @ seen])
        states = np.where(design.f_states.served, design.f_states.matrix.argmax(1), -1)
        return cls(
            tuple(states.tolist()),
            tuple(design.f_correlation.values()),
            design.frame.plus_group,
            design.model.recruitment or "random-walk",
            design.frame.ages[0] if design.has_curve else 1,
            tuple(map(tuple, (terms.T @ terms > 0).tolist())),
            any(fleet.kind == "fishable" for fleet in design.fleets),
            bool(design.tails.any()),
            weighted,
        )

    @property
    def has_curve(self) -> bool:
        return self.recruitment in CURVES

    @property
    def fleet_matrix(self) -> Float[np.ndarray, "fleet_age state"]:
        return (np.array(self.f_states)[:, None] == np.arange(max(self.f_states) + 1)[None]).astype(float)

    @property
    def f_matrix(self) -> Float[np.ndarray, "age state"]:
        return self.of_all_fleets(self.fleet_matrix.T).T

    def of_all_fleets(self, values: Any) -> Any:
        """The sum at each age, from a last axis by catch fleet and age."""
        fleets = len(self.f_correlation)
        return values if fleets == 1 else values @ np.tile(np.eye(len(self.joined)), (fleets, 1))

    def for_each_fleet(self, values: Any) -> Any:
        """From a last axis by age, one by catch fleet and age."""
        fleets = len(self.f_correlation)
        return values if fleets == 1 else values @ np.tile(np.eye(len(self.joined)), fleets)


class CellArrays(NamedTuple):
    """What each cell observes. The cells are the last axis of each."""

    of_numbers: Float[Array, "age cell"]  # 1 at the age of a cell that has only one
    of_catch: Float[Array, "fleet_age cell"]  # the same, for a catch fleet alone
    members: Float[Array, "fleet_age cell"]  # 1 for each catch that a sum of fleets holds
    sum_slots: Float[Array, "sum age cell"]
    components: Float[Array, "component cell"]
    elapsed: Float[Array, "age cell"]  # the share of the year that has gone by when it is surveyed
    sums: Float[Array, "summed cell"]  # 1 for each cell that adds ages up
    fleets: Float[Array, "fleet cell"]
    missing: Float[Array, "imputed cell"]  # 1 for each cell whose missing values are random effects
    slots: Float[Array, "correlated slot cell"]
    fishable: Bool[Array, " cell"]
    tails: Float[Array, " cell"]
    weight_is_variance: Bool[Array, " cell"]

    @classmethod
    def of(cls, design: Design) -> "CellArrays":
        single, each = design.covers * ~design.summed[None], np.eye(len(design.cells))
        own, names = dict(zip(design.fleets, design.by_fleet.T, strict=True)), design.f_correlation
        held = [design.where(lambda fleet, _, name=name: name in fleet.members) for name in names]  # type: ignore[misc]
        arrays = (
            single,
            np.vstack([single * own[fleet][None] for fleet in design.of_kind(CATCH)]),
            np.vstack([single * one[None] for one in held]),
            np.reshape([single * own[fleet][None] for fleet in design.of_kind(SUM)], (-1, *single.shape)),
            np.reshape([own[fleet] for fleet in design.of_kind(COMPONENT)], (-1, len(each))),
            single * np.array([fleet.time for fleet, _ in design.cells])[None],
            each[design.summed],
            design.by_fleet.T,
            each[design.imputed],
            design.slots,
            design.where(lambda fleet, _: fleet.kind == "fishable"),
            design.tails,
            design.where(lambda fleet, _: fleet.name in (design.model.weights_are_variances or ())),
        )
        return cls._make(arrays)
