"""The wait for a first answer, in CPU seconds, beside the least that JAX allows for the same fit.

python benchmarks/first_answer.py [--rounds N] [--assess [statespace] [integrated]]

P is the time of a bare script that fits three configurations of North Sea cod, each with its exact Hessian.
A cold run is a new process with no kept programs.
"""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Collection
from pathlib import Path

import peers

import jaxassess as ja
from jaxassess.api.demo import write_demo_input

SHARED = Path(__file__).parents[2] / "shared"
COD, PROBE = SHARED / "data/state-space/cod-northsea", SHARED / "probes/keys_as_data.py"
FIT = "-m", "jaxassess", "fit", COD, "--model", "statespace"
ASSESSED = "statespace", "integrated"
OTHER_KEYS = "--set", "catchability_groups={IBTS_Q1_gam=[0,1,2,3,3]}", "--set", "f_sd_groups=[0,0,0,0,0,0]"


def cpu_seconds(cache: str, *arguments: str | Path) -> float:
    """Python's bytecode is kept, as it is in any installation."""
    dropped = ("JAX", "XLA_", "PYTHONDONT")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [sys.executable, *arguments],
        env=environment | {"JAXASSESS_CACHE": cache},
        cwd=cache,
        capture_output=True,
    )
    if done.returncode:
        raise SystemExit(f"{arguments} failed:\n{done.stderr[-2000:].decode()}")
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def commands(assessed: Collection[str]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:
        found = {
            "P": cpu_seconds(cache, PROBE, COD),
            "cold state-space `fit` of cod": cpu_seconds(cache, *FIT),
            "the same with other keys, from kept programs": cpu_seconds(cache, *FIT, *OTHER_KEYS),
        }
        found["cold SPA `fit` of cod"] = cpu_seconds(cache, *FIT[:4])
    assess = "-m", "jaxassess", "assess"
    if "statespace" in assessed:
        with tempfile.TemporaryDirectory() as cache:
            found["cold state-space `assess` of cod"] = cpu_seconds(cache, *assess, *FIT[3:], "--out", "out")
    if "integrated" in assessed:
        with tempfile.TemporaryDirectory() as demo, tempfile.TemporaryDirectory() as cache:
            write_demo_input("integrated", Path(demo), overwrite=False)
            run = Path(demo, "run.toml")
            found["cold `assess` of the integrated demo"] = cpu_seconds(cache, *assess, run, "--out", "out")
    return found


def variants() -> dict[str, float]:
    """In this process, each as a multiple of the same fit again."""
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    data = ja.read(COD)
    changes = {
        "the same fit again": {},
        "other keys of catchability": {"catchability_groups": {"IBTS_Q1_gam": [0, 1, 2, 3, 3]}},
        "other keys of variance": {"observation_sd_groups": {"catch": [0, 1, 2, 3, 4, 5]}},
        "a fixed value": {"parameters": {"atanh_f_correlation": {"fixed": 1.0}}},
        "one year fewer": {"years": [data.years[0], data.years[-2]]},
    }
    ja.fit(ja.StateSpace(), data)
    found = {}
    for name, settings in changes.items():
        began = time.process_time()
        assert ja.fit(ja.StateSpace(**settings), data).converged
        found[name] = time.process_time() - began
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="of the fits. Each assessment runs once")
    parser.add_argument("--assess", nargs="*", choices=ASSESSED, default=ASSESSED)
    arguments = parser.parse_args()
    rounds = [commands(() if number else arguments.assess) for number in range(arguments.rounds)]
    seconds = {name: statistics.median(one[name] for one in rounds if name in one) for name in rounds[0]}
    probe = seconds.pop("P")
    print(f"P, the time of a minimal JAX script that fits cod three times, is {probe:.1f} CPU seconds.\n")
    print(peers.heading("a new process", "CPU seconds", "P"))
    for name, took in seconds.items():
        print(peers.row(name, f"{took:.1f}", f"{took / probe:.2f}"))
    print(f"\n{peers.heading('cod, in one process', 'CPU seconds', 'times the same fit again')}")
    for name, took in (found := variants()).items():
        print(peers.row(name, f"{took:.2f}", f"{took / found['the same fit again']:.1f}"))


if __name__ == "__main__":
    main()
