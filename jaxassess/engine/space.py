"""The vector that the solver moves: the free parameters, on a scale without units."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import LogNormal, Parameter
from jaxassess.engine.types import Named, Scalar, Vector
from jaxassess.errors import InputError, unknown

Every = Float[Array, " every"]  # one value for each element of each parameter, fixed or not


@dataclass(frozen=True)
class Layout:
    """The static part of a space. Each tuple but `shapes` has one entry for each element."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    names: tuple[str, ...]
    fixed: tuple[bool, ...]
    logged: tuple[bool, ...]
    started: tuple[bool, ...]  # by the user
    prior: tuple[str, ...]  # "", "normal" or "lognormal"
    random: tuple[bool, ...]  # integrated out, and so neither fixed nor free

    @property
    def has_random(self) -> bool:
        return any(self.random)

    @property
    def held(self) -> Bool[np.ndarray, " every"]:
        """The elements that are not in the solver's vector."""
        return np.array(self.fixed, dtype=bool) | np.array(self.random, dtype=bool)

    @property
    def free(self) -> Int[np.ndarray, " n"]:
        return np.flatnonzero(~self.held)

    @property
    def free_logged(self) -> Bool[np.ndarray, " n"]:
        return np.array(self.logged, dtype=bool)[self.free]

    def within(self, names: Collection[str]) -> Bool[np.ndarray, " every"]:
        """The elements of these parameters."""
        sizes = [math.prod(shape) for _, shape in self.shapes]
        return np.repeat(np.array([name in names for name, _ in self.shapes], dtype=bool), sizes)

    def flatten(self, params: Mapping[str, Any]) -> Every:
        return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(params[name]) for name, _ in self.shapes)])

    def unflatten(self, values: Shaped[Array, " every"]) -> Named:
        ends = np.cumsum([math.prod(shape) for _, shape in self.shapes])
        return {
            name: values[end - math.prod(shape) : end].reshape(shape)
            for (name, shape), end in zip(self.shapes, ends, strict=True)
        }

    def select(self, values: Every) -> Vector:
        return values[self.free] if self.held.any() else values

    def scatter(self, free: Vector, others: Every) -> Every:
        return others.at[self.free].set(free) if self.held.any() else free


class Space(eqx.Module):
    """Starts, bounds and priors, all on the natural scale."""

    layout: Layout = eqx.field(static=True)
    start: Every
    lower: Every
    upper: Every
    scale: Every
    spread: Every
    prior_centre: Every
    prior_sd: Every

    def to_solver(self, values: Every) -> Vector:
        logged, values = self.layout.free_logged, self.layout.select(values)
        finite = jnp.isfinite(values) & ~(logged & (values <= 0))
        clean = jnp.where(finite, values, 1.0)  # an absent bound must not leak NaN into a gradient
        x = jnp.where(logged, jnp.log(jnp.where(logged, clean, 1.0)), clean / self.layout.select(self.scale))
        return jnp.where(finite, x, jnp.where(values <= 0, -jnp.inf, values))

    def natural(self, x: Vector) -> Vector:
        logged = self.layout.free_logged
        if logged.all():
            return jnp.exp(x)
        return jnp.where(logged, jnp.exp(jnp.where(logged, x, 0.0)), x * self.layout.select(self.scale))

    def params(self, x: Vector) -> Named:
        """One that is wholly fixed does not depend on `x`, so the work behind it carries no tangent.

        Random effects are at their starts: `Problem.params` gives their mode.
        """
        layout = self.layout
        moving, held = (
            layout.unflatten(layout.scatter(self.natural(x), self.start)),
            layout.unflatten(self.start),
        )
        fixed = layout.unflatten(layout.held)  # type: ignore[arg-type]
        return {name: held[name] if fixed[name].all() else moving[name] for name in moving}

    @property
    def has_priors(self) -> bool:
        return any(self.layout.prior)

    def prior(self, x: Vector) -> Scalar:
        return self.prior_of(self.layout.scatter(self.natural(x), self.start))

    def prior_of(self, values: Every) -> Scalar:
        kinds = np.array(self.layout.prior)
        normal, lognormal = np.flatnonzero(kinds == "normal"), np.flatnonzero(kinds == "lognormal")
        distance = (values[normal] - self.prior_centre[normal]) / self.prior_sd[normal]
        log_distance = jnp.log(values[lognormal] / self.prior_centre[lognormal]) / self.prior_sd[lognormal]
        return ((distance**2).sum() + (log_distance**2).sum()) / 2


