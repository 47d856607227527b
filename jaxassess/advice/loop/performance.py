"""How each rule of a closed loop performed, with Monte Carlo errors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxassess.advice.points.basis import TOLERATED_RISK
from jaxassess.advice.stock import amount
from jaxassess.montecarlo.measures import Measured, mean

Values = Float[np.ndarray, "year replicate"]
Columns = Mapping[str, Float[np.ndarray, "rule year replicate"]]
Cells = Sequence[tuple[float, float]]
RULE = ["ftarget", "btrigger"]
SERIES = ("ssb", "f", "catch", "recruitment")
_SHOWN_PATHS = 3


def periods(years: int) -> dict[str, slice]:
    """Years 1-5, 6-10 and the rest. Ten years or fewer are parted in the same proportions."""
    step = 5 if years > 10 else max(1, years // 4)
    ends = {"short": (0, step), "medium": (step, 2 * step), "long": (2 * step, years)}
    return {name: slice(first, min(stop, years)) for name, (first, stop) in ends.items() if first < years}


def forecast_errors(columns: Columns) -> Float[np.ndarray, "rule year replicate"]:
    """Of the SSB that the rule saw, as a share of the true one."""
    return columns["forecast_ssb"] / np.maximum(columns["ssb"], 1e-300) - 1


def _median(values: Values) -> Measured:
    """Woodruff's error, from that of the share below the median. A replicate's years are not independent."""
    known = ~np.isnan(values)
    if not known.any():
        return np.nan, np.nan
    median = np.median(values[known])
    error = mean(((values < median) - 0.5 * known).sum(0) / known.sum(0).mean())[1]
    if np.isnan(error):
        return median, np.nan
    return median, np.ptp(np.quantile(values[known], np.clip([0.5 - error, 0.5 + error], 0, 1))) / 2


def measures(below: Bool[np.ndarray, "year replicate"], **medians: Values) -> dict[str, Measured]:
    return {
        "risk1": mean(below.mean(0)),
        "risk2": mean(below.max(0)),
        "risk3": mean(below[below.mean(1).argmax()]),
        **{name: _median(values) for name, values in medians.items()},
    }


def summary(cells: Cells, columns: Columns) -> pd.DataFrame:
    rows = []
    medians = {"yield": columns["catch"], "ssb": columns["ssb"], "variability": abs(columns["catch_change"])}
    for i, cell in enumerate(cells):
        for period, years in periods(columns["ssb"].shape[1]).items():
            found = measures(columns["below_blim"][i, years], **{k: v[i, years] for k, v in medians.items()})
            rows += [(*cell, period, name, *values) for name, values in found.items()]
    return pd.DataFrame(rows, columns=[*RULE, "period", "measure", "value", "mcse"])


def by_year(cells: Cells, years: range, columns: Columns) -> pd.DataFrame:
    """The median and the middle 90% of the replicates. The risk is a share, and has no limits."""
    series = {name: columns[name] for name in SERIES}
    series["forecast_error"] = forecast_errors(columns)
    labels = pd.DataFrame([(*cell, year) for cell in cells for year in years], columns=[*RULE, "year"])
    parts = []
    for name, values in series.items():
        values = values.reshape(len(labels), -1)
        if (known := ~np.isnan(values).all(1)).any():  # there is a forecast only where a quota is set
            median, lower, upper = np.nanquantile(values[known], [0.5, 0.05, 0.95], axis=1)
            parts.append(labels[known].assign(name=name, value=median, lower=lower, upper=upper))
    parts.append(labels.assign(name="risk", value=columns["below_blim"].mean(2).ravel()))
    return pd.concat(parts, ignore_index=True)


def first_paths(cells: Cells, years: range, columns: Columns) -> pd.DataFrame:
    shown = range(min(_SHOWN_PATHS, columns["ssb"].shape[2]))
    labels = [(*cell, year, replicate) for cell in cells for year in years for replicate in shown]
    values = {name: columns[name][:, :, : len(shown)].ravel() for name in SERIES}
    return pd.DataFrame(labels, columns=[*RULE, "year", "replicate"]).assign(**values)


def long_term(table: pd.DataFrame, column: str = "value") -> pd.DataFrame:
    """A row for each rule, and a column for each measure, of the last period of a `summary`."""
    rows = table[table["period"] == table["period"].iloc[-1]]
    return rows.pivot(index=RULE, columns="measure", values=column)[list(rows["measure"].unique())]


def best(table: pd.DataFrame) -> tuple[tuple[float, float], bool]:
    """The rule with the most yield among the precautionary ones or, if there is none, the least risk."""
    rules = long_term(table)
    safe = rules[rules["risk3"] <= TOLERATED_RISK]
    return (safe["yield"].idxmax(), True) if len(safe) else (rules["risk3"].idxmin(), False)


def findings(table: pd.DataFrame, years: range, replicates: int) -> list[str]:
    (cell, safe), rules = best(table), long_term(table)
    value, error = rules.loc[cell], long_term(table, "mcse").loc[cell]
    spans = {name: years[part] for name, part in periods(len(years)).items()}
    *_, last = spans.values()
    rule, when = f"Ftarget {cell[0]:.3g} with Btrigger {amount(cell[1])}", f"in {last[0]}-{last[-1]}"
    facts = f"a median catch of {amount(value['yield'])} and a Risk 3 of {value['risk3']:.1%}"
    if len(rules) == 1:
        found = [f"The rule is {'' if safe else 'not '}precautionary {when}, with {facts}."]
    elif safe:
        count = (rules["risk3"] <= TOLERATED_RISK).sum()
        found = [
            f"{count} of {len(rules)} rules are precautionary {when}, with a Risk 3 of at most 5%. Of those, "
            f"{rule} yields most: {facts}."
        ]
        for name, at in zip(RULE, cell, strict=True):
            if len(tried := rules.index.unique(name)) > 1 and at in (tried.min(), tried.max()):
                found.append(f"Its {name} is at the edge of the grid, so a better rule may lie beyond.")
    else:
        found = [f"No rule is precautionary {when}. The safest is {rule}, with {facts}."]
    risks = table[(table[RULE] == list(cell)).all(axis=1) & (table["measure"] == "risk3")]
    if safe and (early := risks.loc[risks["value"].idxmax()])["value"] > TOLERATED_RISK:
        span = spans[early["period"]]
        found.append(f"In {span[0]}-{span[-1]} its Risk 3 is {early['value']:.1%}.")
    if replicates < 100 or abs(value["risk3"] - TOLERATED_RISK) < 2 * error["risk3"]:
        found.append(f"{replicates:,} replicates cannot tell that risk from 5%. Raise replicates.")
    return found
