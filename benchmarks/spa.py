"""Time SPA against TMB and SciPy: the same fits, on the same data, from the same starts, on all cores.

python benchmarks/spa.py [--cod FOLDER] [--replicates N] [--rounds N] [--build FOLDER]
"""

import argparse
import platform
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import peers

import jaxassess as ja
from jaxassess.engine.replicates import cores, draw, seed_key
from jaxassess.models.spa.series import observations
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.studies.cadigan_myers_stocks import stand_in

COD = Path(__file__).parents[2] / "shared/data/age/cod-northsea-sam"
LEAST_AGREEMENT = 0.98  # at CV 1 a few replicates have two optima, or one too flat for a peer's stopping rule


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
    return peers.Job(
        adapt=not model.free,
        catches=np.asarray(tables.stock.catch[tables.window]),
        m=np.asarray(tables.stock.m[tables.window]),
        obs_series=series,
        obs_year=year,
        obs_age=ages[series],
        series_time=np.array([one.time for one in tables.design.series]),
        indices=observations(tables.design, batch.surveys, np)[0][:, series, year],
        start=np.log(np.concatenate([parameter.start for parameter in model.declare(tables).values()])),
    )


def run_ours(model: ja.SPA, batch: ja.AgeData) -> peers.Timed:
    began = time.perf_counter()
    fits = ja.fit_batch(model, batch)
    names = [name for name in ("survivors", "oldest_numbers") if name in fits.params]
    estimates, errors = (
        np.hstack([table[name] for name in names]) for table in (fits.params, fits.params_se)
    )
    return peers.Timed(np.log(estimates), errors / estimates, time.perf_counter() - began)


def agreement(ours: peers.Timed, peer: peers.Timed, name: str) -> float:
    """Among our converged fits, the share with estimates within 1% of an error, and errors within 1%."""
    estimates, errors = (values[: len(peer.errors)] for values in ours[:2])
    same = (np.abs(peer.log_estimates - estimates) < 0.01 * errors) & (
        np.abs(peer.errors / errors - 1) < 0.01
    )
    share = same.all(1)[np.isfinite(errors).all(1)].mean()
    if not share >= LEAST_AGREEMENT:
        raise SystemExit(
            f"{name} agrees with jaxassess on only {share:.1%} of the fits, so no ratio is printed."
        )
    return share


def compare(name: str, model: ja.SPA, batch: ja.AgeData, build: Path, rounds: int) -> str:
    job, cold = as_job(model, batch), run_ours(model, batch)
    size = len(job.indices)
    options = [(framework, hessian) for framework in peers.FRAMEWORKS for hessian in (False, True)]
    best = max(options, key=lambda option: peers.run_tmb(job, build, *option, min(size, 600), cores()).rate)
    # The two take turns, so that a slow spell of the machine falls on both.
    turns = [
        (run_ours(model, batch), peers.run_tmb(job, build, *best, min(size, 2000), cores()))
        for _ in range(rounds)
    ]
    ours, tmb = (statistics.median(run.rate for run in side) for side in zip(*turns, strict=True))
    scipy = peers.run_scipy(job, min(size, 200), cores())
    shares = agreement(cold, turns[0][1], "TMB"), agreement(cold, scipy, "SciPy")
    cells = [
        name,
        f"{ours:,.0f}",
        f"{tmb:,.0f} ({best[0]}{', Hessian steps' if best[1] else ''})",
        f"{ours / tmb:.1f}",
        f"{scipy.rate:,.1f}",
        f"{ours / scipy.rate:,.0f}",
        f"{np.isfinite(cold.errors).all(1).mean():.1%}",
        f"{shares[0]:.1%}, {shares[1]:.1%}",
        f"{max(cold.seconds - size / ours, 0):.1f}",
    ]
    return f"| {' | '.join(cells)} |"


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
            f"{platform.machine()}, {cores()} cores, JAX {jax.__version__}. Rates are fits a second, with standard errors."
        )
        print(
            "TMB compiled in",
            ", ".join(f"{s:.0f} s ({name})" for name, s in seconds.items()) or "an earlier run",
        )
        print(
            "\n| work | jaxassess | TMB | ratio | SciPy | ratio | converged | agree: TMB, SciPy | our compile, s |"
        )
        print("|---" * 9 + "|")
        for case in cases(arguments.cod, arguments.replicates):
            print(compare(*case, build, arguments.rounds), flush=True)


if __name__ == "__main__":
    main()