def build_space(
    declared: Mapping[str, Parameter], overrides: Mapping[str, Parameter], described: Mapping[str, Quantity]
) -> Space:
    """Lay the user's overrides over the model's declarations."""
    shapes = {name: jnp.shape(parameter.start) for name, parameter in declared.items()}
    names: list[str] = []
    places: dict[str, tuple[slice, tuple[int, ...]]] = {}
    for name, shape in shapes.items():
        elements = described.get(name, Quantity.unlabelled(shape)).element_names(name)
        places[name] = slice(len(names), len(names) + len(elements)), shape
        names += elements
    places = {name: (slice(i, i + 1), ()) for i, name in enumerate(names)} | places
    for name in overrides:
        if name not in places:
            raise unknown("parameter", name, [*declared, *(n for n in names if n not in declared)])

    defaults = {"start": 1.0, "lower": -np.inf, "upper": np.inf, "scale": 1.0}
    defaults |= {"spread": 0.5, "prior_centre": 1.0, "prior_sd": 1.0}
    columns = {column: jnp.full(len(names), value, dtype=float) for column, value in defaults.items()}
    fixed, logged, started, random = (np.full(len(names), value) for value in (False, True, False, False))
    prior = np.full(len(names), "", dtype=object)
    # A whole parameter's overrides come before those of its elements, which so have the last word.
    by_user = sorted(overrides.items(), key=lambda item: item[0] not in declared)
    for order, (name, parameter) in enumerate([*declared.items(), *by_user]):
        place, shape = places[name]
        given = {
            column: getattr(parameter, column) for column in ("start", "lower", "upper", "scale", "spread")
        }
        if parameter.prior is not None:
            lognormal = isinstance(parameter.prior, LogNormal)
            prior[place] = "lognormal" if lognormal else "normal"
            given["prior_centre"] = getattr(parameter.prior, "median" if lognormal else "mean")
            given["prior_sd"] = parameter.prior.sd
        for column, value in given.items():
            if value is None:
                continue
            if jnp.shape(value) not in ((), shape):
                wanted = f"one number, or {math.prod(shape)} in the shape {shape}" if shape else "one number"
                raise InputError(f"parameters.{name}: {column} has {jnp.size(value)} values. Give {wanted}.")
            columns[column] = columns[column].at[place].set(jnp.ravel(value))
        if parameter.fixed is not None:
            fixed[place] = parameter.fixed
        if parameter.scale is not None or (parameter.random and order < len(declared)):
            logged[place] = False
        if parameter.random is not None:
            random[place] = parameter.random
        if order >= len(declared) and random[place].any():
            _check_random(name, parameter, bool(logged[place].any()))
        started[place] |= order >= len(declared) and parameter.start is not None

    # The model's own start gives way to a bound. The user's does not: `check_space` refuses it.
    inside = jnp.clip(columns["start"], columns["lower"], columns["upper"])
    columns["start"] = jnp.where(started, columns["start"], inside)
    flags = (tuple(flag.tolist()) for flag in (fixed, logged, started, prior, random & ~fixed))
    return Space(Layout(tuple(shapes.items()), tuple(names), *flags), **columns)


def _check_random(name: str, given: Parameter, logged: bool) -> None:
    if logged:
        raise InputError(
            f"parameters.{name}: it is positive, but a random effect is any real number. Leave out random."
        )
    if given.lower is not None or given.upper is not None:
        raise InputError(f"parameters.{name}: a random effect has no bounds. Leave them out, or fix it.")


def check_space(space: Space) -> None:
    """Refuse starts and bounds that contradict each other."""
    columns = (np.asarray(column) for column in (space.start, space.lower, space.upper))
    layout = space.layout
    for name, logged, start, lower, upper in zip(layout.names, layout.logged, *columns, strict=True):
        if lower > upper:
            problem = f"its lower bound {lower:g} is above its upper bound {upper:g}. Change one of them"
        elif start < lower or start > upper:
            problem = (
                f"{start:g} is outside its bounds [{lower:g}, {upper:g}]. "
                "Give a start (or fixed value) between them, or widen them"
            )
        elif np.isinf(start) or (logged and start <= 0):
            problem = f"it cannot start at {start:g}. Give a positive, finite start and upper bound"
        else:
            continue
        raise InputError(f"parameters.{name}: {problem}.")
