"""Time SPA against TMB and SciPy: the same fits, on the same data, from the same starts, on all cores.

python benchmarks/spa.py [--cod FOLDER] [--replicates N] [--rounds N] [--build FOLDER]
"""

import argparse
import platform
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import peers

import jaxassess as ja
from jaxassess.engine.replicates import cores, draw, seed_key
from jaxassess.models.spa.indices import observations
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.studies.cadigan_myers_stocks import stand_in

COD = Path(__file__).parents[2] / "shared/data/age/cod-northsea-sam"
LEAST_CONFIRMED = 0.99


def cases(cod: Path, replicates: int) -> Iterator[tuple[str, ja.SPA, ja.AgeData]]:
    for cv in (0.25, 1.0):
        batch, _ = draw(SurveyedStock(*stand_in("2J3KL"), cv, "gamma"), seed_key(1), range(replicates))
        yield f"SPA 10 x 15, CV {cv:g}", ja.SPA(errors="gamma", oldest="free"), batch
    if cod.exists():
        model = ja.SPA(errors="gamma")
        yield "North Sea cod ADAPT", model, ja.simulate(ja.fit(model, ja.read(cod)), replicates, seed=1)
    else:
        print(f"Cod is skipped: {cod} is absent. Give its folder with --cod.")


def as_job(model: ja.SPA, batch: ja.AgeData) -> peers.Job:
    tables = model.prepare(jax.tree.map(lambda leaf: leaf[0], batch))
    series, year = np.nonzero(tables.used)
    ages = np.array([one.ages[0] - tables.frame.ages[0] for one in tables.design.series])
    start = np.concatenate([parameter.start for parameter in model.declare(tables).values()])
    return peers.Job(
        adapt=not model.free,
        catches=np.asarray(tables.stock.catch[tables.window]),
        m=np.asarray(tables.stock.m[tables.window]),
        obs_series=series,
        obs_year=year,
        obs_age=ages[series],
        series_time=np.array([one.time for one in tables.design.series]),
        indices=observations(tables.design, batch.surveys, np)[0][:, series, year],
        starts=np.tile(np.log(start), (len(batch.catch), 1)),
    )


def run_ours(model: ja.SPA, batch: ja.AgeData) -> peers.Timed:
    began = time.perf_counter()
    fits = ja.fit_batch(model, batch)
    names = [name for name in ("survivors", "oldest_numbers") if name in fits.params]
    estimates, errors = (
        np.hstack([table[name] for name in names]) for table in (fits.params, fits.params_se)
    )
    return peers.Timed(np.log(estimates), errors / estimates, time.perf_counter() - began)


def agrees(ours: peers.Timed, peer: peers.Timed) -> tuple[np.ndarray, np.ndarray]:
    """Our converged fits, and whether the peer has each estimate and error to within 1% of the error."""
    estimates, errors = (values[: len(peer.errors)] for values in ours[:2])
    close = (np.abs(peer.log_estimates - estimates) < 0.01 * errors) & (
        np.abs(peer.errors / errors - 1) < 0.01
    )
    rows = np.flatnonzero(np.isfinite(errors).all(1))
    return rows, close.all(1)[rows]


def check(
    name: str, job: peers.Job, ours: peers.Timed, peer: peers.Timed, run: Callable[[peers.Job], peers.Timed]
) -> str:
    """Stop unless the peer confirms our estimates and errors.

    At CV 1 a data set can have several optima, and two programs can reach different ones from one start.
    So the peer is also started beside each of our optima, and must come back to it.
    """
    nudge = 0.01 * (-1) ** np.arange(job.starts.shape[1])
    confirmed = agrees(ours, run(replace(job, starts=ours.log_estimates + nudge)))[1].mean()
    if not confirmed >= LEAST_CONFIRMED:
        raise SystemExit(f"{name} confirms only {confirmed:.1%} of our optima, so no ratio is printed.")
    rows, same = agrees(ours, peer)
    gaps = [
        peers.objective(job, i, peer.log_estimates[i]) - peers.objective(job, i, ours.log_estimates[i])
        for i in rows[~same]
    ]
    lower, higher = (sum(sign * gap > 1e-4 for gap in gaps) / len(rows) for sign in (-1, 1))
    return (
        f"{name} confirms {confirmed:.1%} of {len(rows)} optima. From the common start it reaches the same "
        f"in {same.mean():.1%}, a better point in {lower:.1%} and a worse in {higher:.1%}."
    )


def compare(name: str, model: ja.SPA, batch: ja.AgeData, build: Path, rounds: int) -> tuple[str, str]:
    job, cold = as_job(model, batch), run_ours(model, batch)
    size = len(job.indices)
    options = [(framework, hessian) for framework in peers.FRAMEWORKS for hessian in (False, True)]
    pilots = [(peers.run_tmb(job, build, *o, min(size, 600), cores()).rate, o) for o in options * 3]
    best = max(pilots)[1]
    # The two take turns, so that a slow spell of the machine falls on both.
    turns = [
        (run_ours(model, batch), peers.run_tmb(job, build, *best, min(size, 2000), cores()))
        for _ in range(rounds)
    ]
    ours, tmb = (statistics.median(run.rate for run in side) for side in zip(*turns, strict=True))
    scipy = peers.run_scipy(job, min(size, 200), cores())
    checks = [
        check(
            "TMB",
            job,
            cold,
            turns[0][1],
            lambda job: peers.run_tmb(job, build, *best, min(size, 2000), cores()),
        ),
        check("SciPy", job, cold, scipy, lambda job: peers.run_scipy(job, min(size, 200), cores())),
    ]
    cells = [
        name,
        f"{ours:,.0f}",
        f"{tmb:,.0f} ({best[0]}{', Hessian steps' if best[1] else ''})",
        f"{ours / tmb:.1f}",
        f"{scipy.rate:,.1f}",
        f"{ours / scipy.rate:,.0f}",
        f"{np.isfinite(cold.errors).all(1).mean():.1%}",
        f"{max(cold.seconds - size / ours, 0):.1f}",
    ]
    return f"| {' | '.join(cells)} |", f"{name}: {' '.join(checks)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cod", type=Path, default=COD, help="SAM's North Sea cod files")
    parser.add_argument("--replicates", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's build between runs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        build = arguments.build or Path(scratch)
        build.mkdir(parents=True, exist_ok=True)
        seconds = peers.compile_tmb(build)
        print(
            f"{platform.machine()}, {cores()} cores, JAX {jax.__version__}. Rates are fits a second, with "
            "standard errors."
        )
        print(
            "TMB compiled in",
            ", ".join(f"{s:.0f} s ({name})" for name, s in seconds.items()) or "an earlier run",
        )
        print("\n| work | jaxassess | TMB | ratio | SciPy | ratio | converged | our compile, s |")
        print("|---" * 8 + "|")
        checks = []
        for case in cases(arguments.cod, arguments.replicates):
            row, checked = compare(*case, build, arguments.rounds)
            print(row, flush=True)
            checks.append(checked)
        print("", *checks, sep="\n")


if __name__ == "__main__":
    main()
