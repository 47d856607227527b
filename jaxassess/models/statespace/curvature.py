"""The Hessian in the states, where each year's follow from the last's. A test holds it to autodiff's."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxassess.data.age import Grid
from jaxassess.engine.laplace.blocks import Stack
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.correlations import component_whitener
from jaxassess.models.statespace.form import Form
from jaxassess.models.statespace.parts import biology, tags
from jaxassess.models.statespace.parts.biology_tables import effect_name
from jaxassess.models.statespace.parts.components import LOGITS
from jaxassess.models.statespace.tables import StateSpaceTables

STATES = ("log_numbers", "log_f", "missing_errors", LOGITS)  # in the order declared; any biology follows


class _Pattern(NamedTuple):
    """Which of a year's states meet in some term, and which bear on each of the next year's numbers."""

    hessian: Bool[np.ndarray, "state state"]
    jacobian: Bool[np.ndarray, "state age"]

    @classmethod
    def of(cls, form: Form, widths: dict[str, int]) -> "_Pattern":
        ages, states = len(form.f_matrix), sum(widths.values())
        if {"missing_errors", LOGITS} & set(widths):  # each of them joins whole fleets
            return cls(np.ones((states, states), bool), np.ones((states, ages), bool))
        by_age = {name: np.tile(np.eye(ages), width // ages) for name, width in widths.items()}
        of_age, from_ages = np.hstack([*(by_age | {"log_f": form.f_matrix}).values()]), np.eye(ages, k=-1)
        from_ages[-1, -1] = form.plus_group
        from_ages[0] = 1 if form.has_curve else np.eye(ages)[0]
        joined = from_ages.T @ from_ages + np.array(form.joined)
        return cls(of_age.T @ joined @ of_age > 0, (from_ages @ of_age).T > 0)

    def colours(self) -> Float[np.ndarray, "colour state"]:
        """States of one colour have no neighbour in common, so they can be moved together."""
        clash, colour = self.hessian @ self.hessian, list[int]()
        for state in range(len(clash)):
            taken = {own for other, own in enumerate(colour) if clash[state, other]}
            colour.append(min(set(range(len(clash))) - taken))
        return np.eye(max(colour) + 1)[colour].T


def states_hessian(params: Named, tables: StateSpaceTables) -> tuple[Stack, Stack] | None:
    """Biology that does not feed back has blocks of its own, and costs the other states nothing."""
    if tables.form.lag != 1:
        return None
    if tables.biology is None:
        return _of_the_stock(params, tables, [])
    feeding = [effect_name(table) for table, _ in tables.biology.widths[: tables.biology.feeding_back]]
    rows, width = tables.biology.observed.shape
    size = width + sum(params[name].shape[1] for name in STATES if name in params)
    parts = zip(_of_the_stock(params, tables, feeding), biology.hessian(params, tables), strict=True)
    diagonal, below = (
        jnp.pad(stock, ((0, rows - len(stock)), *[(0, size - stock.shape[1])] * 2))
        + jnp.pad(own, ((0, 0), *[(size - width, 0)] * 2))
        for stock, own in parts
    )
    return diagonal, below


def _of_the_stock(params: Named, given: StateSpaceTables, feeding: list[str]) -> tuple[Stack, Stack]:
    """Moving a colour's states in every year at once gives their columns of every year's own block."""
    tables = biology.estimated(params, given)
    states = {name: params[name][: len(tables.m)] for name in (*STATES, *feeding) if name in params}
    ends = np.cumsum([0, *(values.shape[1] for values in states.values())])
    places = {name: np.eye(ends[-1])[ends[i] : ends[i + 1]] for i, name in enumerate(states)}
    of_numbers, of_f = equations.process_whiteners(params, tables)
    precision = tables.has_step[:, None] * (of_numbers * of_numbers)[None]  # of each step's numbers

    stock = equations.stock_of(params, tables)
    errors = jnp.roll(stock.log_numbers, -1, 0) - equations.expected_numbers(params, tables, stock)
    weighted_innovations = precision * errors

    def within_years(states: Named) -> tuple[Scalar, Grid]:
        moved = params | states
        tables = biology.estimated(moved, given)
        stock = equations.stock_of(moved, tables)
        expected = equations.expected_numbers(moved, tables, stock)
        observations = equations.observation_terms(moved, tables, stock).sum()
        if tables.tags is not None:
            observations += tags.term(moved, tables.tags, stock.log_numbers)
        return observations - (weighted_innovations * expected).sum(), expected

    def along(moves: Named) -> tuple[equations.States, Grid]:
        moves = {name: jnp.broadcast_to(moves[name], own.shape) for name, own in states.items()}
        columns, moved = jax.jvp(jax.grad(within_years, has_aux=True), (states,), (moves,))[1]
        first, *rest = (columns[name] @ places[name] for name in states)
        return sum(rest, first), moved

    pattern = _Pattern.of(tables.form, {name: len(own) for name, own in places.items()})
    colours = pattern.colours()
    columns, moves = jax.vmap(along)({name: colours @ own.T for name, own in places.items()})
    own = jnp.einsum("cs,cyp->ysp", colours, columns) * pattern.hessian[None]
    forward = jnp.einsum("cs,cya->yas", colours, moves) * pattern.jacobian.T[None]

    # Each step adds its precision to the later year, and joins the two through the expected state.
    numbers, f = places["log_numbers"], of_f @ places["log_f"]
    weighted, walk = precision[:, :, None] * forward, f.T @ f
    has_step, ends_step = tables.has_step[:, None, None], jnp.roll(tables.has_step, 1)[:, None, None]
    arriving = walk + jnp.diag((of_numbers * of_numbers) @ numbers)
    diagonal = own + forward.mT @ weighted + has_step * walk[None] + ends_step * arriving[None]
    below = -jnp.pad(weighted, ((0, 0), (0, ends[-1] - len(numbers)), (0, 0))) - has_step * walk[None]
    if LOGITS not in states:
        return diagonal, below
    logits = component_whitener(params, tables) @ places[LOGITS]
    steps = (tables.has_step / tables.component_steps**2)[:, None, None] * (logits.T @ logits)[None]
    return diagonal + steps + jnp.roll(steps, 1, 0), below - steps
