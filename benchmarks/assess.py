"""Time the whole cod assessment, cold and at its defaults, against TMB's compilation of the cod model alone.

python benchmarks/assess.py [--cod FOLDER] [--rounds N]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import peers

COD = Path(__file__).parents[2] / "shared/data/age/cod-northsea-sam"


def assess(cod: Path, folder: Path) -> float:
    """Seconds for the command in a new process, report included. Compilations are kept in `folder`."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    environment["JAX_COMPILATION_CACHE_DIR"] = str(folder / "cache")
    command = [sys.executable, "-m", "jaxassess", "assess", str(cod), "--out", str(folder / "out")]
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if done.returncode:
        raise SystemExit(f"jaxassess assess failed:\n{done.stderr[-2000:]}")
    sections = json.loads((folder / "out/assessment.json").read_text())["sections"]
    if idle := [one["name"] for one in sections if one["verdict"] in ("skipped", "not applicable")]:
        raise SystemExit(f"{', '.join(idle)} did not run, so no time is printed.")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cod", type=Path, default=COD, help="SAM's North Sea cod files")
    parser.add_argument("--rounds", type=int, default=3)
    arguments, rounds = parser.parse_args(), []
    for _ in range(arguments.rounds):  # in turns, so that a slow spell falls on both
        with tempfile.TemporaryDirectory() as scratch:
            ours = [assess(arguments.cod, Path(scratch)) for _ in ("cold", "again")]
            rounds.append([*ours, *peers.compile_tmb(Path(scratch), "spa").values()])
    cold, again, *tmb = map(statistics.median, zip(*rounds, strict=True))
    compilers = (f"TMB compiles, {name}" for name in peers.FRAMEWORKS)
    print(
        peers.heading(f"median seconds of {len(rounds)}", "cold", "again", *compilers, "quicker TMB / cold")
    )
    print(
        peers.row(
            "North Sea cod, assess", *(f"{s:.1f}" for s in (cold, again, *tmb)), f"{min(tmb) / cold:.2f}"
        )
    )


if __name__ == "__main__":
    main()
