"""What a closed loop assumed, and what in it should make its reader wary."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxassess.advice.loop.closed_loop import ClosedLoop
from jaxassess.advice.loop.performance import Columns, forecast_errors, periods
from jaxassess.advice.loop.strategy import OF_ADVICE, Strategy
from jaxassess.advice.options import Options
from jaxassess.advice.points import reach
from jaxassess.advice.points.basis import Basis, off_centre
from jaxassess.advice.rules import INDEX_YEARS
from jaxassess.advice.stock import amount
from jaxassess.errors import spans
from jaxassess.operating.age_monitoring import AgeMonitoring
from jaxassess.operating.faults import OF_SURVEY_NOISE, given_faults

_NOTICEABLE_BIAS = 0.1
_MANY_FAILURES = 0.05


def options_used(options: Options) -> dict[str, Any]:
    return {name: getattr(options, name) for name in OF_ADVICE}


def of_the_fit(grade: str, reasons: Sequence[str], warnings: Sequence[str]) -> list[str]:
    """These open the findings."""
    graded = [f"The fit that gives the true stock is {grade}. {' '.join(reasons)}"] * (grade != "sound")
    return graded + [f"Warning: {warning}" for warning in warnings]


def of_the_input(basis: Basis, loop: ClosedLoop) -> list[str]:
    """These come before the results."""
    strategy, options = loop.strategy, loop.truth.options
    triggers = sorted({trigger for _, trigger in loop.cells if trigger and strategy.uses("btrigger")})
    concerns = reach.of_points(basis, options) + reach.of_targets(basis, options)
    for value in sorted({*triggers[:1], *triggers[-1:]}) if strategy.btrigger is not None else ():
        concerns += reach.of_size(basis, "btrigger", value)
    found = [concern.reason for concern in concerns + reach.of_catch(basis.stock, "quota", strategy.quota)]
    if low := [amount(trigger) for trigger in triggers if trigger < loop.blim]:
        found.append(
            f"Btrigger ({'; '.join(low)}) is below Blim ({amount(loop.blim)}), so F is not reduced until the "
            "stock is past its limit. Check that the two are not swapped."
        )
    if loop.monitoring and loop.index is not None and loop.index != (first := [*loop.monitoring.indices][0]):
        found.append(
            f"The rule's index is '{loop.index}', since '{first}' has fewer than {INDEX_YEARS} values."
        )
    if (scaling := basis.stock.life.catch_scaling) is not None and not np.allclose(scaling[0], 1):
        found.append(
            f"The fit scales the reported catch of {basis.stock.life.years[-1]}, and that scaling is taken "
            "to go on. Quotas are on the scale of the reports, and the yield is the true catch."
        )
    sees_the_truth = strategy.assessment == "perfect" and not strategy.reads_index
    if strategy.data_lag and (sees_the_truth or strategy.rule == "constant-catch"):
        found.append("The setting data_lag has no effect, since the rule reads no data.")
    found += [f"The fault {name} has no effect, since {why}." for name, why in idle_faults(loop).items()]
    return found


def idle_faults(loop: ClosedLoop) -> dict[str, str]:
    """Those that are given and cannot act, with the reason."""
    strategy, faults, monitoring = loop.strategy, loop.truth.faults, loop.monitoring
    of_surveys = ("catchability_drift", *OF_SURVEY_NOISE)
    in_time = ("m_trend", "unreported_catch", "catchability_drift")
    of_index_ages = () if strategy.refits else ("ageing_cv",)  # a refit also reads the ages of the catch
    why: dict[str, str] = {}
    if monitoring is None:
        setting = f'assessment = "{strategy.assessment}"'
        blind = setting if strategy.needs_assessment else f"the rule {strategy.rule}"
        why |= dict.fromkeys((*of_surveys, "ageing_cv"), f"{blind} observes no survey and no catch at age")
    elif not monitoring.indices:
        why |= dict.fromkeys(of_surveys + of_index_ages, "no survey goes on")
    elif isinstance(monitoring, AgeMonitoring):
        read = [one.survey for one in monitoring.fleets if strategy.refits or one.survey.name == loop.index]
        if all(survey.pooled for survey in read):
            why |= dict.fromkeys(("age_correlation", *of_index_ages), "no survey that is used has ages")
        if faults["survey_cv"] == 0:
            why |= dict.fromkeys(("age_correlation", "year_correlation"), "survey_cv is 0")
    if loop.truth.stock.life.own_step is not None:
        why |= dict.fromkeys(
            ("m_ratio", "m_trend", "recruitment_sd"), "the model's step has no M and no recruits"
        )
    if faults["fault_years"] == 0:
        why |= dict.fromkeys(in_time, "fault_years is 0")
    elif not set(given_faults(faults, in_time)) - set(why):
        why["fault_years"] = f"it bears only on {', '.join(in_time)}"
    return {name: why[name] for name in given_faults(faults) if name in why}


def statuses(strategy: Strategy, columns: Columns) -> np.ndarray:
    """Of each refit, once. A year's status is that of the refit behind its quota."""
    return columns["status"][:, sorted(strategy.assessed.values())]


