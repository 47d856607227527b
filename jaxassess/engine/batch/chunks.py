"""The tuned path: a batch is cut into chunks of one compiled shape, which run on all cores."""

import itertools
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Int

from jaxassess.engine.arrays import stacked
from jaxassess.engine.batch.lanes import fit_chunk
from jaxassess.engine.batch.pilot import after_pilots
from jaxassess.engine.batch.plan import FEW, Plan, platform_for
from jaxassess.engine.batch.replicates import (
    batch_size,
    cores,
    on_all_cores,
    row_of,
    rows_of,
    split_shared,
    store_rows,
    with_views,
)
from jaxassess.engine.compile.compiled import compiled, warn_of_the_optimiser
from jaxassess.engine.compile.options import computing_on, device, devices
from jaxassess.engine.protocol import Estimable, for_programs, has
from jaxassess.engine.solution import Solution, Status, improves
from jaxassess.engine.solver.drive import Fitter, until_settled
from jaxassess.engine.solver.kernels import stamp_of_fit
from jaxassess.engine.solver.solve import layout_of
from jaxassess.engine.solver.starts import RefitOverrides, Start
from jaxassess.engine.types import Data
from jaxassess.errors import AssessmentWarning, InputError

Progress = Callable[[int], object]  # called with the number of fits just finished


class _Asked(NamedTuple):
    quantities: tuple[str, ...] | None
    at_optimum: bool
    errors: bool
    information: bool  # the Hessians, which only a few fits may keep

    def kept(self, solution: Solution) -> Solution:
        return replace(
            solution, covariance=None, information=solution.information if self.information else None
        )


def _fit_chunks(
    model: Estimable,
    shared: Any,
    varying: Any,
    counts: Int[Array, " device"],
    limit: Array,
    attempt: Array,
    quantities: tuple[str, ...] | None,
    width: int,
    errors: bool,
) -> Solution:
    """A chunk on each device."""
    wide = device().platform != "cpu"
    common, static = eqx.partition((model, shared, limit, attempt), eqx.is_array)

    def on_device(common: Any, varying: Any, count: Int[Array, " 1"]) -> Solution:
        model, shared, limit, attempt = eqx.combine(common, static)
        return fit_chunk(model, shared, varying, count[0], limit, attempt, quantities, width, wide, errors)

    if len(counts) == 1:
        return on_device(common, varying, counts)
    mesh, rows = Mesh(np.array(devices()), "replicate"), PartitionSpec("replicate")
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(PartitionSpec(), rows, rows), out_specs=rows, check_vma=False
    )
    return sharded(common, varying, counts)


def plan_for(model: Estimable, batch: Data, fits: int | None = None, may_grow: bool = False) -> Plan:
    """For this batch alone, or for so many `fits` of its kind in all."""
    fits = fits or batch_size(batch)
    plan = Plan.choose(model, platform_for(model, fits), None, None, None)

    def has_random() -> bool:
        return layout_of(model, row_of(batch, 0)).has_random

    if not plan.sized:
        return plan.for_work(model, fits, has_random).for_batch(fits)
    # Such a run is often made longer, so it takes the batch's own program as soon as it has a few fits.
    fits *= model.lanes() if may_grow and fits >= FEW else 1
    return plan.for_work(model, fits, has_random)


def solve_batch(
    model: Estimable,
    batch: Data,
    quantities: tuple[str, ...] | None = (),
    *,
    start: Start = None,
    at_optimum: bool = False,
    share: bool | Literal["views"] = True,
    plan: Plan | None = None,
    progress: Progress | None = None,
    reweight: bool = True,
    errors: bool = True,
    pilot: bool = False,
    specialise: bool = True,
) -> Solution:
    """Fit every replicate as `ja.fit` would. The result holds NumPy arrays.

    `start` holds each replicate's own, for any parameters. `at_optimum`, this only reports `quantities`
    there. Without `share`, leaves that all replicates have in common are not told apart, so one compilation
    serves any batch of these shapes. With "views", only broadcast leaves are. Without `errors`, they may be
    left out where that saves time. With a `pilot`, the fits start from what the first two found.
    """
    model = model.specialised(batch) if specialise else model
    plan = plan or plan_for(model, batch)
    reweight = reweight and has(model, Estimable.reweighted) and not at_optimum
    on_host, threads = plan.one_by_one or reweight, plan.threads if plan.platform == "cpu" else cores()
    fitter = cache(lambda: Fitter(model, row_of(batch, 0), quantities, plan.optimise and on_host, errors))
    hessians = start.hessian if isinstance(start, RefitOverrides) else None
    exact = errors or hessians is None or not (np.isfinite(hessians).all() and fitter().layout.has_random)
    if pilot and share is True:  # so that any part of the batch takes the program of the whole
        (batch, start), share = with_views((batch, start)), "views"

    def solve(batch: Data, start: Start, counted: bool = True, few: bool = False) -> Solution:
        told, asked = progress if counted else None, _Asked(quantities, at_optimum, exact, few)
        if on_host or (few and plan.platform != "cpu"):
            return _one_by_one(fitter(), batch, start, asked, reweight, threads, told)
        with computing_on(plan.platform):
            fits = _in_lanes(model, batch, asked, start, share, plan, told)
        # The host has more ways to a mode, and the exact Hessian that these lanes may lack.
        if len(left := np.flatnonzero(fits.status == Status.NO_MODE if exact else ~fits.converged)):
            some, own = rows_of((batch, start), left)
            store_rows(fits, left, _one_by_one(fitter(), some, own, asked, False, cores(), None))
        if errors and has(model, Estimable.uninformed):
            for row in range(batch_size(batch)):
                for name in model.uninformed(row_of(batch, row)):
                    fits.se[name][row] = np.nan
        return fits

    if pilot and not isinstance(start, RefitOverrides):
        return after_pilots(fitter(), batch, start, solve)
    return solve(batch, start)


