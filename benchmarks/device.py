"""Batches on a GPU: fits a second by batch size, peak memory, and agreement with the same machine's CPU.

python benchmarks/device.py [--only NAME]... [--size N]... [--data FOLDER]

Each model runs in a process of its own, so that the peak memory is its own. Rates are of whole calls of
`ja.fit_batch`, from NumPy's data to NumPy's results, and leave out compilation.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxassess as ja
from jaxassess.api.demo import write_demo_input
from jaxassess.api.devices import compared, side_of
from jaxassess.engine.batch.plan import REPAYS_AN_ACCELERATOR
from jaxassess.engine.batch.replicates import cores, rows_of

COD = {
    "spa": (ja.SPA(errors="gamma", intervals="normal"), "age/cod-northsea-sam"),
    "statespace": (ja.StateSpace(), "state-space/cod-northsea"),
}
MODELS = (*COD, "catch-at-age", "casa", "integrated", "backcalc")
HEADING = "| model | fits | fits a second | its range | converged | peak GB | the CPU's rate | agreeing |"


def fitted(name: str, data: Path) -> ja.Fit:
    if name in COD:
        return ja.fit(COD[name][0], ja.read(data / COD[name][1]))
    with tempfile.TemporaryDirectory() as scratch:
        write_demo_input(name, Path(scratch), overwrite=False)
        return ja.fit(Path(scratch) / "run.toml")


def timed(model: ja.Model, batch: Any, rounds: int) -> tuple[dict[str, Any], list[float]]:
    rates, quantities = [], ["ssb"] if isinstance(model, ja.StateSpace) else None
    for _ in range(1 + rounds):  # the first compiles
        began = time.perf_counter()
        fits = ja.fit_batch(model, batch, quantities=quantities)
        rates.append(len(fits) / (time.perf_counter() - began))
    return side_of(fits, rates[-1], ""), rates[1:]


def rows(name: str, data: Path, sizes: list[int] | None, rounds: int) -> Iterator[str]:
    fit = fitted(name, data)
    model = fit.model.replace(starts=1)
    least = REPAYS_AN_ACCELERATOR * model.lanes()
    sizes = sizes or [least, (32 if model.lanes() > 1 else 8) * least]
    batch = ja.simulate(fit, max(sizes), seed=1)
    with jax.default_device("cpu"):
        cpu, cpu_rates = timed(model, rows_of(batch, slice(256 * model.lanes() ** 2)), rounds)
    for size in sizes:
        found, rates = timed(model, rows_of(batch, slice(size)), rounds)
        peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", np.nan)
        agreement = compared(cpu, found)
        yield (
            f"| {name}, {'cod' if name in COD else 'demo'} | {size:,} | {statistics.median(rates):,.0f} "
            f"| {min(rates):,.0f} to {max(rates):,.0f} | {np.mean(found['status'] == 'converged'):.1%} "
            f"| {peak / 1e9:.1f} | {statistics.median(cpu_rates):,.0f} "
            f"| {agreement['agreeing']:.1%} of {agreement['fits_compared']:,} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=MODELS)
    parser.add_argument("--size", action="append", type=int)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    if given.here:
        for row in rows(given.here, given.data, given.size, given.rounds):
            print(row, flush=True)
        return
    print(HEADING, "|---" * 8 + "|", sep="\n", flush=True)
    for name in given.only or MODELS:
        subprocess.run([sys.executable, *sys.argv, "--here", name], check=True)
    print(f"\nOn {jax.devices()[0].device_kind} and {cores()} cores, with JAX {jax.__version__}.")


if __name__ == "__main__":
    main()
