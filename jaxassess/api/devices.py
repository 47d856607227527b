"""A check of an accelerator against the CPU: the same batches on both, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxassess.api.batch import fit_batch, simulate
from jaxassess.api.demo import DEMOS, write_demo_input
from jaxassess.api.fit import fit_quietly
from jaxassess.api.read import read_run
from jaxassess.engine.batch.plan import WIDE
from jaxassess.errors import InputError, check_known

AGREEMENT = 1e-3  # of a standard error
_LEAST_AGREEING = 0.99  # rounding can send a few fits to another optimum
_SECONDS = 10.0  # of fitting, at which a batch has grown enough
Row = dict[str, Any]


def compare_devices(demos: Sequence[str], replicates: int) -> Iterator[Row]:
    """For each demo's model, the rates of JAX's usual device and of the CPU, and how far they agree."""
    check_known("demo", demos, DEMOS)
    for demo in demos or DEMOS:
        with tempfile.TemporaryDirectory() as scratch:
            cpu, device = (_in_a_process(demo, Path(scratch), replicates, on_cpu) for on_cpu in (True, False))
        yield {"model": demo, **compared(cpu, device)}


def side_of(fits: Any, rate: float, device: str) -> Row:
    """What `compared` takes of one device's fits."""
    estimates, se = (
        np.hstack([v.reshape(len(fits), -1) for v in t.values()]) for t in (fits.params, fits.params_se)
    )
    return {"status": fits.status, "estimates": estimates, "se": se, "rate": rate, "device": device}


def compared(cpu: Row, device: Row) -> Row:
    fits = min(len(cpu["status"]), len(device["status"]))
    ours, theirs = ({key: one[key][:fits] for key in ("status", "estimates", "se")} for one in (cpu, device))
    with np.errstate(all="ignore"):
        gaps = [np.abs(ours[key] - theirs[key]) / ours["se"] for key in ("estimates", "se")]
    apart = np.where(ours["se"] > 0, ~(np.maximum(*gaps) < AGREEMENT), False).any(1)
    agreeing = float(np.mean((ours["status"] == theirs["status"]) & ~apart))
    return {
        "device": str(device["device"]),
        "fits_compared": fits,
        "agreeing": agreeing,
        "passed": agreeing >= _LEAST_AGREEING and bool((ours["status"] == "converged").any()),
        "cpu_fits_a_second": float(cpu["rate"]),
        "device_fits_a_second": float(device["rate"]),
    }


def _in_a_process(demo: str, folder: Path, replicates: int, on_cpu: bool) -> Row:
    """This process must never start JAX, which would take three quarters of a card's memory."""
    environment = os.environ | ({"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "1"} if on_cpu else {})
    command = [sys.executable, "-m", __name__, demo, str(folder), str(replicates)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        where, last = "the CPU" if on_cpu else "the device", done.stderr.strip().rpartition("\n")[2]
        raise InputError(f"the fits failed on {where} ({last}). Check that JAX is installed for it.")
    with np.load(folder / "fits.npz") as stored:
        return dict(stored)


def _measure(demo: str, folder: Path, most: int) -> None:
    """The first process draws the data sets, and the second reads them, so that both fit the same."""
    if not (folder / "run.toml").exists():
        write_demo_input(demo, folder, overwrite=False)
    run = read_run(folder / "run.toml")
    fit = fit_quietly(run.model(), run.data)
    leaves, structure = jax.tree.flatten(simulate(fit, min(most, 1024)))
    if (drawn := folder / "batch.npz").exists():
        with np.load(drawn) as stored:
            leaves = list(stored.values())
    np.savez(drawn, *leaves)

    def timed(size: int) -> tuple[Any, float]:
        rows = np.arange(size) % len(leaves[0])
        batch, began = jax.tree.unflatten(structure, [leaf[rows] for leaf in leaves]), time.perf_counter()
        chunk = None if jax.default_backend() == "cpu" else min(size, 4 * WIDE)  # or the CPU would take it
        return fit_batch(fit.model.replace(starts=1), batch, chunk=chunk), time.perf_counter() - began

    # An accelerator compiles each width, so it takes the last alone.
    size = min(most, 64 * fit.model.lanes()) if jax.default_backend() == "cpu" else most
    while True:
        timed(size)  # which compiles
        fits, seconds = timed(size)
        if size == most or 4 * seconds > _SECONDS:
            break
        size = min(most, 4 * size)
    device = f"{jax.local_device_count()} x {jax.devices()[0].device_kind}, JAX {jax.__version__}"
    np.savez(folder / "fits.npz", **side_of(fits, size / seconds, device))


if __name__ == "__main__":
    _measure(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
