"""The grade of accepted assessments, each by its own model: `python benchmarks/grade_real.py [WORD ...]`.

With words, only the runs whose path holds one of them are fitted.
"""

import sys
import time
import warnings
from pathlib import Path

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.api.read import read_run

SHARED = Path(__file__).parents[2] / "shared/data"
RUNS = ("state-space*/*/model.cfg", "benchmark/*/*.cfg", "catch-at-age/asap-*/run.dat")


def main():
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    for path in (path for pattern in RUNS for path in sorted(SHARED.glob(pattern))):
        name = str(path.relative_to(SHARED))
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        run = read_run(path)
        model = ja.CatchAtAge() if path.suffix == ".dat" else run.model()
        if path.parent.name == "sam-herring-baltic-sum":  # as its group's script does
            model = model.replace(parameters={"atanh_f_correlation.fleet_catch 2": {"fixed": 5}})
        began = time.process_time()
        fit = fit_quietly(model, run.data)
        fitted, grade = time.process_time(), fit.grade
        times = f"fit {fitted - began:.1f} CPU s, grade {time.process_time() - fitted:.1f}"
        print(f"{name}: {grade} ({times})", *fit.grade_reasons, sep="\n  ", flush=True)


if __name__ == "__main__":
    main()
