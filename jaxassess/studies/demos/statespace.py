"""The demo's stock: errors in its catches, its survival and its two surveys, and a drifting selectivity."""

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.survey import Survey
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.studies.demos import Demo, cod_biology

_RUN = """\
# Run this with: jaxassess fit run.toml
version = 1
data = "."             # a folder of Lowestoft files. Any model.cfg in it is read too
model = "statespace"

[settings]
fbar_ages = [3, 5]     # the ages of the reported mean F
f_groups = [0, 1, 2, 3, 4, 4]   # by age: equal numbers share one F
# f_correlation = "ar1"         # or "constant", or "independent"
# recruitment = "random-walk"   # or "ricker", "beverton-holt" or "constant"
# error_correlation = { "Spring survey" = "ar1" }
# observation_sd_groups = { catch = [0, 1, 1, 1, 1, 1] }

# Any parameter can be started, bounded, fixed or given a prior.
# [parameters.process_sd.age_2]
# fixed = 0.1
"""


def example_stock(seed: int = 1, years: int = 35, ages: int = 6) -> tuple[AgeData, dict[str, np.ndarray]]:
    """Data, and the true SSB, mean F of ages 3-5 and recruitment. Numbers are thousands, weights kg.

    The spring survey reaches the year after the last catch, and so does the truth.
    """
    random, span, age, m = np.random.RandomState(seed), range(2025 - years, 2026), np.arange(1, ages + 1), 0.2
    effort = np.interp(np.linspace(0, 1, len(span)), [0, 0.4, 0.75, 1], [0.45, 0.9, 0.45, 0.3])
    drift = np.zeros((len(span), ages))
    numbers = np.tile(80_000 * np.exp(-0.5 * (age - 1)), (len(span), 1))
    for year in range(1, len(span)):
        drift[year] = 0.9 * drift[year - 1] + random.normal(0, 0.08) + random.normal(0, 0.07, ages)
    f = effort[:, None] * (np.exp(drift) / (1 + np.exp(-1.6 * (age - 2))))[:, np.minimum(age, ages - 1) - 1]
    for year in range(1, len(span)):
        left = numbers[year - 1] * np.exp(-f[year - 1] - m)
        numbers[year] = np.r_[np.sqrt(80_000 * numbers[year - 1, 0]), left[:-2], left[-2:].sum()]
        numbers[year] *= random.lognormal(0, np.where(age == 1, 0.45, 0.15))

    def seen(values: np.ndarray, sd: float) -> np.ndarray:
        return np.round(values * random.lognormal(0, sd, values.shape), 4)

    def survey(name: str, rows: slice, season: tuple[float, float], catchability: np.ndarray) -> Survey:
        index = (numbers * np.exp(-(f + m) * np.mean(season)))[rows, : len(catchability)] * catchability
        return Survey(name, seen(index, 0.25), years=span[rows], ages=age[: len(catchability)], timing=season)

    surveys = [
        survey("Spring survey", slice(None), (0.2, 0.3), np.minimum(age[:-1], 2) * 0.005),
        survey("Autumn survey", slice(years // 4, -1), (0.7, 0.8), np.array([0.008, 0.012, 0.012])),
    ]
    catch = seen((numbers * f / (f + m) * -np.expm1(-f - m))[:-1], 0.15)
    biology = cod_biology(age)
    data = AgeData(catch, m, surveys=surveys, years=span[:-1], ages=age, **biology)
    ssb = numbers @ (biology["stock_weight"] * biology["maturity"])
    return data, {"ssb": ssb, "fbar": f[:, 2:5].mean(1), "recruitment": numbers[:, 0]}


def demo() -> Demo:
    data, truth = example_stock()
    return Demo({**as_lowestoft(data, "Simulated stock"), "run.toml": _RUN}, truth, 0)
