"""The demo of CASA: the paper's Pacific cod, with a series of effort."""

import numpy as np
import pandas as pd

from jaxassess.engine.batch.replicates import seed_key
from jaxassess.formats.output import as_csv
from jaxassess.studies.demos import Demo, class_names
from jaxassess.studies.sullivan.stock import EDGES, YEARS, pacific_cod

_RUN = """\
# Run this with: jaxassess fit run.toml
version = 1
model = "casa"

[data]
natural_mortality = 0.3
catch = "catch.csv"                         # numbers by year and length class
effort = { file = "effort.csv", cv = 0.1 }

[settings]
selectivity = "logistic"                    # or "gamma", which can fall again
starts = 8

# A rough idea of growth. Write fixed for start where it is known.
[parameters]
l_inf.start = 90
k.start = 0.2
"""


def demo() -> Demo:
    data, truth = pacific_cod(noise=0.05, effort_cv=0.1)(seed_key(1))
    assert data.effort is not None
    years, classes = pd.Index(YEARS, name="year"), class_names(EDGES)
    catch = pd.DataFrame(np.maximum(np.asarray(data.catch), 0).round().astype(int), years, classes)
    effort = pd.DataFrame({"effort": np.asarray(data.effort.value).round(1)}, years)
    files = {"catch.csv": as_csv(catch.reset_index()), "effort.csv": as_csv(effort.reset_index())}
    return Demo(files | {"run.toml": _RUN}, {name: np.asarray(value) for name, value in truth.items()}, 0)
