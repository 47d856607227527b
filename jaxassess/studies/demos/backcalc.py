"""The demo of back-calculation: a stock that recruits all year, simulated fish by fish."""

import numpy as np
import pandas as pd

from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.formats.output import as_csv
from jaxassess.studies.demos import Demo, class_names
from jaxassess.studies.parrack.stocks import TESTS

_RUN = """\
# Run this with: jaxassess fit run.toml
version = 1
model = "backcalc"

[data]
natural_mortality = 0.1                     # z: every loss but the recorded catch, a year
survey = "survey.csv"                       # mean numbers a tow, by date and length, with their variances
catch = {{ file = "catch.csv", cv = 0.1 }}    # numbers, by date and length

[data.growth]
curve = "von-bertalanffy"
l_inf = {l_inf:.1f}
k = {k:.4f}
l_inf_se = {se[0]:.2f}
k_se = {se[1]:.4f}
correlation = -0.95
# l_inf_cv = 0.1                            # between fish. Give it for a real stock; these fish have none

[settings]
plateau = 80                                # the survey catches all longer fish equally well
"""


def demo() -> Demo:
    test = TESTS["survey-16-tows"]._replace(
        season_sd=None, catch_cv=0.1, measurement_cv=0.15, fish_measured=100
    )
    batch, truth = draw(test.stock(), seed_key(1), range(1))
    classes = class_names(test.edges)
    surveyed = [f"{year}-01-01" for year in range(2017, 2021)]
    cells = pd.MultiIndex.from_product([surveyed, classes], names=["date", "length"])
    mean, variance = batch.survey[0].ravel().round(2), batch.survey_variance[0].ravel().round(4)
    dates = pd.Index([f"{year}-07-02" for year in range(2017, 2020)], name="date")
    catch = pd.DataFrame(batch.catch[0].round().astype(int), dates, classes)
    (l_inf, k, _), se = batch.growth[0], np.sqrt(np.diagonal(batch.growth_covariance[0]))
    files = {
        "survey.csv": as_csv(pd.DataFrame({"mean": mean, "variance": variance}, cells).reset_index()),
        "catch.csv": as_csv(catch.reset_index()),
        "run.toml": _RUN.format(l_inf=l_inf, k=k, se=se),
    }
    return Demo(files, {name: np.asarray(value[0]) for name, value in truth.items()}, 0)
