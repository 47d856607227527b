"""Problems with no names and with places to spare, so that one set of kernels serves many fits.

Fixed values and unused places become pins, which are data. Users see none of it: `Padding.restored` gives a
solution the names and shapes of the model that was asked for.
"""

import dataclasses
import math
import threading
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxassess.engine.arrays import put
from jaxassess.engine.labels import Quantity
from jaxassess.engine.laplace.blocks import Factor
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.problem import Problem
from jaxassess.engine.protocol import Room
from jaxassess.engine.solution import Solution
from jaxassess.engine.space import BLANKS, Layout, Space
from jaxassess.engine.types import Named, changed

_sizes: dict[Hashable, list[tuple[int, ...]]] = {}
_lock = threading.Lock()


def sizes_for(structure: Hashable, needed: tuple[int, ...], steps: tuple[int, ...]) -> tuple[int, ...]:
    """Each size rounded up to its step, or else those of an earlier fit of this `structure` that hold them.

    So a variant of a fitted model keeps its parent's sizes, and its kernels.
    """
    own = tuple(-(-size // step) * step for size, step in zip(needed, steps, strict=True))
    with _lock:
        for sizes in (earlier := _sizes.setdefault(structure, [])):
            if all(least <= size <= 3 * most for least, size, most in zip(needed, sizes, own, strict=True)):
                return sizes
        earlier.append(own)
    return own


def padded(array: Any, shape: tuple[int, ...], **how: Any) -> Any:
    """At the end of its first axes, with zeros unless `how` says otherwise."""
    shape = (*shape, *array.shape[len(shape) :])
    if not how:
        whole = np.zeros(shape, array.dtype)
        whole[tuple(map(slice, array.shape))] = array
        return whole
    return np.pad(array, [(0, size - own) for size, own in zip(shape, array.shape, strict=True)], **how)


def _cut(array: Any, shape: tuple[int, ...]) -> Any:
    return array[tuple(map(slice, shape))] if shape else array


@dataclasses.dataclass(frozen=True)
class Padding:
    """Where the elements of a user's parameters stand among those of the kernels."""

    own: Layout
    layout: Layout  # the kernels'
    places: Int[np.ndarray, " every"]  # of each of the user's elements

    @classmethod
    def of(cls, own: Layout, shapes: Mapping[str, tuple[int, ...]] | None = None) -> "Padding":
        """With no `shapes` nothing is added, and a parameter that is wholly fixed stays out of the vector."""
        roomy, places, flags, size = shapes is not None, [np.zeros(0, int)], list[Any](), 0
        shapes = dict(own.shapes) if shapes is None else {name: shapes[name] for name, _ in own.shapes}
        for name, shape in own.shapes:
            count, part = math.prod(shapes[name]), own.places[name]
            at = np.ravel(_cut(np.arange(count).reshape(shapes[name]), shape))
            fixed, logged, prior, random = (
                np.array(f[part], bool) for f in (own.fixed, own.logged, own.prior, own.random)
            )
            block = np.zeros((4, count), bool)
            block[0] = fixed.all() and not roomy
            block[1], block[2] = logged.all(), prior.any() or (roomy and not random.any())
            block[1, at], block[3] = logged, random.any()
            if (~fixed & ~random).any():  # some effects are estimated as parameters
                block[3, at[~random]] = False
            places.append(size + at)
            flags.append(block)
            size += count
        columns = map(tuple, np.hstack([np.zeros((4, 0), bool), *flags]).tolist())
        kinds: Any = dict(zip(("fixed", "logged", "prior", "random"), columns, strict=True))
        return cls(own, Layout(tuple(shapes.items()), names=(), started=(), **kinds), np.concatenate(places))

    @cached_property
    def slots(self) -> Int[np.ndarray, " n"]:
        """Of each of the user's free elements, in the kernels' vector."""
        return np.searchsorted(self.layout.free, self.places[self.own.free])

    def problem(self, exact: Problem, room: Room | None, keeps_parameters: bool) -> Problem:
        """Unless it `keeps_parameters`, the model loses the user's overrides, which the space now holds."""
        size, slots, free = len(self.layout.fixed), self.slots, len(self.layout.free)
        blanks = BLANKS | {"start": np.array(self.layout.logged, float), "spread": 0.0, "lognormal": False}
        columns = {
            name: put(np.full(size, blank), self.places, getattr(exact.space, name))
            for name, blank in blanks.items()
        }
        pinned = np.array(self.own.fixed, bool)
        pinned = pinned if exact.space.pinned is None else pinned | exact.space.pinned
        columns["pinned"] = put(np.ones(size, bool), self.places, pinned)
        start, lower, upper = (
            put(np.zeros(free), slots, vector) for vector in (exact.start, exact.lower, exact.upper)
        )
        hessian = (
            None
            if exact.hessian is None
            else put(np.zeros((free, free)), np.ix_(slots, slots), exact.hessian)
        )
        model = changed(exact.model if room is None else room.model)
        if not keeps_parameters:
            object.__setattr__(model, "parameters", None)
        return Problem(
            model, (room or exact).data, Space(self.layout, **columns), start, lower, upper, hessian
        )

    def cut(self, values: Named, described: Mapping[str, Quantity] | None) -> Named:
        """In the user's shapes. `described` gives those of the derived quantities, where they were padded."""
        if not described:
            return values
        own = dict(self.own.shapes)
        return {
            name: _cut(one, own[name] if name in own else described[name].shape)
            for name, one in values.items()
        }

    def restored(self, solution: Solution, described: Mapping[str, Quantity] | None) -> Solution:
        pair = np.ix_(self.slots, self.slots)
        assert solution.covariance is not None and solution.information is not None
        return dataclasses.replace(
            solution,
            params=self.cut(solution.params, described),
            derived=self.cut(solution.derived, described),
            se=self.cut(solution.se, described),
            on_bound=solution.on_bound[self.slots],
            unobserved=solution.unobserved[self.slots],
            covariance=solution.covariance[pair],
            information=solution.information[pair],
        )

    def mode(self, padded: Mode, blocks: int) -> Mode:
        """Of the user's effects, which fill the first so many `blocks`."""
        assert padded.shifts is not None
        inverse, gain, log_determinant = padded.factor
        factor = Factor(inverse[:blocks], gain[:blocks], log_determinant)
        return Mode(padded.u[:blocks], factor, padded.lost, padded.shifts[self.slots, :blocks])
