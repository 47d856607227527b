"""Refits of the state-space model of North Sea cod, for `batch.py`, and their cost at ten times the years.

python benchmarks/statespace.py

TMB starts each replicate at the parent's estimates and may use the parent's Hessian. Both programs give
standard errors for the parameters and for SSB in every year.
"""

import time
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import peers

import jaxassess as ja
from jaxassess.engine.batch.replicates import cores, row_of
from jaxassess.engine.solver.solve import layout_of
from jaxassess.engine.space import Layout
from jaxassess.studies.demos.statespace import example_stock

COD = Path(__file__).parents[2] / "shared/data/state-space/cod-northsea"


def free_values(layout: Layout, table: dict[str, np.ndarray], rows: int) -> np.ndarray:
    return np.hstack([np.reshape(table[name], (rows, -1)) for name, _ in layout.shapes])[:, layout.free]


def refits(fit: ja.Fit, batch: Any) -> peers.Timed:
    """The parameters on the solver's scale and then SSB, with their errors."""
    began = time.perf_counter()
    fits = ja.fit_batch(fit.model, batch, quantities=["ssb"])
    seconds, layout = time.perf_counter() - began, layout_of(fit.model, fit.data)
    values, errors = (free_values(layout, one, len(fits.status)) for one in (fits.params, fits.params_se))
    errors = errors / np.where(layout.free_logged, values, 1)
    values = np.log(values, out=values, where=layout.free_logged)
    return peers.Timed(np.hstack([values, fits.derived["ssb"]]), np.hstack([errors, fits.se["ssb"]]), seconds)


def tmb_job(fit: ja.Fit, batch: Any) -> dict[str, Any]:
    tables, layout = fit.model.prepare(fit.data), layout_of(fit.model, fit.data)
    design, (year, cell), names = tables.design, np.nonzero(tables.used), layout.names

    def places(name: str) -> np.ndarray:
        sharing = design.shared[name]
        first = next(i for i, element in enumerate(names) if element.startswith(f"{name}."))
        return np.where(sharing.served, first + sharing.matrix.argmax(-1), -1)

    parent = free_values(layout, fit.params, 1)
    observed = [fit.model.prepare(row_of(batch, row)).log_observed for row in range(len(batch.catch))]
    return {
        "observed": np.array(observed)[:, year, cell],
        "year": year,
        "age": design.covers.argmax(0)[cell],
        "season": np.array([-1.0 if fleet.place is None else fleet.time for fleet, _ in design.cells])[cell],
        "level": np.maximum(places("catchability")[cell], places("catch_scaling")[year, cell]),
        "error_sd": places("observation_sd")[cell],
        "f_sd": places("f_sd"),
        "process_sd": places("process_sd"),
        "m": tables.stock.natural_mortality,
        "spawning_weight": tables.spawning_weight,
        "starts": np.log(parent, out=parent, where=layout.free_logged),
        "hessian": fit._solution.information,
        "log_n": fit.params["log_numbers"],
        "log_f": fit.params["log_f"],
    }


def at_its_best(build: Path, job: dict[str, Any]) -> peers.TMB:
    ways = [peers.TMB(build, "statespace", *way) for way in product(peers.FRAMEWORKS, (False, True))]
    return max(ways, key=lambda way: way.run(job, cores(), "refit_states.R").rate)


def confirm(ours: peers.Timed, theirs: peers.Timed) -> None:
    """An sd on its way to 0 has no optimum for TMB, and no error for us, so such fits are passed over."""
    inside = np.flatnonzero(np.isfinite(ours.errors[: len(theirs.errors)]).all(1))
    same = peers.agrees(
        *(peers.Timed(side.estimates[inside], side.errors[inside], 1.0) for side in (ours, theirs))
    )[1]
    if not same.mean() >= 0.9:
        raise SystemExit(f"TMB confirms only {same.mean():.0%} of our fits, so no ratio is printed.")


def at_length(years: int) -> float:
    """Seconds a refit, on one core."""
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    fit = ja.fit(ja.StateSpace(), example_stock(years=years)[0])
    batch = ja.simulate(fit, 32)
    return min(refits(fit, batch).seconds for _ in range(2)) * cores() / 32


def main() -> None:
    print(peers.heading("years", "seconds a refit", "peak memory, GB"))
    for years in (35, 350):
        seconds, peak = peers.alone(at_length, years)
        print(peers.row(years, f"{seconds:.2f}", f"{peak:.2f}"))


if __name__ == "__main__":
    main()
