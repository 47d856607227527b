"""A fit as the truth of a study. The model's own simulator gives the data."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxassess.data.dated import DatedData
from jaxassess.engine.arrays import is_concrete
from jaxassess.engine.labels import Quantity
from jaxassess.engine.protocol import has
from jaxassess.engine.solver.solve import space_of
from jaxassess.engine.types import Data, Named, Scalar, changed
from jaxassess.errors import InputError, check_known, unknown
from jaxassess.models.base import Model
from jaxassess.models.capabilities import HasStates, Simulates
from jaxassess.models.statespace.model import StateSpace
from jaxassess.operating.faults import as_number

_GROWTH_OF_DATA = ("l_inf", "k")  # the first entries of a DatedData's growth


def _table(data: Data, name: str) -> Any:
    return data.get(name) if isinstance(data, Mapping) else getattr(data, name, None)


def _scaled(data: Data, **factors: Any) -> Data:
    """Those of the tables that the data have."""
    names = [name for name in factors if _table(data, name) is not None]
    scaled = [_table(data, name) * factors[name] for name in names]
    data = eqx.tree_at(lambda tree: [_table(tree, name) for name in names], data, scaled)
    if "catch" in names and (fleets := getattr(data, "catch_fleets", ())):
        return changed(data, catch_fleets=tuple(_scaled(one, catch=factors["catch"]) for one in fleets))
    return data


class FittedStock(eqx.Module):
    """An operating model: from a JAX key to `(data, truth)`. Make one with `from_fit`.

    `m_ratio` is the true M over the assumed, and `unreported_catch` the share of the catch that is not
    reported. Each parameter has a ratio too, such as `k_ratio`: its true value over the fit's. With
    `states="new"`, a model's states are drawn from the fitted process. The truth is what the fit reports.
    """

    model: Model
    params: Named
    reported: Data
    states: Literal["new", "fitted"] = eqx.field(static=True)
    m_ratio: Scalar
    unreported_catch: Scalar
    ratios: Named = eqx.field(default_factory=dict)  # by parameter
    noise: Named = eqx.field(default_factory=dict)  # the fit's, which a changed parameter must not inflate

    @classmethod
    def from_fit(cls, fit: Any) -> Self:
        """The stock of a converged fit of any model that can simulate, with no fault."""
        model = getattr(fit, "model", None)
        if not isinstance(model, Model) or not fit.converged:
            raise InputError("give a converged fit, from ja.fit, to condition the stock on.")
        if not has(model, Simulates):
            raise InputError(
                f"{type(model).__name__} cannot simulate its data, so it cannot be the truth. Write its "
                "method simulate, or for a VPA use ja.AgeStock."
            )
        if getattr(model, "process_error", False):
            raise InputError(
                "the filter does not tell a simulated stock's true numbers. Fit without process_error."
            )
        data, one = model.for_refits(fit.data), jnp.asarray(np.float64(1))
        names = [*fit.params, *_GROWTH_OF_DATA * isinstance(data, DatedData)]
        states: Any = "new" if has(model, HasStates) else "fitted"
        concentrated = {"catch_sd", "dispersion"} & set(fit.derived) - set(fit.params)
        noise = {name: fit.derived[name] for name in concentrated}
        ratios, none = dict.fromkeys(names, one), jnp.asarray(np.float64(0))
        return cls(model.specialised(data), fit.params, data, states, one, none, ratios, noise)

    def replace(self, **changes: Any) -> Self:
        """A copy with other `states` or faults. It works under `jit`, `vmap` and `grad`."""
        states = changes.pop("states", self.states)
        choices = ("new", "fitted") if has(self.model, HasStates) else ("fitted",)
        check_known("states", [states], choices)
        ratios, own = dict(self.ratios), dict[str, Any]()
        for name, value in changes.items():
            if name not in (known := self._faults()):
                raise unknown("fault of this stock:", name, ["states", *known])
            if name == "unreported_catch":
                own[name] = as_number(name, value, lambda share: share < 1, "one number below 1")
            else:
                place, key = (own, name) if name == "m_ratio" else (ratios, name.removesuffix("_ratio"))
                place[key] = as_number(name, value, lambda ratio: ratio > 0, "one number above 0")
        if is_concrete(self, ratios) and any(ratio > 1 for ratio in ratios.values()):
            self._check_shares(ratios)
        return dataclasses.replace(self, states=states, ratios=ratios, **own)

    def _check_shares(self, ratios: Named) -> None:
        """A parameter that the model ends at 1 or less, such as steepness, has no meaning beyond."""
        space = space_of(self.model.replace(parameters={}), self.reported)
        for name, upper in space.layout.unflatten(space.upper).items():
            if (
                name in self.params
                and np.shape(upper) == np.shape(self.params[name])
                and np.any((upper <= 1) & (self.params[name] * ratios[name] > upper))
            ):
                raise InputError(
                    f"{name}_ratio is {float(ratios[name]):g}, which takes {name} above its limit of "
                    f"{np.min(upper):g}. Lower it."
                )

    def _faults(self) -> list[str]:
        has_m = self.model.mortality in self.params or _table(self.reported, "natural_mortality") is not None
        has_catch = any(_table(self.reported, name) is not None for name in ("catch", "landings"))
        return (
            ["m_ratio"] * has_m + ["unreported_catch"] * has_catch + [f"{name}_ratio" for name in self.ratios]
        )

    def true_labels(self) -> dict[str, Quantity]:
        """The labels of the truth, whose years may include that of a survey after the last catch."""
        return self.model.describe(self.reported)

    def __call__(self, key: PRNGKeyArray) -> tuple[Data, Named]:
        model, (of_states, of_data) = self.model, jax.random.split(key)
        params = {name: value * self.ratios.get(name, 1.0) for name, value in self.params.items()}
        # Fitted states follow from the data's M, so there it is the assumed M that moves.
        true, assumed = self.reported, 1 / self.m_ratio
        if model.mortality in params:
            params[model.mortality], assumed = params[model.mortality] * self.m_ratio, jnp.ones(())
        elif self.states == "new":
            true = _scaled(true, natural_mortality=self.m_ratio)
        params = model.with_new_states(params, true, of_states) if self.states == "new" else params
        truth = params | model.derived(params, model.prepare(true))

        seen, share = model.simulate(params | self.noise, true, of_data), 1 - self.unreported_catch
        # A changed stock may not supply the landings.
        landings, supplied = _table(true, "landings"), 1.0
        if landings is not None and "catch" in truth and truth["catch"].shape == landings.shape:
            supplied = truth["catch"] / jnp.where(landings > 0, landings, 1.0)  # type: ignore[assignment]
        factors = {"natural_mortality": assumed, "catch": share, "landings": share * supplied}
        if isinstance(seen, DatedData):
            factors["growth"] = 1 / jnp.array([*(self.ratios[name] for name in _GROWTH_OF_DATA), 1.0])
        return _scaled(seen, **factors), truth


class StateSpaceStock(FittedStock):
    """A `ja.FittedStock` of `ja.StateSpace`, whose numbers and F are drawn anew after the first year."""

    @classmethod
    def from_fit(cls, fit: Any) -> Self:
        """The stock of a converged fit of `ja.StateSpace`, with new states and no fault."""
        if not isinstance(getattr(fit, "model", None), StateSpace):
            raise InputError("give a converged fit of ja.StateSpace, from ja.fit, to condition the stock on.")
        return super().from_fit(fit)
