"""The state-space model against SAM's own fits, and with its defaults on every other stock that has a survey.

python benchmarks/statespace_sam.py [--defaults] [--only TEXT]...

Every fit is from the model's own starts. Nearly all of the time is compilation, about ten seconds a case.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import peers

import jaxassess as ja

SHARED = Path(__file__).parents[2] / "shared/data"
SERIES = {"SSB": "ssb", "Fbar": "fbar"}


def against_sam(config: Path) -> str:
    folder = config.parent.parent if config.parent.name == "variants" else config.parent
    sam = json.loads(
        (folder / "sam.json" if config.stem == "model" else config.with_suffix(".json")).read_text()
    )
    fit = ja.fit(ja.StateSpace(config=config), ja.read(folder))
    values, errors = [], []
    for row in sam["summary"]:
        for theirs, ours in SERIES.items():
            value, se = (table[ours][row["year"] - fit.data.years[0]] for table in (fit.derived, fit.se))
            values.append(value / row[theirs] - 1)
            errors.append(se / value / (np.log(row[f"{theirs}_high"] / row[theirs]) / 2) - 1)
    gaps = (f"{np.abs(gap).max():.0e}" for gap in (fit.objective - sam["objective"], values, errors))
    return peers.row(folder.name, config.stem, fit.status, f"{sam['objective']:.4f}", *gaps)


def with_defaults(folder: Path) -> str:
    try:
        fit = ja.fit(ja.StateSpace(config=False), ja.read(folder))
    except ja.InputError as error:
        return peers.row(folder.name, "refused", "", str(error).replace(f"{folder}/", ""))
    return peers.row(folder.name, fit.status, fit.grade, ", ".join(fit.on_bound + fit.undetermined))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--defaults", action="store_true")
    parser.add_argument("--only", action="append", help="the cases whose paths hold this text")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    if arguments.defaults:
        run, cases = with_defaults, [path for path in sorted((SHARED / "age").iterdir()) if path.is_dir()]
        print(peers.heading("stock", "status", "grade", "on a bound or undetermined"))
    else:
        configs = sorted((SHARED / "state-space").rglob("*.cfg"))
        run, cases = (
            against_sam,
            [path for path in configs if path.stem == "model" or path.with_suffix(".json").exists()],
        )
        print(
            peers.heading(
                "stock",
                "settings",
                "status",
                "SAM's objective",
                "our difference",
                "in SSB and Fbar",
                "in their errors",
            )
        )
    for case in cases:
        if any(text in case.as_posix() for text in arguments.only or [""]):
            print(run(case), flush=True)


if __name__ == "__main__":
    main()
