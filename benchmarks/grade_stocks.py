"""Two simulators of stocks by age, in NumPy alone. Each has one shape, so one compilation serves.

The grade's limits were set on `tuning`. `judging` shares no code with it.
"""

import numpy as np

import jaxassess as ja

YEARS, AGES = range(1991, 2021), range(1, 11)
FAULTS = (
    "rising selectivity",
    "domed selectivity",
    "light fishing",
    "short, noisy survey",
    "drifting catchability",
    "wrong M",
    "rising M",
    "unreported catch",
    "year effects",
)


def _ogive(half, width):
    return 1 / (1 + 19.0 ** ((half - np.array(AGES)) / width))


def _autoregressive(random, size, correlation):
    errors = random.standard_normal(size)
    for i in range(1, len(errors)):
        errors[i] = correlation * errors[i - 1] + np.sqrt(1 - correlation**2) * errors[i]
    return errors


def tuning(seed, faults=()):
    """The data, and the true SSB of the last year. `faults` are among FAULTS."""
    random, years, age = np.random.default_rng(seed), len(YEARS), np.array(AGES)
    between = random.uniform

    def scattered(low, high):
        return np.exp(between(np.log(low), np.log(high)))

    m = scattered(0.1, 0.5)
    weight = (-np.expm1(-m * between(0.8, 2) * age)) ** 3
    maturity = _ogive(between(1.5, 5), 1.5)
    selection = _ogive(between(1.5, 4), between(0.8, 2))
    if "rising selectivity" in faults:
        selection = _ogive(between(5, 8), between(3, 6))
    if "domed selectivity" in faults:
        selection = selection * np.exp(-between(0.1, 0.5) * np.maximum(age - 5, 0))
    level = scattered(0.01, 0.1) if "light fishing" in faults else scattered(0.1, 0.9)
    trend = np.interp(np.arange(years), np.linspace(0, years - 1, 4), between(-0.6, 0.6, 4))
    f = np.outer(level * np.exp(trend + 0.1 * random.standard_normal(years)), selection)

    recent = np.maximum(np.arange(years + 1) - (years - random.integers(5, 15)), 0)[:, None]
    true_m = np.full((years + 1, 1), m * (scattered(0.33, 3) if "wrong M" in faults else 1))
    if "rising M" in faults:
        true_m = true_m * between(1.5, 4) ** (recent / recent.max())
    z = np.vstack([f, f[-1]]) + true_m
    numbers = np.zeros(z.shape)
    numbers[0] = 1e4 * np.exp(-np.append(0, np.cumsum(z[0, :-1])))
    numbers[0, -1] /= -np.expm1(-z[0, -1])
    numbers[:, 0] = 1e4 * np.exp(between(0.3, 0.9) * _autoregressive(random, years + 1, between(0, 0.5)))
    if random.random() < 0.3:
        numbers[random.integers(years - 10, years), 0] *= scattered(10, 60)
    for year in range(years):
        survivors = numbers[year] * np.exp(-z[year])
        numbers[year + 1, 1:] = survivors[:-1]
        numbers[year + 1, -1] += survivors[-1]
    catch = (numbers * -np.expm1(-z) / z)[:-1] * f * random.lognormal(0, between(0, 0.1), f.shape)
    if "unreported catch" in faults:
        catch = catch * np.where(recent[:-1] > 0, between(0.3, 0.8), 1)

    poor, surveys = "short, noisy survey" in faults, []
    drift = np.exp(between(-0.1, 0.1) * recent * ("drifting catchability" in faults))
    for name, timing, ages, rows in (("spring", 0.2, 9, years + 1), ("autumn", 0.8, 5, years)):
        sd = between(0.6, 1.2) if poor else between(0.15, 0.6)
        correlation = between(0.5, 0.9) * ("year effects" in faults)
        errors = sd * _autoregressive(random, (ages, rows), correlation).T
        seen = (drift * numbers * np.exp(-timing * z) * _ogive(between(0, 2), 2))[:rows, :ages]
        index = 0.01 * seen * np.exp(errors)
        index[: rows - (random.integers(4, 8) if poor else random.integers(8, years))] = np.nan
        if name == "autumn" and (poor or random.random() < 0.5):
            index[:] = np.nan
        own = range(YEARS.start, YEARS.start + rows)
        surveys.append(ja.Survey(name, index, years=own, ages=AGES[:ages], timing=timing))
    biology = {"stock_weight": weight, "catch_weight": weight, "maturity": maturity}
    data = ja.AgeData(catch, m, surveys=surveys, years=YEARS, ages=AGES, **biology)
    return data, numbers[-2] @ (weight * maturity)


