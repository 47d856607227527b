"""One year of a stock. Equilibria, forecasts, EqSim, the closed loop and simulated stocks all take this step.

Arrays have the classes first and the paths last, so that the compiler vectorises over paths. A value that all
paths share may have one column.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.dynamics.allocation import Allocation
from jaxassess.dynamics.equilibrium import steady_numbers
from jaxassess.dynamics.roots import solved
from jaxassess.engine.types import Named, Scalar

ByClass = Float[Array, "kind #path"]
ByPath = Float[Array, " path"]

_DEPLETED = 0.01  # of the largest biomass seen: the least that an equilibrium follows a model's own step to
_LOG_RANGE = 10.0  # from there, within which that equilibrium is sought


def of_all(parts: Sequence[Array]) -> Array:
    return sum(parts[1:], parts[0])


class StepFleet(NamedTuple):
    selectivity: ByClass  # what one unit of its F does to each class
    catch_weight: ByClass
    landed: ByClass | None = None  # the share of its catch
    f_before_spawning: ByClass | None = None  # in place of the stock's


class Fished(NamedTuple):
    """What a year gives. Catch and landings are in weight, by fleet."""

    survivors: ByClass  # at the start of the next year, before its recruits
    catch: tuple[ByPath, ...]
    landings: tuple[ByPath, ...]
    ssb: ByPath
    efforts: tuple[ByPath, ...]  # the F that each fleet's selectivity was multiplied by


class Structure(eqx.Module):
    """What is known before compiling, so that a stock pays only for what it has."""

    moves: Literal["ageing", "growth", "shrinking"] = eqx.field(static=True)
    harvest: bool = eqx.field(static=True, default=False)  # F is the share that is taken at one moment
    spawns_late: bool = eqx.field(static=True, default=True)  # some die before spawning
    quick: bool = eqx.field(static=True, default=False)  # for long runs, at some cost in compiling


def moves_of(transition: Float[np.ndarray, "kind kind"]) -> Literal["ageing", "growth", "shrinking"]:
    if np.tril(transition, -1).any():
        return "shrinking"
    ageing = np.array_equal(transition[:-1], np.eye(len(transition), k=1)[:-1])
    return "ageing" if ageing and transition[-1, -1] in (0, 1) else "growth"


class Step(eqx.Module):
    """Numbers by age or length are fished, die, spawn, and then age or grow."""

    structure: Structure
    fleets: tuple[StepFleet, ...]
    m: ByClass
    spawning_weight: ByClass
    f_before_spawning: ByClass
    m_before_spawning: ByClass
    recruit_share: ByClass
    transition: Float[Array, "#path kind kind"]  # from each row's class to each column's
    allocation: Allocation | None = None

    def __call__(self, numbers: ByClass, f: ByPath | tuple[ByPath, ...]) -> Fished:
        """`f` is each fleet's, or one for them all."""
        if not isinstance(f, tuple):
            f = self._efforts(numbers, f)
        by_fleet, m = self._fishing(f), self.m
        fishing = of_all(by_fleet)
        survival = self._left(fishing, m)
        # Baranov's catch is F / Z (1 - exp(-Z)) N.
        exposed = numbers * (
            1.0 if self.structure.harvest else (1 - survival) / jnp.maximum(fishing + m, 1e-100)
        )
        catch, landings = [], []
        for fleet, own in zip(self.fleets, by_fleet, strict=True):
            caught = exposed * own * fleet.catch_weight
            catch.append(self._total(caught))
            landings.append(catch[-1] if fleet.landed is None else self._total(caught * fleet.landed))
        spawners = numbers
        if self.structure.spawns_late:
            shares = (
                self.f_before_spawning if one.f_before_spawning is None else one.f_before_spawning
                for one in self.fleets
            )
            before = of_all([share * own for share, own in zip(shares, by_fleet, strict=True)])
            spawners *= self._left(before, self.m_before_spawning * m)
        ssb = self._total(spawners * self.spawning_weight)
        return Fished(self._moved(numbers * survival), tuple(catch), tuple(landings), ssb, f)

    def steady(self, f: ByPath) -> ByClass:
        """The numbers N = recruits + survivors(N) that one recruit a year keeps up."""
        survival = self._left(of_all(self._fishing(f)), self.m)
        recruits, kinds = jnp.broadcast_to(self.recruit_share, survival.shape), len(survival)
        if self.structure.moves == "shrinking":  # path by path, so that each matrix stays in the cache
            growth = jnp.broadcast_to(self.transition, (survival.shape[1], kinds, kinds))
            return lax.map(lambda path: steady_numbers(*path), (recruits.T, survival.T, growth)).T

        def settle(entering: ByClass, kind: Array) -> tuple[ByClass, ByPath]:
            leaving = survival[kind][None] * self.transition[:, kind].T
            numbers = entering[kind] / (1 - leaving[kind])
            return entering + numbers[None] * leaving, numbers

        return lax.scan(settle, recruits, jnp.arange(kinds))[1]

    def sustainable(self, highest_f: ByPath) -> ByPath:
        """The range of F over which `steady` is smooth."""
        return highest_f

    def _efforts(self, numbers: ByClass, f: ByPath) -> tuple[ByPath, ...]:
        if self.allocation is None:
            return (f,) * len(self.fleets)
        return tuple(self.allocation.efforts(f, lambda each: jnp.stack(self(numbers, tuple(each)).catch)))

    def _fishing(self, f: ByPath | tuple[ByPath, ...]) -> list[ByClass]:
        each = f if isinstance(f, tuple) else (f,) * len(self.fleets)
        fishing = [own[None] * fleet.selectivity for fleet, own in zip(self.fleets, each, strict=True)]
        if not self.structure.harvest:
            return fishing
        if len(fishing) == 1:  # which saves a division
            return [jnp.minimum(fishing[0], 1.0)]
        return [own / jnp.maximum(of_all(fishing), 1.0) for own in fishing]

    def _left(self, fishing: ByClass, m: ByClass) -> ByClass:
        if self.structure.harvest:
            return (1 - fishing) * jnp.exp(-m)
        if self.structure.quick:  # over four times as fast, with an error far below that of a simulation
            return jnp.exp((-fishing - m).astype(jnp.float32)).astype(float)
        return jnp.exp(-fishing - m)

    def _moved(self, left: ByClass) -> ByClass:
        if self.structure.moves == "ageing" and len(left) > 1:
            oldest = left[-2] + self.transition[:, -1, -1] * left[-1]
            return jnp.vstack([jnp.zeros_like(oldest), left[:-2], oldest])
        if len(self.transition) == 1:
            return self.transition[0].T @ left
        return jnp.einsum("ip,pij->jp", left, self.transition)

    def _total(self, values: ByClass) -> ByPath:
        """XLA fuses a sum of rows with the arithmetic before it."""
        return of_all(list(values)) if self.structure.quick else values.sum(0)


class OwnStep(eqx.Module):
    """A model's own year of one biomass. That includes its recruitment, so no recruits are added."""

    function: Callable[[Named, Scalar, Scalar], tuple[Scalar, Scalar, Scalar]] = eqx.field(static=True)
    params: Named  # with the paths first
    largest: ByPath  # of the biomasses seen

    structure = property(lambda self: Structure("growth"))
    recruit_share = property(lambda self: jnp.zeros((1, 1)))

    def __call__(self, numbers: ByClass, f: ByPath) -> Fished:
        later, catch, ssb = jax.vmap(self.function)(self.params, numbers[0], f)
        return Fished(later[None], (catch,), (catch,), ssb, (f,))

    def steady(self, f: ByPath) -> ByClass:
        least = _DEPLETED * self.largest / 2
        above = solved(jnp.full_like(f, _LOG_RANGE), lambda x: self._decline(least * jnp.exp(x), f))
        return (least * jnp.exp(above))[None]

    def sustainable(self, highest_f: ByPath) -> ByPath:
        return solved(highest_f, lambda f: self._decline(_DEPLETED * self.largest, f))

    def _decline(self, biomass: ByPath, f: ByPath) -> ByPath:
        return 1 - self(biomass[None], f).survivors[0] / biomass
