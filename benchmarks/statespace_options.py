"""SAM's stocks with several fleets, estimated biology, tags or components, each from its own folder.

python benchmarks/statespace_options.py [--only TEXT]... [--keep DIR] [--set KEY=VALUE]...

Each is one cold `jaxassess fit FOLDER --model statespace`, in a new process with an empty cache.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers

import jaxassess as ja

SHARED = Path(__file__).parents[2] / "shared/data/state-space-options"
SERIES = {"SSB": "ssb", "Fbar": "fbar", "R": "recruitment", "catch": "catch"}
# What SAM's script does outside model.cfg.
SCRIPTS = {"sam-herring-baltic-sum": ['parameters={"atanh_f_correlation.fleet_catch 2" = {fixed = 5}}']}
# Our starts find a lower optimum of the hockey stick too. This one leads to SAM's.
AT_SAMS_BREAKPOINT = ["starts=1", "parameters={recruitment_breakpoint = {start = 314000}}"]


def against_sam(config: Path, out: Path, settings: list[str], label: str) -> str:
    expected = json.loads(config.with_name(config.stem.replace("model", "expected") + ".json").read_text())
    sam, out = expected.get("recomputed") or expected["stored"], out / f"{config.parent.name}-{label}"
    command = [sys.executable, "-m", "jaxassess", "fit", config.parent, "--model", "statespace", "--out", out]
    own = [f"config={config}"] if config.stem != "model" else SCRIPTS.get(config.parent.name, [])
    for setting in [*settings, *own]:
        command += ["--set", setting]
    with open(f"{out}.txt", "w", encoding="utf-8") as log:
        variables = os.environ | {"JAXASSESS_CACHE": tempfile.mkdtemp(prefix="cache-", dir=out.parent)}
        process = subprocess.Popen([*command, "--overwrite"], env=variables, stdout=log, stderr=log)
        used = os.wait4(process.pid, 0)[2]
    fit, values, errors = ja.load(out), [], []
    for at, row in enumerate(sam["summary"]):
        for theirs, ours in (pair for pair in SERIES.items() if row[pair[0]] is not None):
            values.append(fit.derived[ours][at] / row[theirs] - 1)
            errors.append(fit.se[ours][at] / fit.derived[ours][at] / row[f"{theirs}_log_sd"] - 1)
    gaps = (
        f"{fit.objective - sam['objective']:.0e}",
        *(f"{np.abs(gap).max():.0e}" for gap in (values, errors)),
    )
    cost = f"{used.ru_utime + used.ru_stime:.0f}", f"{used.ru_maxrss / 1e6:.1f}"
    return peers.row(config.parent.name, label, fit.status, f"{sam['objective']:.4f}", *gaps, *cost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", help="the cases whose paths hold this text")
    parser.add_argument("--keep", type=Path, help="a folder for the fits")
    parser.add_argument("--set", action="append", default=[], help="passed on to each fit")
    arguments = parser.parse_args()
    differences = "our difference", "in SSB, Fbar, R and catch", "in their errors"
    print(peers.heading("stock", "settings", "status", "SAM's objective", *differences, "CPU s", "GB"))
    with tempfile.TemporaryDirectory() as scratch:
        for config in sorted(SHARED.glob("*/*.cfg")):
            runs = {config.stem: []} | (
                {"start": AT_SAMS_BREAKPOINT} if "hockey" in config.parent.name else {}
            )
            for label, own in runs.items():
                if any(text in config.as_posix() for text in arguments.only or [""]):
                    out = arguments.keep or Path(scratch)
                    print(against_sam(config, out, [*arguments.set, *own], label), flush=True)


if __name__ == "__main__":
    main()