def judging(seed, faults=()):
    """As `tuning`, with a stock-recruit curve, errors in survival and selectivity, and changing weights."""
    random, first, years, ages = np.random.default_rng(seed), 2000, 24, np.arange(1, 9)
    m, normal = random.choice([0.15, 0.2, 0.25, 0.3, 0.4]), random.standard_normal

    def logistic(half, slope):
        return 1 / (1 + np.exp(-slope * (ages - half)))

    weight = (1 - np.exp(-random.uniform(0.2, 0.5) * (ages + 0.5))) ** 3
    weight = weight * np.exp(0.03 * normal((years + 1, 1)).cumsum(0) + 0.04 * normal((years + 1, 8)))
    maturity = logistic(random.uniform(2, 4), 2.5)
    selection = logistic(random.uniform(1.5, 3), random.uniform(2.5, 4))
    if "rising selectivity" in faults:
        selection = (ages / 8) ** random.uniform(0.8, 2.5)
    if "domed selectivity" in faults:
        selection = selection * np.where(ages > 4, random.uniform(0.5, 0.85) ** (ages - 4), 1)
    level = random.uniform(0.08, 0.15) if random.random() < 0.2 else random.uniform(0.2, 0.7)
    level = random.uniform(0.005, 0.05) if "light fishing" in faults else level
    history = random.choice([[1, 1, 1], [0.5, 1, 1.5], [0.6, 1.6, 0.7], [1.5, 1.1, 0.5]])
    effort = level * np.interp(range(years + 1), [0, 12, years], history) * np.exp(0.12 * normal(years + 1))
    f = np.outer(effort, selection) * np.exp(0.05 * normal((years + 1, 8)))
    late = np.clip((np.arange(years + 1)[:, None] - 14) / 10, 0, 1)
    true_m = m * random.choice([0.4, 0.6, 1.6, 2.5]) if "wrong M" in faults else m
    z = f + true_m * (1 + late * random.uniform(1, 3) * ("rising M" in faults))

    strength = np.exp(random.uniform(0.3, 0.8) * normal(years + 1))
    if random.random() < 0.3:
        strength[random.integers(12, years)] = random.uniform(15, 50)
    numbers = np.zeros(z.shape)
    numbers[0] = 5e4 * np.exp(z[0] - z[0].cumsum() + 0.3 * normal(8))
    numbers[0, -1] /= 1 - np.exp(-z[0, -1])
    half = 0.2 * numbers[0] @ (weight[0] * maturity)
    for year in range(years):
        left = numbers[year] * np.exp(-z[year] + 0.03 * normal(8))
        spawners = numbers[year] @ (weight[year] * maturity)
        recruits = 6e4 * spawners / (half + spawners) * strength[year + 1]
        numbers[year + 1] = [recruits, *left[:-2], left[-2:].sum()]
    catch = numbers * f / z * (1 - np.exp(-z)) * np.exp(random.uniform(0.03, 0.15) * normal(z.shape))
    catch *= 1 - late * random.uniform(0.3, 0.7) * ("unreported catch" in faults)

    poor, surveys = "short, noisy survey" in faults, []
    lengths = [random.integers(4, 7), 0] if poor else random.choice([[24, 15], [20, 0], [12, 8], [8, 6]])
    for name, timing, span, length in zip(("trawl", "acoustic"), (0.1, 0.6), (7, 6), lengths, strict=True):
        errors = random.uniform(*((0.7, 1.3) if poor else (0.2, 0.45))) * normal(z.shape)
        errors += 0.5 * normal((years + 1, 1)) * ("year effects" in faults)
        errors += late * random.uniform(-1, 1) * ("drifting catchability" in faults)
        index = (2e-3 * logistic(1, 2) * numbers * np.exp(errors - timing * z))[:years, :span]
        index[: years - length] = np.nan
        surveys.append(
            ja.Survey(name, index, years=range(first, first + years), ages=ages[:span], timing=timing)
        )
    biology = {"stock_weight": weight[:-1], "catch_weight": 1.1 * weight[:-1], "maturity": maturity}
    data = ja.AgeData(catch[:-1], m, surveys=surveys, years=range(first, first + years), ages=ages, **biology)
    return data, numbers[-2] @ (weight[-2] * maturity)


def slipped(data, seed):
    """The data with one slip of the kinds that people make, its table, its year, and the slip in words."""
    random = np.random.default_rng(seed)
    surveys = [at for at, one in enumerate(data.surveys) if np.isfinite(one.index).any()]
    name = random.choice(["survey", "catch", "stock_weight", "natural_mortality"], p=[0.55, 0.25, 0.15, 0.05])
    survey = data.surveys[place := random.choice(surveys)]
    table = np.array(survey.index if name == "survey" else getattr(data, name))
    row = len(table) - min(random.geometric(0.45), 6)
    cells = random.integers(table.shape[1]) if random.random() < 0.6 else slice(None)
    factors = [10, 0.1] if name == "natural_mortality" else [10, 10, 0.1, 100, 0.01, 1000, 0.001]
    table[row, cells] *= (factor := random.choice(factors))
    words = f"column {cells} times {factor:g}"
    if name != "survey":
        return data.replace(**{name: table}), str(name), data.years[row], words
    changed = [one.replace(index=table) if at == place else one for at, one in enumerate(data.surveys)]
    return data.replace(surveys=changed), survey.name, survey.years[row], words


def last_year(data):
    return data.years[-1]
