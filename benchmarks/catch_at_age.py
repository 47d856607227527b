"""The catch-at-age model: refits of the herring run beside TMB's, and a cold fit of each reference run.

python benchmarks/catch_at_age.py [--only refits|cold] [--fits 128] [--tmb-fits 16] [--build FOLDER]
"""

import argparse
import json
import os
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import peers
from ours import Work

import jaxassess as ja

SHARED = Path(__file__).parents[2] / "shared/data/catch-at-age"
HERRING, YELLOWTAIL = "asap-herring-us", "wham-yellowtail"
warnings.simplefilter("ignore", ja.AssessmentWarning)


def tmb_job(work: Work) -> dict[str, Any]:
    """The data of tmb/catch_at_age.cpp. Only the observations differ between replicates."""
    each = [work.model.prepare(work.data(row)) for row in range(len(work.scales))]
    t, series = each[0], len(each[0].form.families)
    seen, blocks, penalties, ages = t.observed, t.selectivity, t.penalties, len(t.fbar)

    def observed(seen: Any) -> np.ndarray:
        total = seen.total + 1e-5 * (np.arange(series) < t.form.fleets)
        return np.append(np.log(total), seen.size[:, :, None] * seen.shares)

    def penalty(one: Any) -> np.ndarray:
        return np.array(np.broadcast_arrays(one.weight / one.sd**2, np.log(one.centre)))

    return work.job() | {
        "observed": np.array([observed(one.observed) for one in each]),
        "sizes": np.array([len(t.active), ages, t.form.fleets, series, blocks.key.shape[2]]),
        "key": np.where(blocks.key.any(2), blocks.key.argmax(2), -1).ravel(),
        "fixed": blocks.fixed,
        "by_age": blocks.by_age,
        "precision": seen.has_total * seen.weight / seen.sd**2,
        "size": seen.size,
        "to_total": seen.to_total.reshape(-1, ages),
        "to_share": seen.to_share.reshape(-1, ages),
        "timing": np.append(np.zeros(t.form.fleets), t.survey_time[0, :, 0]),
        "m": t.m,
        "fecundity": t.fecundity,
        "spawning_time": t.f_before_spawning[0, 0],
        "largest_f": t.largest_f,
        "on_selectivity": penalty(penalties["fleet_selectivity"]),
        "on_first": penalty(penalties["first_numbers"]),
        "on_recruits": penalty(penalties["recruitment"])[0],
        "pull": blocks.ridge,
    }


def refits(fits: int, tmb_fits: int, build: Path) -> None:
    """Each is from the file's own starts, and has standard errors. Both sides count CPU time."""
    fit = ja.fit(ja.CatchAtAge(), ja.read(SHARED / HERRING / "run.dat"))
    work = Work(fit.model, ja.simulate(fit, fits))
    job, clock = tmb_job(work), [time.process_time()]
    for _ in range(2):
        ours = work.run()
        clock.append(time.process_time())
    cold, warm = np.diff(clock)
    peers.compile_tmb(build, "catch_at_age")

    def in_cpu_time(peer: peers.TMB, count: int) -> peers.Timed:
        return peer.run(job, count)._replace(seconds=np.fromfile(build / "cpu_seconds")[0])

    options = [peers.TMB(build, "catch_at_age", name, steps) for name in peers.FRAMEWORKS for steps in (0, 1)]
    best = max(options, key=lambda one: in_cpu_time(one, 4).rate)
    theirs, rate = in_cpu_time(best, tmb_fits), fits / warm

    def from_starts(starts: np.ndarray) -> peers.Timed:
        return best._replace(hessian_steps=True).run(job | {"starts": starts}, tmb_fits)

    confirmed = peers.check(f"TMB ({best})", ours, theirs, from_starts, work.objective)
    converged = np.isfinite(ours.errors).any(1).mean()
    print(peers.heading("fits a CPU second", "jaxassess", "TMB", "ratio", "converged", "our compile, CPU s"))
    rates = (f"{value:.3g}" for value in (rate, theirs.rate, rate / theirs.rate))
    print(peers.row("US herring", *rates, f"{converged:.1%}", f"{cold - warm:.0f}"), confirmed, sep="\n\n")


def cold_fit(case: str, run: str) -> tuple[str, float, float, float]:
    """The status, our objective less the reference's, the largest difference in the series, and CPU time."""
    data, model = ja.read(SHARED / case / "run.dat"), ja.CatchAtAge()
    series = expected = json.loads((SHARED / case / "expected.json").read_text())
    if run:
        given = json.loads((SHARED / case / "settings.json").read_text())
        names = [data.catch_series[0].name, *(survey.name for survey in data.surveys)]
        model = ja.CatchAtAge(
            conventions="wham",
            bias_correction=True,
            random_numbers={"rec": "recruits", "rec+1": "all"}[
                given["models"][run]["numbers_random_effects"]
            ],
            composition=given["models"][run]["composition"],
            selectivity={
                name: {"form": "by-age", "start": block["start"], "fixed": block["fixed_ages"]}
                for name, block in zip(names, given["all_models"]["selectivity"], strict=True)
            },
        )
        expected, series = (expected["models"][run][part] for part in ("stored", "not_from_wham"))
    fit = ja.fit(model, data)
    pairs = {"ssb": "SSB", "fbar": "Fbar", "recruitment": "R"}.items()
    apart = max(np.abs(fit.derived[ours] / series[theirs] - 1).max() for ours, theirs in pairs)
    return fit.status, fit.objective - expected["objective"], apart, time.process_time()


def cold_fits() -> None:
    os.environ["JAXASSESS_CACHE"] = "off"
    print(peers.heading("cold fit", "status", "objective off by", "SSB, F and R off by", "CPU s", "peak GB"))
    for case in [(HERRING, ""), ("asap-pollock", ""), *((YELLOWTAIL, f"m{n}") for n in range(1, 5))]:
        (status, gap, apart, seconds), peak = peers.alone(cold_fit, *case)
        cells = f"{abs(gap):.0e}", f"{apart:.0e}", f"{seconds:.0f}", f"{peak:.1f}"
        print(peers.row(" ".join(case).strip(), status, *cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("refits", "cold"))
    parser.add_argument("--fits", type=int, default=128)
    parser.add_argument("--tmb-fits", type=int, default=16)
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's builds between runs")
    given = parser.parse_args()
    if given.only != "cold":
        with tempfile.TemporaryDirectory() as scratch:
            refits(given.fits, given.tmb_fits, given.build or Path(scratch))
        print()
    if given.only != "refits":
        cold_fits()


if __name__ == "__main__":
    main()
