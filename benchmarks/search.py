"""The search for a configuration: against working groups, and where the default is the truth.

python benchmarks/search.py STOCK...    from the default keys, with the facts of a folder's model.cfg
python benchmarks/search.py             the parameters that it adds for nothing, and what choosing costs
"""

import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.diagnostics.bootstrap import WithNewStates
from jaxassess.diagnostics.search.candidates import VariantFitter
from jaxassess.diagnostics.search.walk import Journal, Walk
from jaxassess.engine.batch.replicates import draw, row_of, seed_key
from jaxassess.studies.demos.statespace import example_stock

STRUCTURE = ["f_groups", "f_correlation", "variance_link_groups"]


def from_the_default(folder: Path) -> None:
    data, began = ja.read(folder), time.process_time()
    model = ja.StateSpace().completed_from(data)
    found = ja.search(model.replace(**dict.fromkeys(model.entries())), data, minutes=7)
    theirs = json.loads((folder / "sam.json").read_text())
    print(found.tried.drop(columns=["parent", "objective"]).to_string(), *found.findings, sep="\n")
    print(f"The working group's AIC is {2 * theirs['objective'] + 2 * len(theirs['parameters']):.2f}.")
    print(f"{time.process_time() - began:.0f} CPU seconds", flush=True)


def where_the_default_is_true(data: ja.AgeData, stocks: int = 10) -> None:
    fit, rows = ja.fit(ja.StateSpace(), data), []
    source = WithNewStates(fit.model.specialised(data), fit.params, data, {"ssb": fit.derived["ssb"]})
    for number in range(stocks):
        own = row_of(draw(source, seed_key(1), range(number, number + 1), optimise=False), 0)[0]
        refitter, journal = VariantFitter(ja.StateSpace().with_explicit_keys(own), own, ()), Journal()

        def refit(model: ja.Model, start: object, own: ja.AgeData = own) -> ja.Fit:
            return fit_quietly(model, own, start)

        Walk(refitter, journal, refit, "aic", 2.0, float("inf"), lambda: None).run()
        counts = pd.Series([journal.candidates[at].n_parameters for at in journal.path])
        steps = counts.diff()
        rows.append({"start": counts[0], "added": steps[steps > 0].sum(), "removed": -steps[steps < 0].sum()})
        print(rows[-1], [journal.candidates[at].move for at in journal.path[1:]], flush=True)
    print(pd.DataFrame(rows).describe().to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    for name in sys.argv[1:]:
        from_the_default(Path(name))
    if not sys.argv[1:]:
        where_the_default_is_true(small := example_stock(years=23)[0])
        result = ja.search(ja.StateSpace(), small, freeze=STRUCTURE, replicates=30)
        print(result.path.to_string(), result.coverage.to_string(), *result.findings, sep="\n")
