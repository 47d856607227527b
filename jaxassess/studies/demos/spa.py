"""The demo's stock: cod-like, overfished and then recovering, with two surveys."""

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.survey import Survey
from jaxassess.engine.batch.replicates import seed_key
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.operating.age_structured import SurveyedStock, project
from jaxassess.studies.demos import Demo, cod_biology

_RUN = """\
# Run this with: jaxassess fit run.toml
version = 1
data = "."             # a folder of Lowestoft files or an index file, relative to this file
model = "spa"

[settings]
errors = "lognormal"   # or "gamma"
plus_group = true      # the last age holds all older fish
fbar_ages = [4, 6]     # the ages of the reported mean F
# years = [2005, 2024]
# fleets = ["Spring survey"]

# Any parameter can be started, bounded, fixed or given a prior.
# [parameters.survivors.age_2]
# prior = { distribution = "lognormal", median = 60000, sd = 0.5 }
"""


def example_stock() -> tuple[AgeData, dict[str, np.ndarray]]:
    """Data, and the true SSB, mean F of ages 4-6 and recruitment. Numbers are thousands, weights kg."""
    years, ages, m = range(2000, 2025), range(1, 9), 0.2
    effort = np.interp(years, [2000, 2010, 2018, 2024], [0.45, 0.9, 0.45, 0.3])
    f = np.outer(effort, [0.08, 0.4, 0.8, 1, 1, 1, 1, 1])
    recruits = np.random.RandomState(1).lognormal(np.log(80_000), 0.45, len(ages) + len(years))
    numbers, catch = project(recruits, f, m, "pope", plus_group=True)
    z = np.vstack([f, f[-1]]) + m

    def survey(name: str, span: range, season: tuple[float, float], catchability: list[float]) -> Survey:
        seen = np.s_[span.start - years.start : span.stop - years.start, : len(catchability)]
        index = (numbers * np.exp(-z * np.mean(season)))[seen] * catchability
        return Survey(name, index, years=span, ages=ages[seen[1]], timing=season)

    surveys = [
        survey("Spring survey", range(2000, 2026), (0.2, 0.3), [0.002, 0.006, 0.01, 0.01, 0.01, 0.01]),
        survey("Autumn survey", range(2008, 2025), (0.7, 0.8), [0.008, 0.012, 0.012]),
    ]
    biology = cod_biology(np.array(ages))
    expected = AgeData(np.round(catch, 1), m, surveys=surveys, years=years, ages=ages, **biology)
    data, _ = SurveyedStock(expected, {}, 0.25, "lognormal")(seed_key(1))
    data = data.replace(surveys=[s.replace(index=np.round(np.asarray(s.index), 3)) for s in data.surveys])
    ssb = numbers[:-1] @ (biology["stock_weight"] * biology["maturity"])
    return data, {"ssb": ssb, "fbar": effort, "recruitment": numbers[:-1, 0]}


def demo() -> Demo:
    data, truth = example_stock()
    return Demo({**as_lowestoft(data, "Simulated stock"), "run.toml": _RUN}, truth, 1000)
