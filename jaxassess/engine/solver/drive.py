"""Fits that the host drives one at a time, through kernels that are compiled once for each structure.

With one start, `fit`, `fit_batch` and `solve` retry a failure once, from a start moved by half a unit on the
solver's scale, down and up in turn over the parameters. The retry counts only if it converges, at an
objective no worse than the first try reached. Nothing is ever redrawn or dropped. The solver is local:
`converged` does not rule out a better optimum elsewhere.
"""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property, partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from jaxassess.engine.arrays import on_host, python_loop, xp
from jaxassess.engine.batch.self_check import is_right
from jaxassess.engine.compile.compiled import has_users_code, jit_unoptimised, warn_of_the_optimiser
from jaxassess.engine.compile.options import put
from jaxassess.engine.laplace import hessian as laplace_hessian
from jaxassess.engine.laplace import marginal as laplace
from jaxassess.engine.laplace import steps as laplace_steps
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.problem import Problem, posed
from jaxassess.engine.protocol import Estimable, Room, Solved, for_programs, has
from jaxassess.engine.room import Padding
from jaxassess.engine.solution import Solution, Status, at_rest, best_of, without_errors
from jaxassess.engine.solver import kernels, newton, solvers
from jaxassess.engine.solver.kernels import Kernels, Report
from jaxassess.engine.solver.starts import RefitOverrides, Start, offset_of_attempt
from jaxassess.engine.space import Layout, Space, build_space, element_names
from jaxassess.engine.types import Data, Named
from jaxassess.errors import check_known

_MOST_REWEIGHTINGS = 10
_FAR_BELOW = 30.0  # a parameter's usual start
Extra = TypeVar("Extra")
Result = TypeVar("Result")


def on_device(problem: Problem) -> Problem:
    """As the kernels take it, which is without a parent's Hessian."""
    arrays, rest = eqx.partition(dataclasses.replace(problem, hessian=None), eqx.is_array)
    return eqx.combine(put(arrays), rest)


