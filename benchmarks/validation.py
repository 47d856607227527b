"""Print the largest differences from the published runs of other programs.

python benchmarks/validation.py [FOLDER]
"""

import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

import jaxassess as ja
from jaxassess.api.read import read_run

Values = Float[np.ndarray, "..."]


def worst(ours: Values, theirs: Values) -> str:
    return f"{100 * np.abs(ours / np.asarray(theirs) - 1).max():.3f}%"


def noaa(folder: Path, published: dict, more_fleets: tuple[str, ...] = ()) -> str:
    run, output = read_run(folder), next((folder / "ref").glob("*.RDAT")).read_text()
    fit = ja.fit(run.model().replace(fleets=[*run.settings["fleets"], *more_fleets]), run.data)
    found, years = fit.derived, len(run.data.years)

    def printed(name: str, rows: int) -> Values:
        values = re.search(rf"\b{name}\s*=\s*structure\(c\((.*?)\)", output, re.S)[1]
        return np.array(values.split(","), dtype=float).reshape(-1, rows).T

    f = printed("fcalc", years)
    cells = [
        folder.name,
        str(fit.n_observations),
        f"{found['rss']:.4f}",
        worst(found["numbers"], printed("stocknumbers", years + 1)),
        worst(found["fishing_mortality"][f > 0.01], f[f > 0.01]),  # smaller ones are printed to few digits
        worst(found["ssb"], printed("ssb", years).sum(1)),
        "" if more_fleets else worst(fit.se["survivors"] / fit.params["survivors"], published["survivor_cv"]),
    ]
    return f"| {' | '.join(cells)} |"


def vpa(name: str, model: ja.VPA, catch: Path, m: object, f: Values) -> str:
    found = ja.fit(model, ja.read(catch).replace(natural_mortality=m)).derived["fishing_mortality"]
    return f"{name}: F differs by at most {np.abs(found - f).max():.1e}"


def main() -> None:
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    root = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "shared/data/age"
    published = json.loads((root / "expected.json").read_text())["reference_runs"]
    print("| run | residuals | RSS | numbers | F | SSB | CV |\n" + "|---" * 7 + "|")
    for name in ("herring-iceland-adapt", "yellowtail-ccgom-adapt"):
        print(noaa(root / name, published[name]))
    print(noaa(root / "plaice-gom-adapt", {}, ("spr_us (column 9)", "us8paut_9p")))

    cod, pma = root / "cod-tcsai-vpa", root / "frasyr-pma"
    f = np.loadtxt(cod / "ref/F.txt", comments=None, skiprows=1, usecols=range(2, 12))
    model = ja.VPA(terminal_f=0.1, catch_equation="pope", plus_group=False)
    print(vpa(cod.name, model, cod / "cod_catch.csv", [0.1] * 2 + [0.3] * 8, f))
    f = pd.read_csv(pma / "ref/faa_pma_check.csv", index_col=0).T.to_numpy()
    model = ja.VPA(
        catch_equation="pope", plus_method="shared", terminal_years=[2008, 2010], last_recruitment=585
    )
    print(vpa(pma.name, model, pma / "caa_pma.csv", 0.5, f))


if __name__ == "__main__":
    main()
