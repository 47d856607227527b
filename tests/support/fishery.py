"""A fishery by length that began long before its data, and changed. It uses none of the package's code."""

import numpy as np
import pandas as pd
from scipy import stats

YEARS, EDGES = np.arange(1991, 2021), np.arange(20.0, 96.0, 5.0)
MIDDLE = EDGES[:-1] + 2.5
WEIGHT, MATURE = 1e-6 * MIDDLE**3, np.interp(MIDDLE, [30, 40, 55], [0, 0.6, 1])
CATCHABILITY = {1991: 0.010, 1998: 0.017, 2006: 0.011, 2013: 0.020}
L50 = {1991: 45.0, 2004: 57.0}
INITIAL, M, R0, RECRUITMENT_SD, STEEPNESS = 0.25, 0.25, 1000.0, 0.5, 0.8
MEASURED, THETA = 600, 0.2
_BEFORE = 60

RUN = """\
model = "integrated"

[data]
natural_mortality = 0.25
length_weight = "biology.csv"
maturity = "biology.csv"
landings = { file = "series.csv", value = "landings" }
cpue = { file = "series.csv", value = "cpue", cv = 0.12 }
survey_divers = { file = "series.csv", value = "divers", cv = 0.2 }
catch_samples = "catch_samples.csv"
survey_divers_samples = "survey_divers_samples.csv"

[settings]
growth_spread = "constant"
shrinking = true
recruit_lengths = [20, 30]
stock_recruit = "beverton-holt"
initial = "fished"
composition_errors = "dirichlet-multinomial"
random_recruitment = true
catchability_blocks = { cpue = [1998, 2006, 2013] }
selectivity_blocks = [2004]

[parameters]
l_inf.fixed = 85
k.fixed = 0.2
growth_sd.fixed = 3
steepness.fixed = 0.8
"""


def in_year(blocks, year):
    return [value for first, value in blocks.items() if first <= max(year, YEARS[0])][-1]


def history(strengths, l50=L50, h=STEEPNESS):
    """Numbers, selection and exploitation in the years of the data, and the unfished SSB.

    Each strength is that of the recruits in the year after.
    """
    mean = np.maximum(85 - MIDDLE, 0) * (1 - np.exp(-0.2))
    growth = np.diff(stats.norm.cdf(np.r_[-np.inf, EDGES[1:-1], np.inf], (MIDDLE + mean)[:, None], 3.0))
    recruits = np.r_[0.5, 0.5, np.zeros(len(MIDDLE) - 2)]
    numbers = np.linalg.solve(np.eye(len(MIDDLE)) - np.exp(-M) * growth.T, R0 * recruits)
    ssb0, rows = numbers @ (WEIGHT * MATURE), []
    for year, strength in enumerate(strengths, YEARS[-1] + 1 - len(strengths)):
        selection = 1 / (1 + 19 ** ((in_year(l50, year) - MIDDLE) / 8))
        u = np.interp(year, [1990, 2000, 2010, 2020], [INITIAL, 0.5, 0.2, 0.3])
        rows.append((numbers, selection, u))
        left = numbers @ (WEIGHT * MATURE) / ssb0
        born = R0 * strength * 4 * h * left / (1 - h + (5 * h - 1) * left)
        numbers = numbers * (1 - u * selection) * np.exp(-M) @ growth + born * recruits
    return *(np.array(column[-len(YEARS) :]) for column in zip(*rows, strict=True)), ssb0


def fishery(seed, changes=True):
    """The tables by their files' names, and the truth."""
    rng = np.random.default_rng(seed)
    strengths = rng.lognormal(-(RECRUITMENT_SD**2) / 2, RECRUITMENT_SD, _BEFORE + len(YEARS))
    numbers, selection, u, ssb0 = history(strengths, L50 if changes else {1991: 45.0})
    exposed, dived = (numbers * selection) @ WEIGHT, numbers / (1 + 19 ** ((35 - MIDDLE[None]) / 10))
    q = np.array([in_year(CATCHABILITY, year) if changes else 0.01 for year in YEARS])

    def noise(cv):
        return rng.lognormal(-np.log1p(cv**2) / 2, np.sqrt(np.log1p(cv**2)), len(YEARS))

    def measured(seen):
        counts = [
            rng.multinomial(MEASURED, rng.dirichlet(THETA * MEASURED * row / row.sum())) for row in seen
        ]
        return pd.DataFrame(counts, pd.Index(YEARS, name="year"), [f"{a:g}-{a + 5:g}" for a in EDGES[:-1]])

    series = {"landings": u * exposed, "cpue": q * exposed * noise(0.12), "divers": dived.sum(1) * noise(0.2)}
    tables = {
        "series": pd.DataFrame(series, pd.Index(YEARS, name="year")),
        "biology": pd.DataFrame({"weight": WEIGHT, "maturity": MATURE}, pd.Index(MIDDLE, name="length")),
        "catch_samples": measured(numbers * selection),
        "survey_divers_samples": measured(dived).iloc[10:],
    }
    ssb = numbers @ (WEIGHT * MATURE)
    truth = {"ssb": ssb, "ssb_to_unfished": ssb / ssb0, "exploitation_rate": u, "unfished_ssb": ssb0}
    truth |= {"initial_exploitation": INITIAL, "recruitment_sd": RECRUITMENT_SD, "catch_samples_theta": THETA}
    return tables, truth | {"selectivity_l50": np.array(list(L50.values()))}


def write(tables, folder, run=RUN):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    (folder / "run.toml").write_text(run)
    return folder / "run.toml"


def catches(seed, years=15):
    """Another stock, for CASA: its catch in numbers at length, its effort, and its true last state."""
    rng, f = np.random.default_rng(seed), 0.45 + 0.25 * np.sin(np.arange(30 + years) / 2.5)
    shape = np.maximum(85 - MIDDLE, 1e-9) * (1 - np.exp(-0.2)) / 1.5
    growth = np.diff(
        stats.gamma.cdf(np.r_[-np.inf, EDGES[1:-1], np.inf] - MIDDLE[:, None], shape[:, None], scale=1.5)
    )
    recruits = np.diff(stats.gamma.cdf(EDGES, (32 / 5) ** 2, scale=25 / 32))
    selection, numbers, rows = 1 / (1 + 19 ** ((40 - MIDDLE) / 12)), np.zeros(len(MIDDLE)), []
    for rate in f:
        numbers = numbers + R0 * rng.lognormal(0, RECRUITMENT_SD) * recruits / recruits.sum()
        z = M + rate * selection
        caught = numbers * (z - M) / z * -np.expm1(-z)
        shares = rng.multinomial(1000, rng.dirichlet(500 * caught / caught.sum())) / 1000
        rows.append(shares * caught.sum() * rng.lognormal(-0.005, 0.1))
        truth, numbers = {"biomass": numbers @ WEIGHT, "f": rate}, numbers * np.exp(-z) @ growth
    effort = {"table": f[-years:] * rng.lognormal(-0.02, 0.2, years), "cv": 0.2}
    tables = {"catch": np.array(rows[-years:]), "effort": effort, "length_weight": [1e-6, 3]}
    return tables | {"natural_mortality": M, "years": YEARS[-years:], "edges": EDGES}, truth
