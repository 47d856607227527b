"""Stand-ins for the six stocks of Cadigan and Myers (2001), whose catch data are not available.

Each has the ages and years of the paper's Table 1, and the total survivors and last exploitation rate of
its Tables 3 and 4. The rest is invented, by one rule for all six.
"""

import zlib
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.survey import Survey
from jaxassess.engine.types import Named
from jaxassess.operating.age_structured import project

M = 0.2


class Outline(NamedTuple):
    ages: range
    years: range
    survivors: float  # millions
    exploitation_rate: float


STOCKS = {
    "2J3KL": Outline(range(3, 13), range(1978, 1993), 335.8, 0.11),
    "3Ps": Outline(range(3, 13), range(1978, 1994), 108.6, 0.10),
    "4VsW": Outline(range(3, 16), range(1971, 1993), 50.6, 0.46),
    "4X": Outline(range(3, 11), range(1970, 1993), 21.8, 0.47),
    "4VWX": Outline(range(2, 13), range(1974, 1993), 92.0, 0.30),  # this rate is not the paper's
    "4T": Outline(range(3, 11), range(1978, 1992), 1940.6, 0.07),
}


def stand_in(name: str, contrast: float = 0.35) -> tuple[AgeData, Named]:
    """Exact catches and expected indices, with the truth. F swings by `contrast` around 0.55."""
    ages, years, survivors, rate = STOCKS[name]
    age, year = np.arange(len(ages)), np.arange(len(years))
    selectivity = 1 / (1 + np.exp(-1.5 * (age - 2)))
    f = np.outer(0.55 + contrast * np.sin(2 * np.pi * year / 9), selectivity)
    # The legacy generator, because NumPy keeps its stream the same in every version.
    recruits = np.random.RandomState(zlib.crc32(name.encode())).lognormal(0, 0.5, len(ages) + len(years))

    for _ in range(100 if contrast else 0):  # scale the last year's F to the paper's exploitation rate
        numbers, catch = project(recruits, f, M, "pope")
        f[-1] *= rate * numbers[-2].sum() / catch[-1].sum()
    numbers, catch = project(recruits, f, M, "pope")
    numbers, catch = (table * survivors / numbers[-2].sum() for table in (numbers[:-1], catch))

    survey = Survey("survey", numbers * selectivity, years=years, ages=ages, timing=0.0)
    truth = {
        "total_survivors": numbers[-1].sum(),
        "exploitation_rate": catch[-1].sum() / numbers[-1].sum(),
        "survivors": numbers[-1],
        "oldest_numbers": numbers[:-1, -1],
    }
    data = AgeData(catch, M, surveys=[survey], years=years, ages=ages)
    return data, {name: jnp.asarray(value) for name, value in truth.items()}
