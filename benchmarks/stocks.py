"""Take each public age stock through `init` and `fit`, and print its grade and its last SSB.

python benchmarks/stocks.py [FOLDER]
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import jaxassess as ja
from jaxassess.api.init.write import write_run
from jaxassess.engine.batch.replicates import on_all_cores

# Of the state-space fits that SAM made of the same files.
BY_SAM = {
    "cod-northsea-sam": "cod-northsea",
    "herring-northsea-sam": "herring-northsea",
    "herring-norway-2018": "herring-norway",
    "yellowtail-snema-asap3": "yellowtail-snema",
}
INPUTS = {
    "plaice-channel-2024": "PLE7EIND_C.DAT",
    "cod-tcsai-vpa": "cod_catch.csv",
    "frasyr-pma": "caa_pma.csv",
}


def published(folder: Path, year: int) -> str:
    runs = json.loads((folder.parent / "expected.json").read_text())["reference_runs"].get(folder.name, {})
    ssb, source = runs.get("ssb", {}).get(str(year), runs.get("ssb_last_year")), ""
    if folder.name in BY_SAM:
        rows = json.loads((folder.parents[1] / "state-space" / BY_SAM[folder.name] / "sam.json").read_text())
        ssb, source = {row["year"]: row["SSB"] for row in rows["summary"]}.get(year), " (SAM)"
    if (table := folder / "ref/summary.csv").exists():
        ssb, source = pd.read_csv(table, index_col="Year")["SSB"].get(year), " (another model)"
    return f"{ssb:,.0f}{source}" if ssb else ""


def row(folder: Path) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        try:
            fit = ja.fit(write_run(folder / INPUTS.get(folder.name, ""), None, Path(scratch), False)[0])
        except ja.InputError as error:
            print(folder.name, error, file=sys.stderr)
            return f"| {folder.name} | | refused, with a remedy | | | |"
    print(folder.name, *fit.grade_reasons, sep="\n  ", file=sys.stderr)
    last = fit.estimates().query("name == 'ssb'").dropna(subset="estimate").tail(1)
    cells = [f"{one.year} | {one.estimate:,.0f} | {published(folder, one.year)}" for one in last.itertuples()]
    return f"| {folder.name} | {fit.model.name} | {fit.grade} | {''.join(cells) or ' | | '} |"


def main() -> None:
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared/data/age"
    print("| stock | model | grade | year | SSB | published |\n" + "|---" * 6 + "|")
    for line in on_all_cores(row, sorted(filter(Path.is_dir, root.iterdir()))):
        print(line, flush=True)


if __name__ == "__main__":
    main()
