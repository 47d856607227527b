"""How jaxassess is timed against other programs, and how their answers are checked against its own."""

import resource
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxassess.engine.batch.replicates import cores

SOURCE = Path(__file__).parent / "tmb"
FRAMEWORKS = ("CppAD", "TMBad")
LEAST_CONFIRMED = 0.99
Estimates = Float[np.ndarray, "replicate n"]


class Timed(NamedTuple):
    """Estimates and their errors on the solver's scale. An error is NaN on a bound or in a failure."""

    estimates: Estimates
    errors: Estimates
    seconds: float

    @property
    def rate(self) -> float:
        return len(self.errors) / self.seconds


def _rscript(script: str, *arguments: object) -> None:
    done = subprocess.run(
        ["Rscript", script, *map(str, arguments)], cwd=SOURCE, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{script} failed:\n{done.stderr[-2000:]}")


def compile_tmb(folder: Path, model: str) -> dict[str, float]:
    """Seconds, for each of TMB's two AD frameworks that is not yet built there."""
    if not shutil.which("Rscript"):
        raise SystemExit(
            "The TMB peer needs R. On Debian: apt-get install r-base-dev r-cran-tmb r-cran-rcppeigen"
        )
    folder.mkdir(parents=True, exist_ok=True)
    seconds, source = {}, SOURCE / f"{model}.cpp"
    for framework in FRAMEWORKS:
        copy = folder / f"{model}_{framework}.cpp"
        if copy.with_suffix(".so").exists() and copy.read_bytes() == source.read_bytes():
            continue
        shutil.copy(source, copy)
        began = time.perf_counter()
        _rscript("compile.R", folder.resolve(), model, framework)
        seconds[framework] = time.perf_counter() - began
    return seconds


class TMB(NamedTuple):
    folder: Path
    model: str
    framework: str
    hessian_steps: bool

    def __str__(self) -> str:
        return self.framework + ", Hessian steps" * self.hessian_steps

    def run(self, job: Mapping[str, Any], replicates: int, script: str = "fit.R") -> Timed:
        """`job` holds the template's data, with a row of `observed` and of `starts` for each replicate."""
        size, lines = job["starts"].shape[1], []
        for name, value in {"lower": np.full(size, -np.inf), "upper": np.full(size, np.inf), **job}.items():
            array = np.asarray(value)
            array.astype(float).tofile(self.folder / name)
            lines.append(
                f"{name} {int(array.dtype.kind in 'bi')} {array.shape[1] if array.ndim == 2 else 0}\n"
            )
        (self.folder / "manifest").write_text("".join(lines))
        _rscript(
            script,
            self.folder.resolve(),
            f"{self.model}_{self.framework}",
            int(self.hessian_steps),
            replicates,
            cores(),
        )
        results = np.fromfile(self.folder / "results")
        return Timed(*np.hsplit(results[1:].reshape(replicates, -1), 2), results[0])

    @classmethod
    def at_its_best(cls, folder: Path, model: str, job: Mapping[str, Any], replicates: int) -> "TMB":
        options = [
            cls(folder, model, framework, steps) for framework in FRAMEWORKS for steps in (False, True)
        ]
        return max((option.run(job, replicates).rate, option) for option in options)[1]


def in_turns(ours: Callable[[], Timed], peer: Callable[[], Timed], rounds: int) -> tuple[float, float, Timed]:
    """Both median rates, and the peer's fits. They take turns, so that a slow spell falls on both."""
    turns = [(ours(), peer()) for _ in range(rounds)]
    first, second = (statistics.median(run.rate for run in side) for side in zip(*turns, strict=True))
    return first, second, turns[0][1]


def in_processes(fit: Callable[[int], np.ndarray], replicates: int) -> Timed:
    """One process a core. `fit` gives a replicate's estimates and then their errors."""
    with ProcessPoolExecutor(cores(), mp_context=get_context("spawn")) as pool:
        list(pool.map(fit, range(2 * cores())))  # the workers start before the clock does
        began = time.perf_counter()
        results = list(pool.map(fit, range(replicates), chunksize=max(1, replicates // (4 * cores()))))
        return Timed(*np.hsplit(np.array(results), 2), time.perf_counter() - began)


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def alone(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Its result in a new process, and that process's peak memory in GB (on Linux)."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def agrees(
    ours: Timed, peer: Timed, errors_too: bool = True
) -> tuple[Int[np.ndarray, " row"], Bool[np.ndarray, " row"]]:
    """Our converged fits, and whether the peer has each estimate and error to within 1% of the error."""
    estimates, errors = (values[: len(peer.errors)] for values in ours[:2])
    close = np.abs(peer.estimates - estimates) < np.where(np.isnan(errors), 1e-6, 0.01 * errors)
    if errors_too:
        close &= np.isnan(errors) | (np.abs(peer.errors / errors - 1) < 0.01)
    rows = np.flatnonzero(np.isfinite(errors).any(1))
    return rows, close.all(1)[rows]


def check(
    name: str,
    ours: Timed,
    peer: Timed,
    from_starts: Callable[[Estimates], Timed],
    objective: Callable[[int, np.ndarray], float],
    errors_too: bool = True,
) -> str:
    """Stop unless the peer confirms our estimates and errors.

    A data set can have several optima, and two programs can reach different ones from one start. So the
    peer is also started beside each of our optima, and must come back to it.
    """
    nudge = np.minimum(0.01, np.nan_to_num(ours.errors)) * (-1) ** np.arange(ours.errors.shape[1])
    confirmed = agrees(ours, from_starts(ours.estimates + nudge), errors_too)[1].mean()
    if not confirmed >= LEAST_CONFIRMED:
        raise SystemExit(f"{name} confirms only {confirmed:.1%} of our optima, so no ratio is printed.")
    rows, same = agrees(ours, peer, errors_too)
    gaps = [objective(i, peer.estimates[i]) - objective(i, ours.estimates[i]) for i in rows[~same]]
    lower, higher = (sum(sign * gap > 1e-4 for gap in gaps) / len(rows) for sign in (-1, 1))
    return (
        f"{name} confirms {confirmed:.1%} of {len(rows)} optima. From the common start it reaches the same "
        f"in {same.mean():.1%}, a better point in {lower:.1%} and a worse in {higher:.1%}."
    )


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def heading(*names: str) -> str:
    return row(*names) + "\n" + "|---" * len(names) + "|"
