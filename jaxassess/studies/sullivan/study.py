"""Sullivan, Lai and Gallucci (1989): catch-at-size analysis of a simulated Pacific cod, many times over.

Starts are within 30% of the truth, and `--set starts=data` starts from the catches alone. The classes' lower
edge (8 cm) and the first lengths are not printed, and are ours. The catch's errors have one sd, a fifth of
the mean catch. The scenarios:

- `noise-free`: exact catches.
- `paper`: the paper's noise.
- `with-effort`: and effort, with a CV of 0.1.
- `process-error`: and process error with a CV of 0.1; the estimator `kalman` joins `least-squares`.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import jaxassess as ja
from jaxassess.studies.sullivan.stock import (
    TABLE_1,
    TABLE_2,
    YEARS,
    WithStarts,
    as_parameters,
    drawn_starts,
    pacific_cod,
)

_SCENARIOS: dict[str, dict[str, float]] = {
    "noise-free": {"noise": 0.0},
    "paper": {},
    "with-effort": {"effort_cv": 0.1},
    "process-error": {"process_cv": 0.1},
}
_SHOWN = {"l_inf": "L∞", "k": "k", "initial_numbers": "the first numbers"}
_SCALARS = (
    *_SHOWN,
    "growth_dispersion",
    "selectivity_l50",
    "selectivity_width",
    "recruit_length",
    "recruit_length_sd",
)
_RECOVERED = 1e-3
_BIAS = "median_bias_pct"


def _recovered(fits: ja.Outcome) -> np.ndarray:
    """Whether every quantity is within a thousandth of the truth."""
    errors = (np.abs(fits.estimates[q] / fits.truth[q] - 1).reshape(len(fits.status), -1) for q in fits.truth)
    return np.hstack(list(errors)).max(1) < _RECOVERED


def _published(row: Mapping[str, Any]) -> float | None:
    """The paper ran once, so its error stands beside the median."""
    if row["scenario"] != "paper" or row["measure"] != _BIAS:
        return None
    name, _, year = row["quantity"].partition(".year_")
    errors = 100 * np.atleast_1d(as_parameters(TABLE_2)[name] / as_parameters(TABLE_1)[name] - 1)
    return round(float(errors[int(year or YEARS[-1]) - YEARS[-1] - 1]), 1)


def _exhibits() -> Iterator[ja.Exhibit]:
    table = partial(ja.Exhibit, x="scenario", printed=1)
    yield table("converged", "Fits that converged, %", "replicates", "converged_pct", reference=95)
    yield table("recovered", "Fits within 0.1% of the truth, %", "replicates", "recovered_pct", reference=95)
    for quantity, words in _SHOWN.items():
        name, coverage = quantity.replace("_", "-"), f"Coverage of the 95% interval of {words}, %"
        yield table(f"{name}-median-bias", f"Median bias of {words}, %", quantity, _BIAS, reference=0)
        yield table(f"{name}-coverage", coverage, quantity, "coverage_pct", reference=95)
    noisy, lines = {"scenario": list(_SCENARIOS)[1:]}, ("scenario", "estimator")
    for name, words in {"recruitment": "recruitment", "f": "F"}.items():
        yield ja.Exhibit(name, f"Median bias of {words}, %", name, _BIAS, "year", where=noisy, lines=lines)


def study(starts: str = "paper") -> ja.Study:
    """`starts` are the paper's, within 30% of the truth, or from the "data" alone."""
    if starts not in ("paper", "data"):
        raise ja.InputError(f'setting starts cannot be {starts!r}. Give "paper" or "data".')
    start = drawn_starts if starts == "paper" else None
    least_squares = ja.CASA(intervals="normal", starts=1)
    kalman = ja.CASA(intervals="normal", starts=1, process_error=True)
    return ja.Study(
        name="sullivan",
        scenarios={"scenario": list(_SCENARIOS)},
        operating_model=lambda scenario: WithStarts(pacific_cod(**_SCENARIOS[scenario["scenario"]])),
        estimators={
            "least-squares": ja.Estimator(least_squares, start),
            "kalman": ja.Estimator(kalman, start, {"scenario": ["process-error"]}),
        },
        quantities=(*_SCALARS, "recruitment", "f"),
        tallies={"recovered_pct": _recovered},
        paired=False,
        is_reported=lambda scenario, quantity, measure: (
            measure != ("coverage_pct" if scenario["scenario"] == "noise-free" else "recovered_pct")
        ),
        published=_published,
        exhibits=list(_exhibits()),
        findings=_findings,
    )


def _findings(summary: pd.DataFrame) -> list[str]:
    note = "The paper ran one replicate: its value is that fit's error, and no median."
    return [note] if summary["published"].notna().any() else []