def _one_by_one(
    fitter: Fitter, batch: Data, start: Start, asked: _Asked, reweight: bool, threads: int, progress: Any
) -> Solution:
    def fit(row: int) -> tuple[Solution, bool]:
        data, given = row_of((batch, start), row)

        def solve(model: Estimable) -> tuple[Solution, None]:
            own = fitter if model is fitter.model else Fitter(model, data, fitter.quantities, fitter.optimise)
            return own.attempts(data, given, limit=0 if asked.at_optimum else None)[0].solution, None

        _, solution, _, settled = (
            until_settled(fitter.model, data, solve) if reweight else (0, *solve(fitter.model), True)
        )
        return asked.kept(solution), settled

    found = []
    for one in on_all_cores(fit, range(batch_size(batch)), threads):
        found.append(one)
        if progress:
            progress(1)
    if unsettled := sum(not settled for _, settled in found):
        note = f"the weights of the data sets did not settle in {unsettled} of {len(found)} replicates."
        warnings.warn(f"{note} Give them yourself, in place of reweighting.", AssessmentWarning, stacklevel=4)
    return stacked(solution for solution, _ in found)


def _in_lanes(
    model: Estimable,
    batch: Data,
    asked: _Asked,
    start: Start,
    share: bool | Literal["views"],
    plan: Plan,
    progress: Progress | None,
) -> Solution:
    size, done = batch_size(batch), 0
    shared, varying = split_shared((batch, start), by_value=share is True) if share else (None, None)
    if not jax.tree.leaves(varying):
        varying = jax.tree.map(np.asarray, (batch, start))
        shared = jax.tree.map(lambda _: None, varying)
    shared = jax.device_put(shared)
    if not plan.sized:
        plan = plan.for_batch(size)

    def count(fits: int) -> None:
        """Those that are fitted again with less memory are not counted twice."""
        nonlocal done
        if progress and fits > done:
            progress(fits - done)
        done = max(done, fits)

    while True:
        try:
            return _solve_as_planned(model, shared, varying, asked, plan, count)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
            if plan.chunk == 1:
                raise InputError(
                    "even one fit does not fit in this device's memory. Fit it on a larger one, or on the "
                    "CPU with JAX_PLATFORMS=cpu."
                ) from None
            plan = plan.narrowed()


def _solve_as_planned(
    model: Estimable,
    shared: Any,
    varying: Any,
    asked: _Asked,
    plan: Plan,
    count: Progress,
) -> Solution:
    """`count` is told the number of fits so far."""
    quantities, at_optimum, errors, _ = asked
    size, limit = batch_size(varying), np.array(0 if at_optimum else model.max_iterations)
    plain = for_programs(model, 3 if model.n_starts > 2 else 1)
    first = eqx.combine(row_of(varying, 0), shared)
    stamp, lock = stamp_of_fit(plain, first[0]), threading.Lock()
    results: Any = None

    def arguments(rows: Int[np.ndarray, " part"], attempt: int) -> tuple[Any, tuple[Any, ...]]:
        counts = np.array([len(part) for part in np.array_split(rows, plan.devices)])
        used = (np.arange(plan.chunk) < counts[:, None]).ravel()
        padded = np.full(len(used), rows[-1])
        padded[used] = rows
        chunks = jax.tree.map(lambda leaf: leaf[padded], varying)
        options = limit, np.array(attempt), quantities, plan.lanes, errors
        return used, (plain, shared, chunks, counts, *options)

    def run(rows: Int[np.ndarray, " part"], attempt: int) -> Solution:
        used, given = arguments(rows, attempt)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[used], asked.kept(bound(*given)))

    def check() -> bool | None:
        return Fitter(model, first[0], quantities, stamp=stamp).confirms(
            run(np.zeros(plan.lanes, int), 0), first[1]
        )

    example = arguments(np.arange(1), 0)[1]
    bound = compiled(_fit_chunks, plan.optimise, checked=False).bound(*example, stamped=stamp)
    if plan.optimise and device().platform == "cpu" and not bound.is_sound(check):
        warn_of_the_optimiser()
        bound = compiled(_fit_chunks, False, checked=False).bound(*example, stamped=stamp)

    def fit_part(rows: Int[np.ndarray, " part"]) -> int:
        nonlocal results
        part = run(rows, attempt=0)
        with lock:
            if results is None:
                results = jax.tree.map(lambda leaf: np.empty((size, *leaf.shape[1:]), leaf.dtype), part)
        store_rows(results, rows, part)
        for attempt in range(1, 1 if at_optimum else model.n_starts):
            try_again(rows, attempt)
        return len(rows)

    def try_again(rows: Int[np.ndarray, " part"], attempt: int = 1) -> None:
        second = run(rows, attempt)
        wins = improves(rows_of(results, rows), second, retry=model.n_starts == 1)
        store_rows(results, rows[wins], rows_of(second, wins))

    for finished in itertools.accumulate(on_all_cores(fit_part, plan.cut(np.arange(size)), plan.threads)):
        count(finished)
    failed = np.flatnonzero(~results.converged)
    if len(failed) and model.n_starts == 1 and errors and not at_optimum:
        list(on_all_cores(try_again, plan.cut(failed), plan.threads))
    return results
