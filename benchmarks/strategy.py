"""Time the stochastic reference points and the closed loop, on North Sea saithe and cod.

python benchmarks/strategy.py [--only scan|spa|statespace|grid]... [--replicates N] [--build FOLDER]

Run one part at a time for its own peak memory.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import peers
import spa
from ours import Work

import jaxassess as ja
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import basis_of
from jaxassess.advice.points.eqsim import Simulator
from jaxassess.advice.points.long_run import KEPT_YEARS
from jaxassess.api.advice import stock_of

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
DATA = spa.COD.parents[1]
RULE = {"ftarget": 0.35, "btrigger": 150_000, "blim": 107_000, "recruitment_years": [1998, 2014]}
Row = tuple[str, str, str, str]  # the work, ours, the peer, and the ratio


def numpy_scan(simulator: Simulator, grid: np.ndarray) -> np.ndarray:
    """The median yield at each F, by the same equations and random numbers, with every F and path at once."""
    world, stock, kept = jax.device_get(simulator.world), simulator.stock, []
    first = np.asarray(stock.step.steady(grid)).T * np.nanmean(stock.recruits[0])
    numbers = np.repeat(first[:, :, None], world.recruitment_deviation.shape[1], 2)
    spawned = [np.einsum("fap,a->fp", numbers, world.biology["spawning_weight"].mean(1))] * stock.life.lag
    for year in range(len(world.recruitment_deviation)):
        now = {
            name: table.take(world.biology_year[year], 1, mode="clip")
            for name, table in world.biology.items()
        }
        now |= {
            name: table.take(world.fishery_year[year], 1, mode="clip")
            for name, table in world.fishery.items()
        }
        numbers[:, 0] = world.curves(spawned.pop(0).T).T * world.recruitment_deviation[year]
        spawned.append(np.einsum("fap,ap->fp", numbers, now["spawning_weight"]))
        f = grid[:, None, None] * (world.advice_error[year] * now["selectivity"])
        z = f + now["m"]
        left = numbers * np.exp(-z)
        if year >= len(world.recruitment_deviation) - KEPT_YEARS:
            landings = np.einsum("fap,ap->fp", (numbers - left) * f / z, now["catch_weight"] * now["landed"])
            kept.append((landings, spawned[-1]))
        numbers[:, 1:] = left[:, :-1]
        numbers[:, -1] += left[:, -1]
    pooled = np.transpose(kept, (1, 2, 0, 3)).reshape(2, len(grid), -1)
    return np.sort(pooled)[0, :, pooled.shape[2] // 2]


def scan(*_: object) -> list[Row]:
    from eqsim_stocks import eqsim_stock

    fit, given, _record = eqsim_stock(DATA / "eqsim/saithe-northsea")
    options, random, grid = Options.of(given), np.random.default_rng(0), np.linspace(0, 0.87, 40)
    simulator = Simulator(basis_of(stock_of(fit, None, options), options, random), options, random)
    seconds, found = [], []
    for run in [lambda: simulator.scan(grid)["yield"]] * 2 + [lambda: numpy_scan(simulator, grid)]:
        began = time.process_time()
        found.append(run())
        seconds.append(time.process_time() - began)
    np.testing.assert_allclose(found[1], found[2], rtol=1e-4)
    cold, ours, theirs = seconds
    work = "a scan of saithe: 1,000 paths, 200 years, 40 values of F"
    return [
        (
            work,
            f"{ours:.2f} CPU s ({cold:.2f} at first)",
            f"NumPy, {theirs:.2f} CPU s",
            f"{theirs / ours:.1f}",
        )
    ]


def rate(fit: ja.Fit, replicates: int) -> tuple[float, str]:
    """Refits a second, with the draws, simulation, forecasts and summary, but without compilation."""
    ja.run_strategy(fit, replicates=2, **RULE)
    result = ja.run_strategy(fit, replicates=replicates, seed=1, **RULE)
    converged = result.status_counts["converged"] / result.fits
    return result.fits / result.seconds, f"{replicates:,} replicates of 20 years, {converged:.1%} converged"


def with_spa(replicates: int, build: Path) -> list[Row]:
    """TMB refits cod's own years. The loop's data are ten years longer on average."""
    model = ja.SPA(errors="gamma")
    fit = ja.fit(model, ja.read(spa.COD))
    ours, size = rate(fit, replicates)
    peers.compile_tmb(build, "spa")
    job = vars(spa.as_job(Work(model, ja.simulate(fit, 2000, seed=1))))
    theirs = peers.TMB.at_its_best(build, "spa", job, 300).run(job, 2000).rate
    return [
        (
            f"cod with SPA: {size}",
            f"{ours:,.0f} a second",
            f"TMB's bare refits, {theirs:,.0f}",
            f"{ours / theirs:.1f}",
        )
    ]


def with_state_space(replicates: int, _: Path) -> list[Row]:
    fit = ja.fit(ja.StateSpace(), ja.read(DATA / "state-space/cod-northsea"))
    ours, size = rate(fit, max(2, replicates // 60))
    return [(f"cod with the state-space model: {size}", f"{ours:.1f} a second", "", "")]


def grid(replicates: int, _: Path) -> list[Row]:
    """From the files to the report, with nothing compiled beforehand."""
    flags = "--ftarget 0.2,0.3,0.4,0.5,0.6 --btrigger 110e3,140e3,170e3,200e3,230e3"
    flags += f" --blim 107e3 --json --replicates {replicates}"
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
        command = [
            sys.executable,
            "-m",
            "jaxassess",
            "strategy",
            spa.COD,
            *flags.split(),
            "--out",
            f"{folder}/out",
        ]
        began = time.perf_counter()
        done = subprocess.run(
            command, env=environment | {"XDG_CACHE_HOME": folder}, stdout=subprocess.PIPE, check=True
        )
    work = f"cod's files to a report on 25 rules, {json.loads(done.stdout)['fits']:,} refits"
    return [(work, f"{time.perf_counter() - began:.0f} s, cold", "", "")]


PARTS = {"scan": scan, "spa": with_spa, "statespace": with_state_space, "grid": grid}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--replicates", type=int, default=1000, help="the state-space model takes a sixtieth")
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's builds between runs")
    arguments = parser.parse_args()
    if not spa.COD.exists():
        raise SystemExit(f"{DATA} is absent.")
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    print("| work | jaxassess | peer | ratio | peak memory so far, GB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or PARTS:
            for row in PARTS[name](arguments.replicates, arguments.build or Path(folder)):
                whose = resource.RUSAGE_CHILDREN if name == "grid" else resource.RUSAGE_SELF
                print(
                    "|", " | ".join(row), f"| {resource.getrusage(whose).ru_maxrss / 2**20:.1f} |", flush=True
                )


if __name__ == "__main__":
    main()
