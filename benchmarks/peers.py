"""The programs that jaxassess is timed against. Each returns log estimates, their errors, and seconds."""

import shutil
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import minimize

SOURCE = Path(__file__).parent / "tmb"
FRAMEWORKS = ("CppAD", "TMBad")
Vector = Float[np.ndarray, " n"]


@dataclass(frozen=True)
class Job:
    """Replicates of a gamma SPA, in the terms of tmb/spa.cpp."""

    adapt: bool
    catches: Float[np.ndarray, "year age"]
    m: Float[np.ndarray, "year age"]
    obs_series: Int[np.ndarray, " observation"]
    obs_year: Int[np.ndarray, " observation"]
    obs_age: Int[np.ndarray, " observation"]
    series_time: Float[np.ndarray, " series"]
    indices: Float[np.ndarray, "replicate observation"]
    starts: Float[np.ndarray, "replicate n"]


class Timed(NamedTuple):
    log_estimates: Float[np.ndarray, "replicate n"]
    errors: Float[np.ndarray, "replicate n"]
    seconds: float

    @property
    def rate(self) -> float:
        return len(self.errors) / self.seconds


def _rscript(script: str, *arguments: object) -> None:
    done = subprocess.run(["Rscript", SOURCE / script, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{script} failed:\n{done.stderr[-2000:]}")


def compile_tmb(folder: Path) -> dict[str, float]:
    """Seconds, for each of TMB's two AD frameworks that is not yet built there."""
    if not shutil.which("Rscript"):
        raise SystemExit(
            "The TMB peer needs R. On Debian: apt-get install r-base-dev r-cran-tmb r-cran-rcppeigen"
        )
    seconds = {}
    for framework in FRAMEWORKS:
        copy = folder / f"spa_{framework}.cpp"
        if copy.with_suffix(".so").exists() and copy.read_bytes() == (SOURCE / "spa.cpp").read_bytes():
            continue
        shutil.copy(SOURCE / "spa.cpp", copy)
        began = time.perf_counter()
        _rscript("compile.R", folder, framework)
        seconds[framework] = time.perf_counter() - began
    return seconds


def run_tmb(job: Job, folder: Path, framework: str, hessian: bool, replicates: int, cores: int) -> Timed:
    for name, value in {**vars(job), "ages": job.catches.shape[1]}.items():
        np.asarray(value, dtype=float).tofile(folder / name)
    _rscript("fit.R", folder, framework, int(hessian), replicates, cores)
    results = np.fromfile(folder / "results")
    return Timed(*np.hsplit(results[1:].reshape(replicates, -1), 2), results[0])


def _ratios(job: Job, index: Vector, log_n: Vector) -> Vector:
    """Observed over predicted, in NumPy."""
    years, ages = job.catches.shape
    n, z = np.ones((years + 1, ages)), np.zeros((years, ages))
    last = years if job.adapt else years - 1
    n[last] = np.exp(log_n[:ages])
    grown, caught = np.exp(job.m), job.catches * np.exp(job.m / 2)
    for y in reversed(range(last)):
        n[y, :-1] = n[y + 1, 1:] * grown[y, :-1] + caught[y, :-1]
        if job.adapt:
            z[y, :-1] = np.log(n[y, :-1] / n[y + 1, 1:])
            f = (z[y, -4:-1] - job.m[y, -4:-1]).sum() / 3
            z[y, -1] = f + job.m[y, -1]
            n[y, -1] = job.catches[y, -1] * z[y, -1] / (f * -np.expm1(-z[y, -1]))
        else:
            n[y, -1] = np.exp(log_n[ages + y])
    elapsed = job.series_time[job.obs_series] * z[np.minimum(job.obs_year, years - 1), job.obs_age]
    ratio = index / n[job.obs_year, job.obs_age] * np.exp(elapsed)
    return ratio / (np.bincount(job.obs_series, ratio) / np.bincount(job.obs_series))[job.obs_series]


def objective(job: Job, replicate: int, log_n: Vector) -> float:
    """Half the deviance, up to a constant."""
    with np.errstate(all="ignore"):
        return -np.log(_ratios(job, job.indices[replicate], log_n)).sum()


def _scipy_fit(job: Job, replicate: int) -> Vector:
    index, value = job.indices[replicate], partial(objective, job, replicate)
    with np.errstate(all="ignore"):
        x = minimize(value, job.starts[replicate], method="BFGS").x
        h = 1e-3
        steps = h * np.eye(len(x))
        along = np.array([value(x + step) + value(x - step) for step in steps]) - 2 * value(x)
        hessian, centre = np.diag(along), 2 * value(x)
        for i, j in zip(*np.triu_indices(len(x), 1), strict=True):
            both = value(x + steps[i] + steps[j]) + value(x - steps[i] - steps[j]) - centre
            hessian[i, j] = hessian[j, i] = (both - along[i] - along[j]) / 2
        dispersion = np.mean((_ratios(job, index, x) - 1) ** 2)
        return np.append(x, np.sqrt(np.diag(np.linalg.pinv(hessian / h**2)) * dispersion))


def run_scipy(job: Job, replicates: int, cores: int) -> Timed:
    """BFGS, with gradients and the Hessian by finite differences, one process a core."""
    with ProcessPoolExecutor(cores, mp_context=get_context("spawn")) as pool:
        fit = partial(_scipy_fit, job)
        list(pool.map(fit, range(2 * cores)))  # the workers start before the clock does
        began = time.perf_counter()
        results = np.array(
            list(pool.map(fit, range(replicates), chunksize=max(1, replicates // (4 * cores))))
        )
        return Timed(*np.hsplit(results, 2), time.perf_counter() - began)