def on_prepared(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function(model, params, data, ...)` as one program, or in NumPy for a model that is set up there."""
    program = jit_unoptimised(function)

    def call(model: Estimable, params: Named, data: Data, *rest: Any) -> Result:
        if has(model, Estimable.with_room) and not has_users_code(model):
            return function(model, *on_host((params, data)), *rest)
        return program(
            for_programs(model if has_users_code(model) else model.for_declaring(data)), params, data, *rest
        )

    return call


class Fitter:
    """A specialised model, for any data that have the structure of `example`.

    With `optimise`, the kernels that run most are optimised. Without `errors`, a model with random effects
    may skip its exact Hessian, once the steps from its parent's have come to rest.
    """

    def __init__(
        self,
        model: Estimable,
        example: Data,
        quantities: tuple[str, ...] | None = None,
        optimise: bool = False,
        errors: bool = True,
        stamp: Hashable = ...,
    ) -> None:
        self.model, self.example, self.quantities = model, example, quantities
        self.optimise, self.errors = optimise, errors
        self._plain = for_programs(model)
        self._run = Kernels(kernels.stamp_of_fit(self._plain, example) if stamp is ... else stamp)
        self._on_host = self._run.stamp is None and has(model, Estimable.with_room)
        self._names: tuple[str, ...] | None = None
        self._padding: Padding | None = None

    @cached_property
    def _described(self) -> dict[str, Any]:
        return self.model.describe(self.example)

    def declared(self, data: Data) -> tuple[Data, Space]:
        """The prepared data, and the parameters with the user's overrides."""
        if self._on_host:
            prepared, declared, order = kernels.declare(self._plain, on_host(data))
        else:
            model = self._plain if self._run.stamp else self._plain.for_declaring(data)
            prepared, declared, order = self._run(kernels.declare, model, data)
        declared = {name: on_host(declared[name]) for name in order}
        self._names = self._names or element_names(declared, self._described)
        return prepared, build_space(declared, on_host(self.model.parameters), self._names)

    @cached_property
    def layout(self) -> Layout:
        return self.declared(self.example)[1].layout

    def exact(self, data: Data, start: Start = None, attempt: int = 0) -> Problem:
        """The problem in the user's own names and shapes."""
        prepared, space = self.declared(data)

        def refine(params: Any, prepared: Data) -> Any:
            if not has(self.model, Estimable.refine):
                return {}
            model = self._plain if self._run.stamp else self._plain.for_declaring(data)
            return on_host(self._run(kernels.refine, model, params, prepared))

        offset = offset_of_attempt(space.layout, attempt, self.model.n_starts)
        return posed(self._plain, prepared, space, on_host(start), offset, refine)

    def _padded(self, exact: Problem) -> tuple[Problem, Padding, Room | None]:
        room = exact.model.with_room(exact.data) if self._on_host else None
        self._padding = self._padding or Padding.of(exact.space.layout, room and room.shapes)
        keeps_parameters = self._run.stamp is not None or self.model.objective_reads_parameters
        return self._padding.problem(exact, room, keeps_parameters and room is None), self._padding, room

    def _evaluate(self, joint: Joint, _: Joint, *point: Any) -> laplace_steps.Evaluated:
        """By the kernel, of a `joint` that is on the device in place of the host's."""
        value, gradient, mode = self._run(laplace_steps.evaluate, joint, *point, optimise=self.optimise)
        return xp.asarray(value), xp.asarray(gradient), mode

    def _minimise(self, problem: Problem, limit: Any, errors: bool = True) -> tuple[Problem, newton.State]:
        """With the problem as the kernels take it."""
        placed = on_device(problem)
        run, joint = partial(self._run, optimise=self.optimise), placed.joint
        if not problem.space.layout.has_random:
            return placed, run(solvers.minimise, placed, limit)
        if problem.model.solver != "newton":
            problem = problem.started_at(on_host(run(solvers.approach, placed, limit).start))

        def hessian(_: Any, *point: Any) -> Any:
            return on_host(run(laplace_hessian.hessian, joint, *point))

        known = xp.full((len(problem.start),) * 2, np.nan) if problem.hessian is None else problem.hessian
        rounds = laplace_steps.Rounds(partial(self._evaluate, joint), hessian, python_loop)
        informed = np.isfinite(known).all()
        state = newton.init(problem.start, rounds.shapes(problem), xp.array(0))
        with np.errstate(all="ignore"):
            while not state.done:
                if self.optimise:  # the host's share of a step would be as much as the kernel's
                    ended = on_host(
                        run(kernels.descend, dataclasses.replace(placed, hessian=known), state, limit)
                    )
                else:
                    ended = rounds.descend(problem, state, limit)
                if ended.done and informed and not errors and np.isfinite(ended.value):
                    return placed, ended
                state = rounds.judge(problem, state, ended, limit)
        return placed, state

    def attempt(self, data: Data, start: Start = None, number: int = 0, limit: int | None = None) -> Report:
        """One fit from one start. The result holds NumPy arrays."""
        found = self._attempt(data, start, number, limit, self.errors)

        def check() -> bool | None:
            whole = found if self.errors else self._attempt(data, start, number, limit, errors=True)
            unoptimised = Fitter(self.model, data, self.quantities, stamp=self._run.stamp)
            return unoptimised.confirms(jax.tree.map(lambda a: np.asarray(a)[None], whole.solution), start)

        if self.optimise and not self._run.are_sound(check):
            warn_of_the_optimiser()
            self.optimise = False
            return self.attempt(data, start, number, limit)
        return found

    def confirms(self, lanes: Solution, start: Start) -> bool | None:
        """Whether optimised fits of the example agree with this fitter's code."""
        return is_right(
            lanes, start, self.layout, lambda at: self.attempt(self.example, at, limit=0).solution
        )

    def _attempt(self, data: Data, start: Start, number: int, limit: int | None, errors: bool) -> Report:
        steps = np.array(self.model.max_iterations if limit is None else limit)
        problem, padding, room = self._padded(self.exact(data, start, number))
        placed, state = self._minimise(problem, steps, errors)
        if (mode := state.quadratic.mode) is not None and mode.shifts is None:
            estimates = on_host(self._run(kernels.estimates, placed, state.x, mode))
            found = Report(at_rest(problem, state, *estimates), {}, None)
        else:
            # One program that reports everything serves every choice, unless there are many fits.
            chosen = self.quantities if self.optimise else None
            found = on_host(self._run(kernels.report, placed, state, steps, chosen, optimise=self.optimise))
        solution = _only(padding.restored(found.solution, room and self._described), self.quantities)
        names = {name: name for name in found.components} if room is None else room.components
        names = names | ({"prior": "prior"} if any(padding.own.prior) else {})
        parts = {own: found.components[name] for name, own in names.items() if name in found.components}
        return Report(solution, dict(sorted(parts.items())), found.n_observations)

    def attempts(
        self,
        data: Data,
        start: Start = None,
        each: Callable[..., Iterable[Report]] = map,
        limit: int | None = None,
    ) -> tuple[Report, list[Report]]:
        """The best of the model's starts, and all that were tried. A lone start that fails gets a second.

        With a `limit` of its own, there is only the first.
        """
        best = self._by_stages(data, start, 0) if limit is None else self.attempt(data, start, limit=limit)
        if best.solution.status == Status.NO_MODE and limit is None and (eased := self._eased(data, start)):
            best = self.attempt(data, eased)
        tried = [best]
        retried = self.model.n_starts == 1 and not best.solution.converged
        if limit is None:
            tried += each(partial(self._by_stages, data, start), range(1, self.model.n_starts + retried))
        best = tried[best_of([one.solution for one in tried], retried)]
        return best._replace(solution=without_errors(best.solution, self.model.uninformed(data))), tried

    def _by_stages(self, data: Data, start: Start, number: int) -> Report:
        """By way of any smoothed models, as no mode is found on a kink. A refit first does without.

        Starts that took the same stages would all end at one optimum, so they leave off at each in turn.
        """
        stages = self.model.smoothed_stages()
        stages = stages[: len(stages) - number % max(len(stages), 1)]
        if stages and isinstance(start, RefitOverrides) and start.is_blank():
            start = None
        if not stages or start is not None:
            direct = self.attempt(data, start, number)
            if not stages or direct.solution.converged:
                return direct
        given = np.array(self.layout.started) & (start is None)  # the user's starts choose among the optima
        for model in stages:
            found = Fitter(model, data, errors=False).attempt(data, start, number).solution
            if np.isfinite(found.objective):
                values = np.where(given, np.nan, self.layout.flatten(found.params))
                fixed = start.fixed if isinstance(start, RefitOverrides) else np.nan
                start, number = RefitOverrides.of(self.layout, values, fixed, hessian=found.information), 0
        return self.attempt(data, start, number)

    def _eased(self, data: Data, start: Start) -> RefitOverrides | None:
        """A start by way of fits in which an sd that the user has set near 0 falls to it by stages.

        Such an sd puts the mode in a narrow, curved valley, which Newton's steps cannot follow from afar.
        """
        space, layout = self.declared(data)[1], self.layout
        usual = Fitter(self.model.replace(parameters={}), data).declared(data)[1].start
        small = np.array(layout.logged) & (space.start < usual / _FAR_BELOW)
        if not small.any():
            return None
        overrides: Any = start if isinstance(start, RefitOverrides) else RefitOverrides.of(layout)
        ratio = np.where(small, space.start, 1.0) / np.where(small, usual, 1.0)
        for share in np.linspace(0.4, 0.9, 6):
            stage = overrides._replace(fixed=np.where(small, usual * ratio**share, overrides.fixed))
            found = layout.flatten(self.attempt(data, stage).solution.params)
            overrides = overrides._replace(start=np.where(small, np.nan, found))
        return overrides

    def expansion(self, data: Data, params: Any) -> tuple[np.ndarray, laplace.Mode | None]:
        """At these parameters: the objective's Hessian, and the mode of any effects with its derivatives."""
        exact = self.exact(data, params)
        problem, padding, _ = self._padded(exact)
        quadratic = on_host(self._minimise(problem, np.array(0))[1].quadratic)
        hessian = np.asarray(quadratic.hessian())[np.ix_(padding.slots, padding.slots)]
        return hessian, quadratic.mode and padding.mode(quadratic.mode, len(exact.joint.start))


def _only(solution: Solution, quantities: tuple[str, ...] | None) -> Solution:
    if quantities is None:
        return solution
    check_known("quantity", quantities, solution.se)
    return dataclasses.replace(
        solution,
        derived={name: value for name, value in solution.derived.items() if name in quantities},
        se={name: se for name, se in solution.se.items() if name in quantities or name in solution.params},
    )


def until_settled(
    model: Solved, data: Data, solve: Callable[[Solved], tuple[Solution, Extra]]
) -> tuple[Solved, Solution, Extra, bool]:
    """Fit again for as long as the model changes its weights. The last result says whether it stopped."""
    for rounds in range(_MOST_REWEIGHTINGS + 1):
        solution, extra = solve(model)
        reweighted = model.reweighted(solution.params, data) if solution.converged else None
        if reweighted is None or rounds == _MOST_REWEIGHTINGS:
            break
        model = reweighted
    return model, solution, extra, reweighted is None
