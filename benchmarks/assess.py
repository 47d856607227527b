"""Time whole commands on North Sea cod, each in a new process, from Enter to the end.

python benchmarks/assess.py [--cod FOLDER] [--rounds N] [--release CHECKOUT]

With --release, it also times `assess` of Nephrops and abalone against that checkout.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import peers

ROOT = Path(__file__).parents[1]
COD = ROOT.parent / "shared/data/age/cod-northsea-sam"


def seconds(scratch: Path, *arguments: str | Path, checkout: Path = ROOT) -> float:
    """Programs are kept in `scratch`. Python's bytecode is kept too, as it is in any installation."""
    dropped = ("JAX", "XLA_", "PYTHONDONT")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    environment |= {"XDG_CACHE_HOME": str(scratch), "PYTHONPATH": str(checkout)}
    began = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, cwd=scratch, capture_output=True)
    if done.returncode:
        raise SystemExit(f"{arguments} failed:\n{done.stderr[-2000:].decode()}")
    return time.perf_counter() - began


def assess(scratch: Path, stock: Path, checkout: Path = ROOT) -> float:
    command = "-m", "jaxassess", "assess", stock, "--out", "out", "--overwrite"
    took = seconds(scratch, *command, checkout=checkout)
    sections = json.loads((scratch / "out/assessment.json").read_text())["sections"]
    if idle := [one["name"] for one in sections if one["verdict"] == "skipped"]:
        raise SystemExit(f"{', '.join(idle)} did not run, so no time is printed.")
    return took


def with_a_changed_survey_value(cod: Path, copy: Path) -> Path:
    shutil.copytree(cod, copy, copy_function=shutil.copyfile)
    lines = (copy / "survey.dat").read_text().splitlines()
    effort, value, *rest = lines[10].split()
    lines[10] = " ".join([effort, str(1.1 * float(value)), *rest])
    (copy / "survey.dat").write_text("\n".join(lines))
    return copy


def one_round(cod: Path, scratch: Path) -> list[float]:
    first, again = (assess(scratch, cod) for _ in range(2))
    changed = assess(scratch, with_a_changed_survey_value(cod, scratch / "changed"))
    commands = ("-m", "jaxassess", "fit", cod), ("-c", "import jax, pandas; jax.numpy.zeros(1)")
    fit, base = (statistics.median(seconds(scratch, *command) for _ in range(3)) for command in commands)
    return [fit, again, changed, first, base, min(peers.compile_tmb(scratch, "spa").values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cod", type=Path, default=COD, help="SAM's North Sea cod files")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release")
    arguments, rounds = parser.parse_args(), []
    for _ in range(arguments.rounds):  # in turns, so that a slow spell falls on both
        with tempfile.TemporaryDirectory() as scratch:
            rounds.append(one_round(arguments.cod.resolve(), Path(scratch)))
    fit, again, changed, first, base, tmb = map(statistics.median, zip(*rounds, strict=True))
    print(
        f"B, the time to import JAX and pandas, is {base:.2f} s. TMB compiles the cod model in {tmb:.0f} s.\n"
    )
    print(peers.heading("work", "seconds", "ratio", "target"))
    print(peers.row("`fit` of cod, a second time", f"{fit:.1f}", f"{fit / base:.1f} B", "1.7 B"))
    for name, took in {"a second time": again, "with a changed survey value": changed}.items():
        print(peers.row(f"`assess` of cod, {name}", f"{took:.1f}", f"{took / base:.1f} B", "6 B"))
    print(peers.row("`assess` of cod, the first time", f"{first:.1f}", f"{first / tmb:.2f} of TMB's", "0.7"))
    for name in ("nephrops", "abalone") if arguments.release else ():
        with tempfile.TemporaryDirectory() as scratch:
            run = ROOT / f"tests/reference/{name}.toml"
            now, then = (assess(Path(scratch), run, one.resolve()) for one in (ROOT, arguments.release))
        print(peers.row(f"`assess` of {name}", f"{now:.0f}", f"{now / then:.2f} of that release's", "0.33"))


if __name__ == "__main__":
    main()