def of_the_run(loop: ClosedLoop, columns: Columns) -> list[str]:
    found = []
    if "status" in columns and (failed := statuses(loop.strategy, columns) != 0).any():
        worst = failed.mean((1, 2)).max()
        found.append(f"{failed.sum():,} refits failed ({failed.mean():.1%}), and each kept the last quota.")
        if worst > _MANY_FAILURES:
            found.append(
                f"Under one rule {worst:.0%} did, so its results are partly those of a constant catch."
            )
    errors = forecast_errors(columns)
    if np.isfinite(errors).any() and abs(bias := np.nanmedian(errors)) > _NOTICEABLE_BIAS:
        found.append(f"The stock that the rule sees is off by a median of {bias:+.0%}.")
    if (short := (columns["f"] >= loop.truth.stock.highest_f).mean()) > 0.001:
        found.append(f"In {short:.1%} of all years the stock could not supply the quota.")
    return found


def _of_observations(loop: ClosedLoop) -> list[str]:
    if loop.monitoring is None:
        return []
    index = f" The rule's index is '{loop.index}'." if loop.index else ""
    if callable(loop.strategy.rule) and not loop.strategy.refits:
        index += " With no refit, the surveys and their faults act only if the rule reads it."
    return [
        "Each observation counts what the fitted model takes it to count, with its latest catchability, and "
        f"any scaling of the last year's catch goes on.{index}",
        *loop.monitoring.assumed(),
    ]


def _of_timing(strategy: Strategy) -> list[str]:
    late = f"{strategy.data_lag} years" if strategy.data_lag > 1 else "a year"
    words = {
        f"A quota is set every {strategy.interval} years, and stays until the next.": strategy.interval > 1,
        f"All data arrive {late} later than usual, and the forecast bridges the gap with the quotas "
        "that were set.": strategy.data_lag > 0,
        f"The quota is taken with an unbiased lognormal error, whose CV is {strategy.quota_cv:g}.": (
            strategy.quota_cv > 0
        ),
    }
    return [sentence for sentence, applies in words.items() if applies]


def assumptions(loop: ClosedLoop, basis: Basis, source: str) -> list[str]:
    strategy, options, years = loop.strategy, loop.truth.options, loop.years
    seen = {
        "refit": "Each year the stock is observed, and for each quota the estimator is refitted. The "
        "forecast takes the current quota, recent biology and selectivity, and the geometric mean of ten "
        "years' recruits.",
        "shortcut": "There is no refit: the rule sees the true numbers times an error, with f_cv "
        f"{options.f_cv:g} and f_phi {options.f_phi:g}.",
        "perfect": "The rule sees the true stock of its quota's year.",
    }[strategy.assessment]
    terms = ", ".join(f"{name} {spans(years[part])}" for name, part in periods(len(years)).items())
    start = f"Each true stock is one draw from the fit ({source})." if source else "All start from the fit."
    acting = {name: value for name, value in (strategy.faults or {}).items() if name not in idle_faults(loop)}
    faults = ", ".join(f"{name} {value:g}" for name, value in acting.items())
    return [
        f"{start} {loop.truth.words}",
        seen if strategy.needs_assessment else "The rule needs no assessment.",
        *_of_timing(strategy),
        *_of_observations(loop),
        *[f"The true stock has these faults: {faults}."] * bool(faults),
        f"Blim is {amount(loop.blim)} ({basis.points['blim'].basis}). The periods are: {terms}.",
        "Risk 1 is the mean yearly share of replicates below Blim, Risk 2 the share that ever are, and "
        "Risk 3 the largest yearly share. The other measures are medians over years and replicates.",
        *off_centre(basis),
    ]
