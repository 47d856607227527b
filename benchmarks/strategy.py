"""Time the stochastic reference points and a grid of harvest rules from cold, on North Sea saithe and cod.

python benchmarks/strategy.py [--only scan|grid]... [--replicates N]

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
import spa

import jaxassess as ja
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import basis_of
from jaxassess.advice.points.eqsim import Simulator
from jaxassess.advice.points.long_run import KEPT_YEARS
from jaxassess.api.advice import stock_of

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
DATA = spa.COD.parents[1]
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


def scan(_: int) -> list[Row]:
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


def grid(replicates: int) -> list[Row]:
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


PARTS = {"scan": scan, "grid": grid}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--replicates", type=int, default=1000)
    arguments = parser.parse_args()
    if not spa.COD.exists():
        raise SystemExit(f"{DATA} is absent.")
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    print("| work | jaxassess | peer | ratio | peak memory so far, GB |\n|---|---|---|---|---|")
    for name in arguments.only or PARTS:
        for row in PARTS[name](arguments.replicates):
            whose = resource.RUSAGE_CHILDREN if name == "grid" else resource.RUSAGE_SELF
            print("|", " | ".join(row), f"| {resource.getrusage(whose).ru_maxrss / 2**20:.1f} |", flush=True)


if __name__ == "__main__":
    main()
