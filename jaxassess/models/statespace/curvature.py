"""The Hessian in the states, where each year's follow from the last's. A test holds it to autodiff's."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxassess.engine.laplace_blocks import Stack
from jaxassess.engine.types import Named, Scalar, Vector
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import CATCH
from jaxassess.models.statespace.tables import Tables

STATES = ("log_numbers", "log_f", "missing_errors")


def reach(design: Design) -> int:
    """A curve joins recruits to the year of their spawning."""
    return max(design.frame.ages[0], 1) if design.has_curve else 1


class _Pattern(NamedTuple):
    """Which of a year's states meet in some term, and which bear on each of the next year's."""

    meet: Bool[np.ndarray, "state state"]
    bear: Bool[np.ndarray, "state next"]

    @classmethod
    def of(cls, design: Design, states: int) -> "_Pattern":
        ages, groups = design.f_states.matrix.shape
        if states > ages + groups:  # the errors of missing values join whole fleets
            return cls(np.ones((states, states), bool), np.ones((states, ages + groups), bool))
        of_age, from_ages = np.hstack([np.eye(ages), design.f_states.matrix]), np.eye(ages, k=-1)
        from_ages[-1, -1] = design.frame.plus_group
        from_ages[0] = 1 if design.has_curve else np.eye(ages)[0]
        expected = np.vstack([from_ages @ of_age, np.eye(states)[ages:]])
        whole = design.where(lambda fleet, _: fleet.kind not in (CATCH, "numbers"))
        seen = (design.covers.T + whole[:, None]) @ of_age
        terms = np.vstack([expected, seen, *([design.slots.sum(1) @ seen] if design.correlated else [])])
        return cls(terms.T @ terms > 0, expected.T > 0)

    def colours(self) -> Float[np.ndarray, "colour state"]:
        """States of one colour have no neighbour in common, so they can be moved together."""
        clash, colour = self.meet @ self.meet, list[int]()
        for state in range(len(clash)):
            taken = {own for other, own in enumerate(colour) if clash[state, other]}
            colour.append(min(set(range(len(clash))) - taken))
        return np.eye(max(colour) + 1)[colour].T


def states_hessian(params: Named, tables: Tables) -> tuple[Stack, Stack] | None:
    """Moving a colour's states in every year at once gives their columns of every year's own block."""
    if tables.design.has_curve and tables.design.frame.ages[0] != 1:
        return None
    names = [name for name in STATES if name in params]
    ends = np.cumsum([params[name].shape[1] for name in names])
    whitener = equations.process_whitener(params, tables)
    precision = whitener.T @ whitener
    pull = equations.process_errors(params, tables) @ precision

    def moved(shift: Vector) -> Named:
        parts = zip(names, jnp.split(shift, ends[:-1]), strict=True)
        return {name: params[name] + part[None] for name, part in parts}

    def within_years(states: Named) -> tuple[Scalar, equations.Steps]:
        expected = equations.expected_states(params | states, tables)
        return equations.observation_terms(params | states, tables).sum() - (pull * expected).sum(), expected

    def slopes(shift: Vector) -> tuple[Array, equations.Steps]:
        gradient, expected = jax.grad(within_years, has_aux=True)(moved(shift))
        return jnp.hstack([gradient[name] for name in names]), expected

    pattern = _Pattern.of(tables.design, ends[-1])
    colours = pattern.colours()

    def by_state(moves: Float[Array, "colour year part"], mask: Bool[np.ndarray, "state part"]) -> Array:
        """By year, then the state that was moved."""
        if len(colours) == len(mask):
            return moves.swapaxes(0, 1)
        parts = [moves[k][:, None] * (colour[:, None] * mask)[None] for k, colour in enumerate(colours)]
        return sum(parts[1:], parts[0])

    bends, moves = jax.vmap(jax.linearize(slopes, jnp.zeros(ends[-1]))[1])(colours)
    own, forward = by_state(bends, pattern.meet), by_state(moves, pattern.bear)
    above, idle = -forward @ precision, (0, ends[-1] - len(precision))
    after_first = (np.arange(len(own)) > 0)[:, None, None] * jnp.pad(precision, idle)[None]
    diagonal = own + after_first - jnp.pad(above @ forward.mT, ((0, 1), (0, 0), (0, 0)))
    return diagonal, jnp.pad(above.mT, ((0, 1), idle, (0, 0)))
