"""What a closed loop assumed, and what in it should make its reader wary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxassess.advice.loop.closed_loop import ClosedLoop
from jaxassess.advice.loop.performance import Columns, periods
from jaxassess.advice.loop.strategy import OF_ADVICE, WITHOUT_ASSESSMENT
from jaxassess.advice.options import Options
from jaxassess.advice.points import reach
from jaxassess.advice.points.basis import Basis, off_centre
from jaxassess.advice.stock import amount

_NOTICEABLE_BIAS = 0.1
_MANY_FAILURES = 0.05


def options_used(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in OF_ADVICE}


def doubtful_input(grade: str, reasons: Sequence[str], basis: Basis, loop: ClosedLoop) -> list[str]:
    """These come before the results."""
    options, triggers = loop.truth.options, sorted({trigger for _, trigger in loop.cells if trigger})
    concerns = reach.of_points(basis, options) + reach.of_targets(basis, options)
    if loop.strategy.btrigger is not None and triggers:
        concerns += [
            c for value in {triggers[0], triggers[-1]} for c in reach.of_size(basis, "btrigger", value)
        ]
    unusable = [f"The fit that gives the true stock is unusable. {reasons[0]}"] if grade == "unusable" else []
    return unusable + [concern.reason for concern in concerns]


def of_the_run(loop: ClosedLoop, columns: Columns) -> list[str]:
    found = []
    if "status" in columns and (failed := columns["status"] != 0).any():
        worst = failed.mean((1, 2)).max()
        found.append(f"{failed.sum():,} refits failed ({failed.mean():.1%}), and each kept the last quota.")
        if worst > _MANY_FAILURES:
            found.append(
                f"Under one rule {worst:.0%} did, so its results are partly those of a constant catch."
            )
    errors = columns["forecast_ssb"] / np.maximum(columns["ssb"], 1e-300) - 1
    if np.isfinite(errors).any() and abs(bias := np.nanmedian(errors)) > _NOTICEABLE_BIAS:
        found.append(f"The stock that the rule sees is off by a median of {bias:+.0%}.")
    if (short := (columns["f"] >= loop.truth.stock.highest_f).mean()) > 0.001:
        found.append(f"In {short:.1%} of all years the stock could not supply the quota.")
    return found


def assumptions(loop: ClosedLoop, basis: Basis, source: str) -> list[str]:
    strategy, options, years = loop.strategy, loop.truth.options, loop.years
    seen = {
        "refit": "Each year the stock is observed and the estimator is refitted. The forecast takes the "
        "current quota, recent biology and selectivity, and the geometric mean of ten years' recruits.",
        "shortcut": "There is no refit: the rule sees the true numbers times an error, with f_cv "
        f"{options.f_cv:g} and f_phi {options.f_phi:g}.",
        "perfect": "The rule sees the true stock of its quota's year.",
    }[strategy.assessment]
    spans = ", ".join(
        f"{name} {years[part][0]}-{years[part][-1]}" for name, part in periods(len(years)).items()
    )
    start = f"Each true stock is one draw from the fit ({source})." if source else "All start from the fit."
    faults = ", ".join(f"{name} {value:g}" for name, value in (strategy.faults or {}).items())
    return [
        f"{start} {loop.truth.words}",
        "The rule needs no assessment." if strategy.rule in WITHOUT_ASSESSMENT else seen,
        *[f"The true stock has these faults: {faults}."] * bool(faults),
        f"Blim is {amount(loop.blim)} ({basis.points['blim'].basis}). The periods are: {spans}.",
        "Risk 1 is the mean yearly share of replicates below Blim, Risk 2 the share that ever are, and "
        "Risk 3 the largest yearly share. The other measures are medians over years and replicates.",
        *off_centre(basis),
    ]
