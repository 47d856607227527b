"""Refits of the state-space model of North Sea cod against TMB, and their cost at ten times the years.

python benchmarks/statespace.py [--build FOLDER] [--replicates N]

Both programs start each replicate at the parent's estimates, may use the parent's Hessian, and give standard
errors for the parameters and for SSB in every year.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
import peers

import jaxassess as ja
from jaxassess.diagnostics.refit import Refitter
from jaxassess.engine.batch.replicates import cores
from jaxassess.engine.solution import Solution
from jaxassess.studies.demos.statespace import example_stock

COD = Path(__file__).parents[2] / "shared/data/state-space/cod-northsea"


def refits(fit: ja.Fit, replicates: int) -> tuple[Refitter, Any, Callable[[], tuple[Solution, float]]]:
    """As an assessment makes them. They are compiled by the time that this returns."""
    refitter = Refitter(fit.model, fit.data, fit._solution)
    batch, refitter.planned = refitter.simulated(replicates, 0), 500
    refitter.run(jax.tree.map(lambda leaf: leaf[:1], batch), refitter.warm_start())

    def run() -> tuple[Solution, float]:
        began = time.perf_counter()
        return refitter.run(batch, refitter.warm_start()), time.perf_counter() - began

    return refitter, batch, run


def on_solver_scale(refitter: Refitter, fits: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The parameters and then SSB, and their errors."""
    layout = refitter.layout
    values, errors = (
        np.hstack([np.reshape(table[name], (len(fits.status), -1)) for name, _ in layout.shapes])[
            :, layout.free
        ]
        for table in (fits.params, fits.se)
    )
    errors = errors / np.where(layout.free_logged, values, 1)
    values = np.log(values, out=values, where=layout.free_logged)
    return np.hstack([values, fits.derived["ssb"]]), np.hstack([errors, fits.se["ssb"]])


def tmb_job(fit: ja.Fit, refitter: Refitter, batch: Any) -> dict[str, Any]:
    tables = eqx.filter_jit(fit.model.prepare)(fit.data)
    design, (year, cell), names = tables.design, np.nonzero(tables.used), refitter.layout.names

    def places(name: str) -> np.ndarray:
        sharing = design.shared[name]
        first = next(i for i, element in enumerate(names) if element.startswith(f"{name}."))
        return np.where(sharing.served, first + sharing.matrix.argmax(-1), -1)

    parent = on_solver_scale(refitter, jax.tree.map(lambda leaf: np.asarray(leaf)[None], fit._solution))[0]
    return {
        "observed": np.asarray(eqx.filter_jit(eqx.filter_vmap(fit.model.prepare))(batch).log_observed)[
            :, year, cell
        ],
        "year": year,
        "age": design.covers.argmax(0)[cell],
        "season": np.array([-1.0 if fleet.place is None else fleet.time for fleet, _ in design.cells])[cell],
        "level": np.maximum(places("catchability")[cell], places("catch_scaling")[year, cell]),
        "error_sd": places("observation_sd")[cell],
        "f_sd": places("f_sd"),
        "process_sd": places("process_sd"),
        "m": tables.stock.natural_mortality,
        "spawning_weight": tables.spawning_weight,
        "starts": parent[:, : fit.n_parameters],
        "hessian": fit._solution.information,
        "log_n": fit.params["log_numbers"],
        "log_f": fit.params["log_f"],
    }


def against_tmb(build: Path, replicates: int) -> str:
    fit = ja.fit(ja.StateSpace(), ja.read(COD))
    refitter, batch, run = refits(fit, replicates)
    job, fits = tmb_job(fit, refitter, batch), run()[0]
    ours = peers.Timed(*on_solver_scale(refitter, fits), 1.0)

    def tmb(framework: str, scaled: bool, count: int) -> peers.Timed:
        return peers.TMB(build, "statespace", framework, scaled).run(job, count, "refit_states.R")

    best = max(product(peers.FRAMEWORKS, (False, True)), key=lambda way: tmb(*way, cores()).rate)
    count = max(replicates // 5, 1)
    rate, theirs, found = peers.in_turns(
        lambda: ours._replace(seconds=run()[1]), lambda: tmb(*best, count), 3
    )
    # An sd on its way to 0 has no optimum for TMB, and no error for us.
    inside = np.isfinite(ours.errors[:count]).all(1)
    same = peers.agrees(
        *(peers.Timed(*(part[:count][inside] for part in side[:2]), 1.0) for side in (ours, found))
    )[1]
    if same.mean() < 0.9:
        raise SystemExit(f"TMB confirms only {same.mean():.0%} of our fits, so no ratio is printed.")
    figures = (
        f"{rate:.1f}",
        f"{theirs:.2f}",
        f"{rate / theirs:.1f}",
        f"{fits.converged.sum()} of {replicates}",
    )
    return (
        f"{peers.heading('refits a second', 'TMB at its best', 'ratio', 'converged')}\n"
        f"{peers.row(*figures)}\n\nTMB used {best[0]}{', on the scale of the Hessian' * best[1]}. It gave "
        f"the same estimates and errors, to 1% of an error, in {same.sum()} of the {inside.sum()} "
        "replicates that it ran and that had nothing on a bound."
    )


def at_length(years: int) -> float:
    """Seconds a refit, on one core."""
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    fit = ja.fit(ja.StateSpace(), example_stock(years=years)[0])
    count = 4 * cores()
    return refits(fit, count)[2]()[1] * cores() / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's builds between runs")
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--years", action="store_true", help="compare 35 years with 350, in place of TMB")
    arguments = parser.parse_args()
    if arguments.years:
        print(peers.heading("years", "seconds a refit", "peak memory, GB"))
        for years in (35, 350):
            seconds, peak = peers.alone(at_length, years)
            print(peers.row(years, f"{seconds:.2f}", f"{peak:.2f}"))
        return
    with tempfile.TemporaryDirectory() as spare:
        peers.compile_tmb(build := arguments.build or Path(spare), "statespace")
        text, peak = peers.alone(against_tmb, build, arguments.replicates)
    print(f"{text} Our peak memory was {peak:.1f} GB.")


if __name__ == "__main__":
    main()
