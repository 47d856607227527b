"""Two simulators of stocks by length for grade.py, in NumPy and SciPy alone, and the model that is fitted.

In `tuning` the fish grow by a matrix, as the model has it. In `judging` each cohort follows a growth curve.
"""

from operator import attrgetter

import equinox as eqx
import numpy as np
from scipy import stats

import jaxassess as ja

YEARS, EDGES = range(1996, 2021), np.arange(15.0, 100.0, 7.0)
MIDDLE = EDGES[:-1] + 3.5
WEIGHT, MATURE = 1e-6 * MIDDLE**3, np.interp(MIDDLE, [30, 55], [0, 1])
L_INF, K, SD, M = 85.0, 0.2, 3.0, 0.25


def model(data):
    """Growth is known, and the rest is the default."""
    fixed = {"l_inf": L_INF, "k": K, "growth_sd": SD}
    settings = {"growth_spread": "constant", "shrinking": True, "recruit_lengths": (15, 29)}
    parameters = {name: {"fixed": value} for name, value in fixed.items()}
    return ja.Integrated(selectivity="logistic", parameters=parameters, **settings)


def last_year(data):
    return YEARS[-1]


def _classes(mean, sd):
    """The share of each group of fish in each class."""
    return np.diff(
        stats.norm.cdf(np.r_[-np.inf, EDGES[1:-1], np.inf], mean[:, None], np.reshape(sd, (-1, 1)))
    )


def _fished(random, faults, step, first, classes):
    """`step` takes the stock's groups a year on, and `classes` shares each group among the length classes."""
    level = random.uniform(0.06, 0.15) if random.random() < 0.2 else random.uniform(0.2, 0.5)
    level = random.uniform(0.003, 0.04) if "light fishing" in faults else level
    rate = level * np.interp(range(len(YEARS)), [0, 8, 16, 24], [0.2, *random.uniform(0.5, 1.3, 3)])
    selection = 1 / (1 + 19 ** ((random.uniform(38, 50) - MIDDLE) / 10))
    if "domed selectivity" in faults:
        selection = selection * np.exp(-random.uniform(0.02, 0.08) * np.maximum(MIDDLE - 55, 0))
    if "rising selectivity" in faults:
        selection = (MIDDLE / MIDDLE[-1]) ** random.uniform(2, 4)
    m = M * random.choice([0.4, 0.6, 1.6, 2.5]) if "wrong M" in faults else M
    strength = np.exp(0.4 * random.standard_normal(len(YEARS)) - 0.08)
    if random.random() < 0.3:
        strength[random.integers(12, 22)] = random.uniform(6, 15)
    numbers, seen = np.linalg.solve(np.eye(len(first)) - np.exp(-m) * step.T, 1e3 * first), []
    for u, recruits in zip(rate, strength, strict=True):
        seen.append(numbers @ classes)
        numbers = numbers * (1 - u * classes @ selection) * np.exp(-m) @ step + 1e3 * recruits * first
    seen, poor = np.array(seen), "short, noisy survey" in faults
    exposed = (seen * selection) @ WEIGHT

    def index(truth, cv, years):
        values = truth * random.lognormal(0, cv, len(YEARS))
        return {"table": np.where(np.arange(len(YEARS)) < len(YEARS) - years, np.nan, values), "cv": cv}

    shares = seen * selection / (seen @ selection)[:, None]
    data = ja.LengthData(
        landings=rate * exposed,
        cpue=index(0.01 * exposed, 0.8 if poor else 0.2, 5 if poor else random.choice([25, 15, 8])),
        catch_samples=np.array([random.multinomial(20 if poor else 300, row) for row in shares], float),
        natural_mortality=M,
        length_weight=np.c_[MIDDLE, WEIGHT].tolist(),
        maturity=np.c_[MIDDLE, MATURE].tolist(),
        years=YEARS,
        edges=EDGES,
    )
    return data, seen[-1] @ (WEIGHT * MATURE)


def tuning(seed, faults=()):
    growth = _classes(MIDDLE + np.maximum(L_INF - MIDDLE, 0) * -np.expm1(-K), SD)
    return _fished(np.random.default_rng(seed), faults, growth, 0.5 * (MIDDLE < 29), np.eye(len(MIDDLE)))


def judging(seed, faults=()):
    ages = np.arange(30)
    ageing = np.eye(len(ages), k=1) + np.diag(ages == ages[-1])
    classes = _classes(L_INF - (L_INF - 22) * np.exp(-K * ages), np.minimum(4 + 0.7 * ages, 6))
    return _fished(np.random.default_rng(seed), faults, ageing, 1.0 * (ages == 0), classes)


def slipped(data, seed):
    """The data with one slip, its table, its year, and the slip in words."""
    random = np.random.default_rng(seed)
    name = str(random.choice(["cpue", "landings", "catch_samples"], p=[0.5, 0.3, 0.2]))
    table = np.array(data.cpue.value if name == "cpue" else getattr(data, name))
    row, factor = len(table) - min(random.geometric(0.45), 6), random.choice([10, 10, 0.1, 100, 0.01, 1000])
    table[(row, random.integers(len(MIDDLE)))[: table.ndim]] *= factor
    pick = attrgetter("cpue.value" if name == "cpue" else name)
    return eqx.tree_at(pick, data, table), name, YEARS[row], f"times {factor:g}"
