"""Run the main benchmarks, and write the page that the docs show. The other scripts here print their own.

python benchmarks/run.py [--only NAME]... [--build FOLDER]

With --only, the page keeps its other sections.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

HERE, DOCS = Path(__file__).parent, Path(__file__).parents[1] / "docs/reference"
TITLES = {
    "first_answer": "A first answer",
    "batch": "Refits and closed loops",
    "catch_at_age": "The catch-at-age model",
    "device": "On a GPU",
}


def output(command: list[str | Path], environment: dict[str, str]) -> str:
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit("That failed, so the page keeps what it had from there on.")
    return done.stdout.strip()


def hardware(environment: dict[str, str]) -> str:
    code = "import jax; print(jax.local_device_count(), 'x', jax.devices()[0].device_kind)"
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{len(os.sched_getaffinity(0))} cores of {cpu[1] if cpu else platform.machine()}, with JAX "
        f"{version('jax')} on {output([sys.executable, '-c', code], environment)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=TITLES)
    parser.add_argument("--build", type=Path, help="a folder in which to keep TMB's builds between runs")
    arguments = parser.parse_args()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    page = DOCS / "benchmarks.md"
    sections = dict(
        re.findall(
            r"^## (.*?)\n\n(.*?)\n*(?=^## |\Z)", page.read_text() if page.exists() else "", re.M | re.S
        )
    )
    for name in arguments.only or [name for name in TITLES if name != "device"]:  # which needs a GPU
        environment["JAX_PLATFORMS"] = "" if name == "device" else "cpu"
        more = ["--build", arguments.build] * bool(arguments.build and name in ("batch", "catch_at_age"))
        text = output([sys.executable, HERE / f"{name}.py", *more], environment)
        print(text, end="\n\n", flush=True)
        sections[TITLES[name]] = f"{text}\n\n`benchmarks/{name}.py`, on {hardware(environment)}."
        body = "".join(
            f"\n## {title}\n\n{sections[title]}\n" for title in TITLES.values() if title in sections
        )
        opening = "`benchmarks/run.py` makes these tables. [Speed](speed.md) has the method."
        page.write_text(f"# Benchmarks\n\n{opening}\n{body}")


if __name__ == "__main__":
    main()
