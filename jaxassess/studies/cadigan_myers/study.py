"""Cadigan and Myers (2001), Can. J. Fish. Aquat. Sci.: gamma against lognormal estimators in SPA.

The columns are `stock`, `cv` and `errors` (of the data). The estimators are `lognormal` and `gamma`, both
with `oldest="free"` and the paper's `intervals="normal"`. An estimate is too large above ten times the true
total survivors; `--set limit=5` changes that.

The six stocks are stand-ins, because the paper's catch data are not available. Each has the paper's ages,
years, total survivors and last exploitation rate (0.3 is assumed for pollock, `4VWX`, whose table rows we
lack). Recruitment is lognormal with sd 0.5, selectivity is logistic, F is 0.55 + 0.35 sin(2π year / 9), and M
is 0.2.

At a CV of 1, between 2% and 20% of a scenario's replicates are set aside, more than in the paper.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.errors import InputError
from jaxassess.models.spa.model import SPA
from jaxassess.montecarlo.study import Exhibit, Outcome, Scenario, Study
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.studies.cadigan_myers.stocks import STOCKS, stand_in

ERRORS = ("lognormal", "gamma")
_MEASURES = {"bias_pct": "bias", "median_bias_pct": "median bias", "sd_pct": "standard deviation"}
_FIGURES = (  # title, quantity, measure, x and reference
    ("standardised bias of survivors", "survivors", "standardised_bias", "age", 0.0),
    ("standardised bias at the oldest age", "oldest_numbers", "standardised_bias", "year", 0.0),
    ("% of true survivors under the lower 95% limit", "survivors", "below_lower_limit_pct", "age", 5),
)

# Tables 3 and 4: for each of _MEASURES, CV 0.25 then 1; within that the data's errors, then the estimator.
_TABLES = {
    "total_survivors": {
        "3Ps": "2 0 2 1 35 17 98 21 | 2 0 2 0 21 -1 55 9 | 12 12 12 12 84 120 216 59",
        "2J3KL": "2 0 3 1 27 6 67 19 | 1 -1 2 0 18 -3 48 11 | 11 11 11 11 52 47 88 54",
        "4VsW": "1 0 2 0 21 -1 52 12 | 1 -1 1 -1 14 -9 40 5 | 10 10 10 9 43 40 69 44",
        "4X": "3 1 3 0 63 88 175 41 | 1 -1 2 -1 26 11 68 9 | 15 14 15 14 143 356 540 240",
        "4T": "3 1 2 0 36 28 136 42 | 1 0 1 -1 15 6 37 6 | 13 13 13 13 81 83 478 166",
    },
    "exploitation_rate": {
        "3Ps": "-1 1 -1 1 -10 10 -26 4 | -2 0 -2 0 -17 1 -35 -9 | 12 12 11 12 38 54 46 57",
        "2J3KL": "-1 1 -1 0 -9 13 -23 3 | -1 1 -2 0 -15 4 -32 -10 | 11 11 11 11 35 51 42 53",
        "4VsW": "0 1 -1 1 -8 17 -20 5 | -1 1 -1 1 -12 9 -28 -4 | 9 10 9 9 31 45 40 46",
        "4X": "-1 1 -1 2 -15 -1 -30 9 | -1 1 -2 1 -21 -10 -41 -8 | 14 14 14 14 42 57 49 70",
        "4T": "-1 0 0 1 -7 3 -14 7 | -1 0 -1 1 -13 -6 -27 -6 | 13 13 13 13 43 51 59 64",
    },
}
# Table 2, of 1,000 replicates, in the same order. Its other cells are zero.
_TOO_LARGE = {
    ("4X", 0.5): (1, 1, 1, 1),
    ("3Ps", 1.0): (0, 2, 23, 2),
    ("4X", 1.0): (24, 42, 61, 14),
    ("4T", 1.0): (0, 0, 27, 16),
    ("4VWX", 1.0): (17, 34, 42, 12),
}


def study(limit: float = 10) -> Study:
    """A replicate is set aside when an estimate of total survivors is over `limit` times the truth."""
    if isinstance(limit, bool) or not isinstance(limit, int | float) or not limit > 1:
        raise InputError(f"setting limit cannot be {limit!r}. Give a number above 1.")
    stocks = {}

    def operating_model(scenario: Scenario) -> SurveyedStock:
        if (name := scenario["stock"]) not in stocks:
            stocks[name] = stand_in(name)
        return SurveyedStock(*stocks[name], scenario["cv"], scenario["errors"])

    def too_large(fits: Outcome) -> np.ndarray:
        return fits.estimates["total_survivors"] > limit * fits.truth["total_survivors"]

    def published(row: Mapping[str, Any]) -> float | None:
        column = 2 * ERRORS.index(row["errors"]) + ERRORS.index(row["estimator"])
        if row["measure"] == "too_large" and limit == 10:
            return _TOO_LARGE.get((row["stock"], row["cv"]), (0,) * 4)[column] * row["n"] / 1000
        printed = _TABLES.get(row["quantity"], {}).get(row["stock"])
        if printed is None or row["measure"] not in _MEASURES or row["cv"] == 0.5:
            return None
        cells = printed.split("|")[list(_MEASURES).index(row["measure"])].split()
        return float(cells[4 * (row["cv"] == 1) + column])

    paper = functools.partial(SPA, oldest="free", intervals="normal")
    return Study(
        name="cadigan-myers",
        scenarios={"stock": list(STOCKS), "cv": (0.25, 0.5, 1.0), "errors": ERRORS},
        operating_model=operating_model,
        estimators={errors: paper(errors=errors) for errors in ERRORS},  # type: ignore[arg-type]
        quantities=("total_survivors", "exploitation_rate", "survivors", "oldest_numbers"),
        measures=(*Study.measures, "below_lower_limit_pct", "standardised_bias"),
        independent=("stock", "cv", "errors"),
        screens={"too_large": too_large},
        published=published,
        exhibits=_exhibits(),
        findings=_findings,
    )


def _exhibits() -> list[Exhibit]:
    table = functools.partial(Exhibit, x="stock", rows="cv", columns="errors")
    title = "Table 2: estimates that are too large"
    exhibits = [table("table-2", title, "replicates", "too_large", where={"cv": (0.5, 1.0)}, printed=0)]
    for number, quantity in ((3, "total_survivors"), (4, "exploitation_rate")):
        for measure, words in _MEASURES.items():
            name = f"table-{number}-{measure[:-4].replace('_', '-')}"
            title = f"Table {number}: {words} of {quantity.replace('_', ' ')}, %"
            exhibits.append(table(name, title, quantity, measure, where={"cv": (0.25, 1.0)}, printed=1))
    figure = functools.partial(Exhibit, rows="stock", columns="errors", where={"cv": [0.5]})
    for number, (words, quantity, measure, x, reference) in enumerate(_FIGURES, start=1):
        title = f"Figure {number}: {words}, CV 0.5"
        exhibits.append(figure(f"figure-{number}", title, quantity, measure, x, reference=reference))
    return exhibits


def _findings(summary: pd.DataFrame) -> list[str]:
    """The paper found the gamma estimator the less biased, as a rule even on lognormal data."""
    bias = summary[(summary["quantity"] == "total_survivors") & (summary["measure"] == "bias_pct")]
    size = bias.pivot(index=["errors", "stock", "cv"], columns="estimator", values="value").abs().dropna()
    if set(size.columns) != set(ERRORS):
        return []
    wins = (size["gamma"] < size["lognormal"]).groupby("errors")
    return [
        *(
            f"On {errors} data, the gamma estimator's total survivors are the less biased in {won.sum()} "
            f"of {len(won)} scenarios."
            for errors, won in wins
        ),
        "The six stocks are stand-ins for the paper's, so expect its pattern and not its digits.",
    ]
