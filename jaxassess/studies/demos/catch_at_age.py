"""The demo's stock, as an input file of ASAP 3: two fleets, a change of mesh, and two surveys."""

from typing import Any

import numpy as np

from jaxassess.studies.demos import Demo, cod_biology

_RUN = """\
# Run this with: jaxassess fit run.toml
version = 1
data = "asap.dat"      # an input file of ASAP 3, which holds the settings too
model = "catch-at-age"

# A setting here overrules the file.
[settings]
# selectivity_blocks = { Trawl = [2005, 2015] }   # the years in which a new block begins
# observations = { Spring = { cv = 0.4, sample_size = 20 } }
# reweighting = "francis"
# conventions = "wham"
# random_numbers = "recruits"                     # or "all"

# Any parameter can be started, bounded, fixed or given a prior.
# [parameters.steepness]
# fixed = 0.8
"""
_M, _CATCH_CV, _INDEX_CV, _CATCH_SIZE, _INDEX_SIZE, _MONTHS = 0.2, 0.05, 0.25, 80, 40, (4, 10)


def _block(ages: int, curve: list[float] | None = None) -> list[Any]:
    """A logistic `curve`, or else a value for each age, with age 3 fixed at 1."""
    by_age = [[1, -1, 0, 1] if age == 3 else [0.5, 1, 0, 1] for age in range(1, ages + 1)]
    return [*by_age, *([start, 1, 0, 1] for start in curve or (0, 0)), *[[0, 0, 0, 0]] * 4]


def example_stock(
    seed: int = 1, years: int = 30, ages: int = 6
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The file's rows by section, and the true SSB, mean F of ages 3-5 and recruitment."""
    random, span, age = np.random.RandomState(seed), np.arange(2025 - years, 2025), np.arange(1, ages + 1)
    time, later = np.linspace(0, 1, years), np.arange(years) >= years // 2

    def logistic(a50: Any, width: float) -> np.ndarray:
        curve = 1 / (1 + np.exp((a50 - age) / width))
        return curve / curve.max(-1, keepdims=True)

    trawl = np.interp(time, [0, 0.4, 1], [0.3, 0.7, 0.2])[:, None] * logistic(2.0 + later[:, None], 0.5)
    nets = np.interp(time, [0, 1], [0.05, 0.15])[:, None] * np.exp(-((np.log(age / 3) / 0.7) ** 2))
    z = trawl + nets + _M
    numbers = np.tile(80_000 * np.exp(-0.5 * (age - 1)), (years, 1))
    for year in range(1, years):
        left = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year] = np.r_[random.lognormal(np.log(80_000), 0.5), left[:-2], left[-2:].sum()]
    weight, maturity = (np.tile(cod_biology(age)[name], (years, 1)) for name in ("stock_weight", "maturity"))

    def sampled(fish: np.ndarray, per_fish: Any, cv: float, size: int) -> tuple[np.ndarray, np.ndarray]:
        total = (fish * per_fish).sum(1) * random.lognormal(0, np.sqrt(np.log1p(cv**2)), years)
        counts = np.array([random.multinomial(size, row / row.sum()) for row in fish])
        return counts * (total / (counts * per_fish).sum(1))[:, None], total

    catches = [
        sampled(numbers * f / z * -np.expm1(-z), weight, _CATCH_CV, _CATCH_SIZE) for f in (trawl, nets)
    ]
    indices = [
        sampled(q * logistic(a50, 0.6) * numbers * np.exp(-z * (month - 1) / 12), 1.0, _INDEX_CV, _INDEX_SIZE)
        for q, a50, month in zip((0.002, 0.001), (2.2, 1.5), _MONTHS, strict=True)
    ]
    ones, no_penalty = np.ones(years), [[0, 0], [1, 1]]
    index_columns = [[span, total, _INDEX_CV * ones, fish, _INDEX_SIZE * ones] for fish, total in indices]
    of_one_fleet = np.repeat([_CATCH_CV, 0, _CATCH_SIZE, 0], years)
    sections = {
        "ASAP VERSION 3.0": [],
        "years, first year, ages, fleets, blocks and indices": [[n] for n in (years, span[0], ages, 2, 3, 2)],
        "natural mortality": np.full(z.shape, _M),
        "fecundity option, and the share of the year before spawning": [[0], [0]],
        "maturity": maturity,
        "weights": [[1], *weight, *[[1]] * 8],
        "each year's block, by fleet, and each block's form": [1 + later, 3 * ones, [2, 2, 1]],
        "selectivity of the blocks": [*_block(ages, [2, 1]), *_block(ages, [2, 1]), *_block(ages)],
        "the fleets' ages, and those of mean F": [[1, 1], [ages, ages], [3, 5]],
        "weighting of mean F, likelihood constants and release mortality": [[1], [0], [0, 0]],
        "catch": np.vstack([np.column_stack(one) for one in catches]),
        "discards": np.zeros((2 * years, ages + 1)),
        "shares released": np.zeros((2 * years, ages)),
        "the indices' units, weights and months": [[2, 2], [2, 2], [1, 1], _MONTHS],
        "their links, forms, ages and use": [[-1, -1], [2, 2], [1, 1], [ages, ages], [1, 1], [1, 1]],
        "selectivity of the indices": [*_block(ages, [2, 1]), *_block(ages, [2, 1])],
        "indices": np.vstack([np.column_stack(one) for one in index_columns]),
        "phases": [[phase] for phase in (1, 2, 2, 1, 1, -1, 1, -1)],
        "CV of recruitment": 0.6 * ones[:, None],
        "lambdas of indices, catch and discards": [[1, 1], [1, 1], [0, 0]],
        "CVs and sample sizes of catch and discards": np.column_stack([of_one_fleet] * 2),
        "penalties on first F, F steps, first numbers and recruitment": [*no_penalty * 2, [0], [1], [1]],
        "penalties on catchability, its steps, steepness and the scale": no_penalty * 2 + [[0], [1]] * 2,
        "starts of numbers, F and catchability": [[2], 1e5 / age**2, [0.2, 0.2], [0.001, 0.001]],
        "starts of R0 and steepness, the largest F, and whether to ignore the starts": [
            [value] for value in (1, 1e5, 1, 5, 0)
        ],
        "projections": [[0], [1, 1], [span[-1] + 1], [span[-1] + 1, -1, 3, -99, 1]],
        "MCMC and exports": [[0], [0], [0], [0], [0], [0], [0], [0], [1], [-23456]],
        **{f"${name}": [] for name in ("Trawl", "Gillnet", "Spring", "Autumn")},
    }
    truth = {"ssb": (numbers * weight * maturity).sum(1), "fbar": (z - _M)[:, 2:5].mean(1)}
    return sections, truth | {"recruitment": numbers[:, 0]}


def as_text(sections: dict[str, Any]) -> str:
    lines = []
    for title, rows in sections.items():
        lines.append(f"#{title}" if title.startswith("$") else f"# {title}")
        lines += [" ".join(f"{value:.7g}" for value in row) for row in rows]
    return "\n".join(lines) + "\n"


def demo() -> Demo:
    sections, truth = example_stock()
    return Demo({"asap.dat": as_text(sections), "run.toml": _RUN}, truth, 0)
