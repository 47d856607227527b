"""Time SPA against TMB and SciPy: the same fits, on the same data, from the same starts, on all cores.

python benchmarks/spa.py [--cod FOLDER] [--replicates N] [--rounds N] [--build FOLDER]
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import peers
import spa_peer

import jaxassess as ja
from jaxassess.engine.replicates import draw, seed_key
from jaxassess.models.spa.indices import observations
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.studies.cadigan_myers_stocks import stand_in

COD = Path(__file__).parents[2] / "shared/data/age/cod-northsea-sam"


def cases(cod: Path, replicates: int) -> Iterator[tuple[str, ja.SPA, ja.AgeData]]:
    for cv in (0.25, 1.0):
        batch, _ = draw(SurveyedStock(*stand_in("2J3KL"), cv, "gamma"), seed_key(1), range(replicates))
        yield f"SPA 10 x 15, CV {cv:g}", ja.SPA(errors="gamma", oldest="free"), batch
    if cod.exists():
        model = ja.SPA(errors="gamma")
        yield "North Sea cod ADAPT", model, ja.simulate(ja.fit(model, ja.read(cod)), replicates, seed=1)
    else:
        print(f"Cod is skipped: {cod} is absent. Give its folder with --cod.")


def as_job(model: ja.SPA, batch: ja.AgeData) -> spa_peer.Job:
    tables = model.prepare(jax.tree.map(lambda leaf: leaf[0], batch))
    series, year = np.nonzero(tables.used)
    ages = np.array([one.ages[0] - tables.frame.ages[0] for one in tables.design.series])
    start = np.concatenate([parameter.start for parameter in model.declare(tables).values()])
    return spa_peer.Job(
        adapt=not model.free,
        catches=np.asarray(tables.stock.catch[tables.window]),
        m=np.asarray(tables.stock.m[tables.window]),
        obs_series=series,
        obs_year=year,
        obs_age=ages[series],
        series_time=np.array([one.time for one in tables.design.series]),
        observed=observations(tables.design, batch.surveys, np)[0][:, series, year],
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


def compare(name: str, model: ja.SPA, batch: ja.AgeData, build: Path, rounds: int) -> tuple[str, str]:
    job, cold = as_job(model, batch), run_ours(model, batch)
    size = len(job.observed)
    best = peers.TMB.at_its_best(build, "spa", vars(job), min(size, 600))
    runs = {
        "TMB": lambda starts: best.run(vars(job) | {"starts": starts}, min(size, 2000)),
        "SciPy": lambda starts: peers.in_processes(
            partial(spa_peer.scipy_fit, replace(job, starts=starts)), min(size, 200)
        ),
    }
    ours, tmb, tmb_fits = peers.in_turns(
        partial(run_ours, model, batch), partial(runs["TMB"], job.starts), rounds
    )
    scipy = runs["SciPy"](job.starts)
    checks = [
        peers.check(peer, cold, fits, runs[peer], partial(spa_peer.objective, job))
        for peer, fits in (("TMB", tmb_fits), ("SciPy", scipy))
    ]
    row = peers.row(
        name,
        f"{ours:,.0f}",
        f"{tmb:,.0f} ({best})",
        f"{ours / tmb:.1f}",
        f"{scipy.rate:,.1f}",
        f"{ours / scipy.rate:,.0f}",
        f"{np.isfinite(cold.errors).all(1).mean():.1%}",
        f"{max(cold.seconds - size / ours, 0):.1f}",
    )
    return row, f"{name}: {' '.join(checks)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cod", type=Path, default=COD, help="SAM's North Sea cod files")
    with peers.command_line(parser, "spa", 20_000) as arguments:
        print(
            peers.heading(
                "work", "jaxassess", "TMB", "ratio", "SciPy", "ratio", "converged", "our compile, s"
            )
        )
        checks = []
        for case in cases(arguments.cod, arguments.replicates):
            row, checked = compare(*case, arguments.build, arguments.rounds)
            print(row, flush=True)
            checks.append(checked)
        print("", *checks, sep="\n")


if __name__ == "__main__":
    main()
