"""The demo of the integrated model: the paper's paua in its case 10, simulated animal by animal."""

import numpy as np
import pandas as pd

from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.formats.output import as_csv
from jaxassess.studies.demos import Demo, class_names
from jaxassess.studies.kim.stock import paua

_RUN = """\
# Run this with: jaxassess fit run.toml, or jaxassess sample run.toml
version = 1
model = "integrated"

[data]
length_weight = [2.59e-8, 3.322]            # a and b of weight = a length^b
maturity = [91, 105]                        # the lengths at which 50% and 95% are mature
size_limit = 125                            # or a file, by year
landings = { file = "series.csv", value = "landings" }
# Any of these five:
cpue = { file = "series.csv", value = "cpue", cv = 0.25 }
survey = { file = "series.csv", value = "survey", cv = 0.25 }
catch_samples = "catch_samples.csv"         # numbers measured, by year and length class
survey_samples = "survey_samples.csv"
tags = "tags.csv"

[settings]
classes = [70, 170]                         # may reach past those of the samples
recruit_lengths = [70, 80]
shrinking = true
deviations = [1970, 2001]                   # the years whose recruitment is estimated
reference_years = [1985, 1987]

# M is estimated, as [data] gives no natural_mortality.
[parameters]
natural_mortality.prior = { distribution = "lognormal", median = 0.1, sd = 0.5 }
growth_sd.prior = { distribution = "lognormal", median = 1.5, sd = 0.5 }
"""
_NAMES = {"M": "natural_mortality", "alpha": "growth_cv", "sigma_min": "growth_sd", "S50IS": "survey_l50"}


def demo() -> Demo:
    data, truth = draw(paua(10), seed_key(1), range(1))
    years, classes = pd.Index(data.periods.years, name="year"), class_names(data.edges)
    series = {"landings": data.landings[0], "cpue": data.cpue.value[0], "survey": data.survey.value[0]}
    tags = pd.DataFrame({name: getattr(data.tags, name)[0] for name in ("length", "increment", "years")})
    tables = {"series": pd.DataFrame(series, years).round(1).reset_index(), "tags": tags.round(1)}
    for name in ("catch_samples", "survey_samples"):
        counts = pd.DataFrame(getattr(data, name)[0], years, classes).dropna(how="all").round()
        tables[name] = counts.loc[:, counts.sum().cumsum() > 0].astype(int).reset_index()
    known = {_NAMES.get(name, name): value[0] for name, value in truth.items()}
    known |= {"r0": np.exp(known["lnR0"]), "survey_width": known["S95IS"] - known["survey_l50"]}
    files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
    return Demo(files | {"run.toml": _RUN}, known, 0)
