"""Time each model's fits against TMB and other solvers: the same data and starts, on all cores.

python benchmarks/fits.py [--only spa|casa|integrated]... [--rounds N] [--build FOLDER]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import arithmetic
import casa
import equinox as eqx
import integrated
import jax
import numpy as np
import peers
import spa
from ours import Case

import jaxassess as ja
from jaxassess.engine.problem import problem_of
from jaxassess.engine.solution import conclude
from jaxassess.engine.solver import solvers

CASES = {"spa": spa.cases, "casa": casa.cases, "integrated": integrated.cases}
Row = dict[str, Any]


def against_peers(case: Case, template: str, build: Path, rounds: int) -> tuple[Row, list[str]]:
    """The rates, and what the peers made of our optima."""
    work, job, cold = case.work, case.job, case.work.run()
    best = peers.TMB.at_its_best(build, template, job, max(4, case.for_tmb // 6))

    def tmb_from(starts: np.ndarray) -> peers.Timed:  # without the Hessian, nlminb can stop short on a ridge
        return best._replace(hessian_steps=True).run(job | {"starts": starts}, case.for_tmb)

    def scipy_from(starts: np.ndarray) -> peers.Timed:
        return peers.in_processes(partial(case.scipy_fit, job | {"starts": starts}), case.for_scipy)

    ours, tmb, fits = peers.in_turns(work.run, partial(best.run, job, case.for_tmb), rounds)
    checks = [peers.check(f"TMB ({best})", cold, fits, tmb_from, work.objective, case.same_errors)]
    row = {"ours": ours, "TMB": tmb, "compile": max(cold.seconds - len(cold.errors) / ours, 0)}
    if case.scipy_fit:
        fits = scipy_from(job["starts"])
        row["SciPy"] = fits.rate
        checks.append(peers.check("SciPy", cold, fits, scipy_from, work.objective, case.scipy_has_hessian))
    return row | {"converged": np.isfinite(cold.errors).any(1).mean()}, checks


def _rate(run: Callable[[], Any], fits: int) -> float:
    run()
    began = time.perf_counter()
    jax.block_until_ready(run())
    return fits / (time.perf_counter() - began)


def other_ways(case: Case) -> Row:
    """Our own objective by one wide `vmap` and by jaxopt, and the arithmetic in a fit."""
    work, wide = case.work, case.for_vmap
    batch, start = jax.tree.map(lambda leaf: leaf[:wide], (work.batch, work.start))

    @eqx.filter_jit
    @eqx.filter_vmap
    def plain(data: Any, start: Any) -> Any:
        problem = problem_of(work.model, data, start)
        state = solvers.minimise(problem, limit := np.array(work.model.max_iterations))
        return conclude(problem, state, limit, ()).se

    iterations = ja.fit_batch(work.model, work.batch, start=work.start).iterations.mean()
    row = {"vmap": _rate(partial(plain, batch, start), wide)}
    if case.least_squares:
        few = wide // 4
        batch, start = jax.tree.map(lambda leaf: leaf[:few], (batch, start))
        marquardt = partial(ja.fit_batch, work.model, batch, start=start, solver="marquardt", lanes=1)
        row["jaxopt"] = _rate(lambda: marquardt().objective, few)
    return row | {
        "operations": arithmetic.operations(eqx.filter_jit(problem_of)(work.model, work.data(0)), iterations)
    }


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def show(rows: dict[str, Row], peak: float) -> None:
    print(peers.heading("fits a second", "jaxassess", "TMB", "ratio", "converged", "our compile, s"))
    for name, row in rows.items():
        rates = map(_number, (row["ours"], row["TMB"], row["ours"] / row["TMB"]))
        print(peers.row(name, *rates, f"{row['converged']:.1%}", f"{row['compile']:.0f}"))
    others = {"SciPy": "SciPy", "vmap": "one wide `vmap`", "jaxopt": "jaxopt's Marquardt"}
    print(
        f"\n{peers.heading('times as fast as', *others.values(), 'operations a fit', 'share of the limit')}"
    )
    for name, row in rows.items():
        if "vmap" not in row:
            continue
        ratios = (_number(row["ours"] / row[key] if key in row else None) for key in others)
        print(
            peers.row(
                name, *ratios, f"{row['operations']:.1e}", f"{row['operations'] * row['ours'] / peak:.0%}"
            )
        )
    print(f"\nThe limit is {peak / 1e9:.0f} billion operations a second.\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=CASES)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's builds between runs")
    arguments, rows, notes = parser.parse_args(), {}, []
    with tempfile.TemporaryDirectory() as scratch:
        for template in arguments.only or CASES:
            peers.compile_tmb(build := arguments.build or Path(scratch), template)
            for case in CASES[template]():
                row, checks = against_peers(case, template, build, arguments.rounds)
                rows[case.name] = row | (other_ways(case) if case.for_vmap else {})
                notes.append(f"- {case.name}. {' '.join([*checks, case.note]).strip()}")
                print(notes[-1], rows[case.name], file=sys.stderr)
    show(rows, arithmetic.peak())
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
