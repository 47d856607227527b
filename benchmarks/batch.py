"""Refits and closed loops of North Sea cod, through public calls, against TMB on the same cores.

python benchmarks/batch.py [--only spa|statespace]... [--rounds N] [--build FOLDER]

The two programs take turns, and each round gives one ratio. Compilation is left out. A closed loop's time
holds its draws, simulation, forecasts and summary, but TMB's is that of bare refits of cod's own years.
"""

import argparse
import resource
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peers
import spa
import statespace
from ours import Work

import jaxassess as ja

RULE = {"btrigger": 150_000, "blim": 107_000, "recruitment_years": [1998, 2014], "years": 20}
POWERS = {name: {"power": [1, 1]} for name in ("IBTS_Q1_gam", "IBTS_Q3_gam")}
OTHER_SETTINGS: dict[str, dict[str, Any]] = {
    "Baranov": {"catch_equation": "baranov"},
    "a dispersion a fleet": {"dispersion": "fleet"},
    "both, Heinke and powers": {
        "catch_equation": "baranov",
        "dispersion": "fleet",
        "oldest": "heinke",
        "surveys": POWERS,
    },
    "Heinke, a dispersion a fleet": {"oldest": "heinke", "dispersion": "fleet"},
}


class Rate(NamedTuple):
    per_second: float
    converged: float


Row = tuple[str, Callable[[], Rate], Callable[[], peers.Timed]]


def of_fits(run: Callable[[], peers.Timed]) -> Rate:
    fits = run()
    return Rate(fits.rate, np.isfinite(fits.errors).any(1).mean())


def of_loop(fit: ja.Fit, **settings: Any) -> Rate:
    began = time.perf_counter()
    result = ja.run_strategy(fit, seed=1, **RULE, **settings)
    return Rate(result.fits / (time.perf_counter() - began), result.status_counts["converged"] / result.fits)


def spa_refits(build: Path, fit: ja.Fit, ours: int, theirs: int) -> tuple[Any, Any]:
    work = Work(fit.model, ja.simulate(fit, ours, seed=1))
    job = vars(spa.as_job(work))
    best = peers.TMB.at_its_best(build, "spa", job, theirs // 6)

    def from_starts(starts: np.ndarray) -> peers.Timed:
        return best._replace(hessian_steps=True).run(job | {"starts": starts}, theirs)

    peers.check("TMB", work.run(), best.run(job, theirs), from_starts, work.objective)
    return partial(of_fits, work.run), partial(best.run, job, theirs)


def with_spa(build: Path) -> Iterator[Row]:
    cod = ja.read(spa.COD)
    fit = ja.fit(ja.SPA(errors="gamma", intervals="normal"), cod)
    ours, default = spa_refits(build, fit, 20_480, 1200)
    yield "SPA refits", ours, default
    for name, settings in OTHER_SETTINGS.items():
        ours, theirs = spa_refits(build, ja.fit(ja.SPA(**settings, intervals="normal"), cod), 8192, 300)
        yield f"SPA refits: {name}", ours, theirs
    yield "the same, against TMB's first row", ours, default
    loop = partial(of_loop, ja.fit(ja.SPA(errors="gamma"), cod), ftarget=np.linspace(0.2, 0.65, 10).tolist())
    loop(replicates=1000)
    yield (
        "closed loop with SPA: 10 rules, 1,000 replicates, 20 years",
        partial(loop, replicates=1000),
        default,
    )


def with_state_space(build: Path) -> Iterator[Row]:
    fit = ja.fit(ja.StateSpace(), ja.read(statespace.COD))
    batch = ja.simulate(fit, 100, seed=1)
    job, ours = statespace.tmb_job(fit, batch), partial(statespace.refits, fit, batch)
    theirs = partial(statespace.at_its_best(build, job).run, job, 12, "refit_states.R")
    statespace.confirm(ours(), theirs())
    yield "state-space refits, with errors for SSB", partial(of_fits, ours), theirs
    loop = partial(of_loop, fit, ftarget=0.35, replicates=48)
    loop()
    yield "closed loop with the state-space model: 48 replicates, 20 years", loop, theirs


PARTS = {"spa": with_spa, "statespace": with_state_space}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's builds between runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    print(
        peers.heading("North Sea cod, fits a second", "jaxassess", "TMB", "ratio", "its range", "converged")
    )
    with tempfile.TemporaryDirectory() as spare:
        for part in arguments.only or PARTS:
            peers.compile_tmb(build := arguments.build or Path(spare), part)
            for name, ours, theirs in PARTS[part](build):
                turns = [(*ours(), theirs().rate) for _ in range(arguments.rounds)]
                own, converged, peer = np.transpose(turns)
                rates, ratios = (
                    (f"{np.median(one):,.{int(one.min() < 100)}f}" for one in (own, peer)),
                    own / peer,
                )
                spread = f"{statistics.median(ratios):.1f}", f"{ratios.min():.1f} to {ratios.max():.1f}"
                print(peers.row(name, *rates, *spread, f"{converged.min():.1%}"), flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"\nEach figure is the median of {arguments.rounds} rounds. Our peak memory was {peak:.1f} GB.")


if __name__ == "__main__":
    main()
