"""The vector that the solver moves: the free parameters, on a scale without units."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxassess.engine.arrays import put, xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import LogNormal, Parameter, centre_of
from jaxassess.engine.types import Mask, Named, Record, Scalar, Vector
from jaxassess.errors import InputError, unknown

Every = Float[Array, " every"]  # one value for each element of each parameter, fixed or not
# Of an element of which nothing is said.
BLANKS = {"start": 1.0, "lower": -np.inf, "upper": np.inf, "scale": 1.0, "spread": 0.5}
BLANKS |= {"prior_centre": 1.0, "prior_sd": np.inf}


@dataclass(frozen=True)
class Layout:
    """The static part of a space. Each tuple but `shapes` has one entry for each element."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    names: tuple[str, ...]
    fixed: tuple[bool, ...]
    logged: tuple[bool, ...]
    started: tuple[bool, ...]  # by the user
    prior: tuple[bool, ...]
    random: tuple[bool, ...]  # integrated out, and so neither fixed nor free

    @cached_property
    def has_random(self) -> bool:
        return any(self.random)

    @cached_property
    def is_random(self) -> Bool[np.ndarray, " every"]:
        return np.array(self.random, dtype=bool)

    @cached_property
    def effects(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the parameters that have a random element."""
        return {name: shape for name, shape in self.shapes if self.is_random[self.places[name]].any()}

    @cached_property
    def held(self) -> Bool[np.ndarray, " every"]:
        """The elements that are not in the solver's vector."""
        return np.array(self.fixed, dtype=bool) | self.is_random

    @cached_property
    def free(self) -> Int[np.ndarray, " n"]:
        return np.flatnonzero(~self.held)

    @cached_property
    def free_logged(self) -> Bool[np.ndarray, " n"]:
        return np.array(self.logged, dtype=bool)[self.free]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Of each parameter, among the elements."""
        ends = np.cumsum([0, *(math.prod(shape) for _, shape in self.shapes)]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, (name, _) in enumerate(self.shapes)}

    def within(self, names: Collection[str]) -> Bool[np.ndarray, " every"]:
        """The elements of these parameters."""
        sizes = [math.prod(shape) for _, shape in self.shapes]
        return np.repeat(np.array([name in names for name, _ in self.shapes], dtype=bool), sizes)

    def flatten(self, params: Mapping[str, Any]) -> Every:
        return xp.concatenate([np.zeros(0), *(xp.ravel(params[name]) for name, _ in self.shapes)])

    def unflatten(self, values: Shaped[Array, " every"]) -> Named:
        return {name: values[self.places[name]].reshape(shape) for name, shape in self.shapes}

    def select(self, values: Shaped[Array, " every"]) -> Shaped[Array, " n"]:
        return xp.take(values, self.free) if self.held.any() else values

    def scatter(self, free: Vector, others: Every) -> Every:
        return put(others, self.free, free) if self.held.any() else free


class Space(Record):
    """The map from the solver's vector to the parameters. Its arrays are on the natural scale.

    An element that is `pinned` stays at its start as a fixed one does, but keeps its place in the vector.
    That is data, so a profile, a fixed value or an unused place compiles nothing.
    """

    layout: Layout = field(metadata={"static": True})
    start: Every
    lower: Every
    upper: Every
    scale: Every
    spread: Every
    prior_centre: Every
    prior_sd: Every  # infinite where there is no prior
    lognormal: Bool[Array, " every"]  # whether the prior is
    pinned: Bool[Array, " every"] | None = None

    @property
    def moving(self) -> Mask:
        """The places in the solver's vector that are not pinned."""
        free: Any = np.ones(len(self.layout.free), dtype=bool)
        return free if self.pinned is None else ~self.layout.select(self.pinned)

    def to_solver(self, values: Every) -> Vector:
        logged, values = self.layout.free_logged, self.layout.select(values)
        finite = xp.isfinite(values) & ~(logged & (values <= 0))
        clean = xp.where(finite, values, 1.0)  # an absent bound must not leak NaN into a gradient
        x = xp.where(logged, xp.log(xp.where(logged, clean, 1.0)), clean / self.layout.select(self.scale))
        x = xp.where(finite, x, xp.where(values <= 0, -np.inf, values))
        return x if self.pinned is None else xp.where(self.moving, x, 0.0)

    def natural(self, x: Vector) -> Vector:
        logged, select = self.layout.free_logged, self.layout.select
        values = xp.exp(x if logged.all() else xp.where(logged, x, 0.0))
        values = values if logged.all() else xp.where(logged, values, x * select(self.scale))
        return values if self.pinned is None else xp.where(self.moving, values, select(self.start))

    def params(self, x: Vector) -> Named:
        """One that is wholly fixed does not depend on `x`, so the work behind it carries no tangent.

        Random effects are at their starts: `Problem.params` gives their mode.
        """
        layout, values, found = self.layout, self.natural(x), {}
        for name, shape in layout.shapes:
            place = layout.places[name]
            free = ~layout.held[place]
            own = values[slice(*np.searchsorted(layout.free, (place.start, place.stop)))]
            if not free.all():
                own = put(self.start[place], np.flatnonzero(free), own) if free.any() else self.start[place]
            found[name] = own.reshape(shape)
        return found

    @property
    def has_priors(self) -> bool:
        return any(self.layout.prior)

    def prior(self, x: Vector, params: Named | None = None) -> Scalar:
        """`params` give the random effects, if any has a prior."""
        layout = self.layout
        total = self._prior(self.natural(x), layout.free)
        if len(held := np.flatnonzero(layout.held & np.array(layout.prior))):
            total += self._prior(
                xp.take(self.start if params is None else layout.flatten(params), held), held
            )
        return total

    def _prior(self, values: Vector, at: Int[np.ndarray, " n"]) -> Scalar:
        centre, sd, lognormal = (xp.take(a, at) for a in (self.prior_centre, self.prior_sd, self.lognormal))
        ratio = xp.where(lognormal, values, 1.0) / xp.where(lognormal, centre, 1.0)
        distance = xp.where(lognormal, xp.log(ratio), values - centre)
        return ((xp.where(xp.isinf(sd), 0.0, distance) / sd) ** 2).sum() / 2


def element_names(declared: Mapping[str, Parameter], described: Mapping[str, Quantity]) -> tuple[str, ...]:
    labels = {name: Quantity.unlabelled(xp.shape(one.start)) for name, one in declared.items()}
    labels |= described
    return tuple(element for name in declared for element in labels[name].element_names(name))


def build_space(
    declared: Mapping[str, Parameter], overrides: Mapping[str, Parameter], names: tuple[str, ...]
) -> Space:
    """Lay the user's overrides over the model's declarations."""
    shapes = {name: xp.shape(parameter.start) for name, parameter in declared.items()}
    ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
    places = {name: (slice(*ends[i : i + 2]), shape) for i, (name, shape) in enumerate(shapes.items())}
    for name in (name for name in overrides if name not in places):
        if name not in names:
            raise unknown("parameter", name, [*declared, *(n for n in names if n not in declared)])
        places[name] = slice(names.index(name), names.index(name) + 1), ()

    columns: dict[str, Any] = {column: np.full(len(names), value) for column, value in BLANKS.items()}
    fixed, logged, started, random = (np.full(len(names), value) for value in (False, True, False, False))
    prior, lognormal = np.zeros((2, len(names)), dtype=bool)
    # A whole parameter's overrides come before those of its elements, which so have the last word.
    by_user = sorted(overrides.items(), key=lambda item: item[0] not in declared)
    for order, (name, parameter) in enumerate([*declared.items(), *by_user]):
        place, shape = places[name]
        given = {
            column: getattr(parameter, column) for column in ("start", "lower", "upper", "scale", "spread")
        }
        if parameter.prior is not None:
            prior[place], lognormal[place] = True, isinstance(parameter.prior, LogNormal)
            given |= {"prior_centre": centre_of(parameter.prior), "prior_sd": parameter.prior.sd}
        for column, value in given.items():
            if value is None:
                continue
            if xp.shape(value) not in ((), shape):
                wanted = f"one number, or {math.prod(shape)} in the shape {shape}" if shape else "one number"
                raise InputError(
                    f"parameters.{name}: {column} has {math.prod(xp.shape(value))} values. Give {wanted}."
                )
            columns[column] = put(columns[column], place, xp.ravel(value))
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
    inside = xp.clip(columns["start"], columns["lower"], columns["upper"])
    columns["start"] = xp.where(started, columns["start"], inside)
    flags = (tuple(flag.tolist()) for flag in (fixed, logged, started, prior, random & ~fixed))
    return Space(Layout(tuple(shapes.items()), names, *flags), **columns, lognormal=lognormal)  # type: ignore[arg-type]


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
