"""Stocks of varied life histories and data, in NumPy alone. All have one shape, so one compilation serves."""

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


def stock(seed, fault=None):
    """The data, and the true SSB of the last year. `fault` is one of FAULTS."""
    random, years, age = np.random.default_rng(seed), len(YEARS), np.array(AGES)
    between = random.uniform

    def scattered(low, high):
        return np.exp(between(np.log(low), np.log(high)))

    m = scattered(0.1, 0.5)
    weight = (-np.expm1(-m * between(0.8, 2) * age)) ** 3
    maturity = _ogive(between(1.5, 5), 1.5)
    selection = _ogive(between(1.5, 4), between(0.8, 2))
    if fault == "rising selectivity":
        selection = _ogive(between(5, 8), between(3, 6))
    if fault == "domed selectivity":
        selection = selection * np.exp(-between(0.1, 0.5) * np.maximum(age - 5, 0))
    level = scattered(0.01, 0.1) if fault == "light fishing" else scattered(0.2, 0.9)
    trend = np.interp(np.arange(years), np.linspace(0, years - 1, 4), between(-0.6, 0.6, 4))
    f = np.outer(level * np.exp(trend + 0.1 * random.standard_normal(years)), selection)

    recent = np.maximum(np.arange(years + 1) - (years - random.integers(5, 15)), 0)[:, None]
    true_m = np.full((years + 1, 1), m * (scattered(0.33, 3) if fault == "wrong M" else 1))
    if fault == "rising M":
        true_m = true_m * between(1.5, 4) ** (recent / recent.max())
    z = np.vstack([f, f[-1]]) + true_m
    numbers = np.zeros(z.shape)
    numbers[0] = 1e4 * np.exp(-np.append(0, np.cumsum(z[0, :-1])))
    numbers[0, -1] /= -np.expm1(-z[0, -1])
    numbers[:, 0] = 1e4 * np.exp(between(0.3, 0.9) * _autoregressive(random, years + 1, between(0, 0.5)))
    for year in range(years):
        survivors = numbers[year] * np.exp(-z[year])
        numbers[year + 1, 1:] = survivors[:-1]
        numbers[year + 1, -1] += survivors[-1]
    catch = (numbers * -np.expm1(-z) / z)[:-1] * f * random.lognormal(0, between(0, 0.1), f.shape)
    if fault == "unreported catch":
        catch = catch * np.where(recent[:-1] > 0, between(0.3, 0.8), 1)

    poor, surveys = fault == "short, noisy survey", []
    drift = np.exp(between(-0.1, 0.1) * recent * (fault == "drifting catchability"))
    for name, timing, ages, rows in (("spring", 0.2, 9, years + 1), ("autumn", 0.8, 5, years)):
        sd = between(0.6, 1.2) if poor else between(0.15, 0.6)
        correlation = between(0.5, 0.9) * (fault == "year effects")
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
