"""A fit of the state-space model as the truth of a study."""

import dataclasses
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.age import AgeData
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import as_numbers
from jaxassess.engine.types import Named, Scalar
from jaxassess.errors import InputError, placed, unknown
from jaxassess.models.statespace.model import StateSpace

_FAULTS = {"m_ratio": (0, np.inf, "above 0"), "unreported_catch": (-np.inf, 1, "below 1")}


class StateSpaceStock(eqx.Module):
    """An operating model: from a JAX key to `(data, truth)`. Make one with `from_fit`.

    With `states="new"`, each replicate's numbers and F are drawn from the fitted process, after the first
    year. With "fitted" they stay at their estimates. `m_ratio` is the true M over the assumed, and
    `unreported_catch` the share of the catch that is not reported. The truth has all that the fit reports.
    """

    model: StateSpace
    params: Named
    reported: AgeData
    states: Literal["new", "fitted"] = eqx.field(static=True)
    m_ratio: Scalar
    unreported_catch: Scalar

    @classmethod
    def from_fit(cls, fit: Any) -> "StateSpaceStock":
        """The stock of a converged fit of `ja.StateSpace`, with new states and no fault."""
        if not isinstance(getattr(fit, "model", None), StateSpace) or not fit.converged:
            raise InputError("give a converged fit of ja.StateSpace, from ja.fit, to condition the stock on.")
        return cls(
            fit.model.completed_from(fit.data), fit.params, fit.data, "new", jnp.ones(()), jnp.zeros(())
        )

    def replace(self, **changes: Any) -> "StateSpaceStock":
        """A copy with other `states`, `m_ratio` or `unreported_catch`."""
        for name, value in changes.items():
            if name == "states":
                if value not in ("new", "fitted"):
                    raise unknown("states", value, ("new", "fitted"))
                continue
            if name not in _FAULTS:
                raise unknown("fault of a state-space stock:", name, ["states", *_FAULTS])
            least, most, words = _FAULTS[name]
            with placed(name):
                if np.shape(number := as_numbers(value)) or number is None or not least < number < most:
                    raise InputError(f"it cannot be {value!r}. Give one number {words}.")
            changes[name] = jnp.asarray(number)
        new = dataclasses.replace(self, **changes)
        if new.states == "fitted" and new.m_ratio != 1:
            raise InputError('the fitted states follow the assumed M. Give m_ratio with states="new".')
        return new

    def true_labels(self) -> dict[str, Quantity]:
        """The labels of the truth, whose years include that of a survey after the last catch."""
        return self.model.describe(self.reported)

    def __call__(self, key: PRNGKeyArray) -> tuple[AgeData, Named]:
        model, m, (of_states, of_data) = self.model, self.reported.natural_mortality, jax.random.split(key)
        true = eqx.tree_at(lambda data: data.natural_mortality, self.reported, self.m_ratio * m)
        params = model.with_new_states(self.params, true, of_states) if self.states == "new" else self.params
        seen = model.simulate(params, true, of_data)
        seen = eqx.tree_at(
            lambda d: (d.natural_mortality, d.catch), seen, (m, seen.catch * (1 - self.unreported_catch))
        )
        return seen, params | model.derived(params, model.prepare(true))
