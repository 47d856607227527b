"""What refitted replicates show: the two bootstraps, the self-test and the cross-test."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.diagnostics.bootstrap import Element, WithNewStates, samples, summary
from jaxassess.diagnostics.refit import Refitter, counted, failures, status_of
from jaxassess.diagnostics.section import Draws, Section, Verdict
from jaxassess.diagnostics.tables import quantities, spoken
from jaxassess.engine.batch.replicates import draw, rows_of, seed_key
from jaxassess.engine.protocol import has
from jaxassess.engine.solution import Solution
from jaxassess.errors import InputError, NotApplicable
from jaxassess.models.capabilities import HasStates, Resamples, Simulates

TITLES = {
    "parametric_bootstrap": "Parametric bootstrap",
    "residual_bootstrap": "Residual bootstrap",
    "self_test": "Self-test",
    "full_self_test": "Self-test with new states",
    "cross_test": "Cross-test",
}
_BOOTSTRAP = ("estimate", "mean", "sd", "lower", "upper", "bias_pct", "bias_mcse")
_CORRECTED = ("corrected", "corrected_lower", "corrected_upper", "n")
_BIAS = ("truth", "bias_pct", "bias_mcse", "median_bias_pct", "median_mcse")
_TEST = (*_BIAS, "rmse_pct", "coverage_pct", "n", "missing_intervals")
_MOST_BIAS_PCT = 10.0
_LEAST_COVERAGE_PCT = 85.0
_MOST_FAILED = 0.05
_FEWEST_TO_PASS = 20
_LACKS: dict[type, str] = {
    Simulates: "cannot simulate observations, so replicates are not applicable",
    Resamples: "cannot resample its residuals",
    HasStates: "has no states to draw again",
}


def _samples(truth: Refitter, fits: Solution, parameters: bool) -> Iterator[Element]:
    """For each element of the followed series and, with `parameters`, of those that the fit estimated."""
    solution, labels, idle = truth.solution, truth.labels(truth.solution), set()
    if parameters:
        layout = truth.layout
        others = {name: value for name, value in solution.params.items() if name not in labels}
        labels |= quantities(truth.model, truth.data, layout, others)
        estimated = {layout.names[i] for i in layout.free[~np.asarray(solution.unobserved)]}
        idle = {name for name in layout.names if name.split(".")[0] in others} - estimated
    followed = {name: value for name, value in solution.derived.items() if name in truth.names}
    truths, values = solution.params | followed, fits.params | fits.derived
    found = samples(labels, values, fits.se, truths, fits.converged, fits.degrees_of_freedom)
    names = (element for name, quantity in labels.items() for element in quantity.element_names(name))
    return (sample for name, sample in zip(names, found, strict=True) if name not in idle)


def _judged_rows(fit: Refitter, table: pd.DataFrame) -> pd.DataFrame:
    """The last size and F, or for a model without them all that is followed."""
    names = [name for name in fit.names if name != "recruitment"]
    return pd.concat([table[:0], *(table[table["name"] == name].tail(1) for name in names)])


def check(fit: Refitter, *capabilities: type) -> None:
    for capability in capabilities:
        if not has(fit.model, capability):
            raise NotApplicable(f"{type(fit.model).__name__} {_LACKS[capability]}.")


def _against(excess: Any, error: Any) -> Verdict:
    """Figures that are beyond their limits by `excess` pass only if they are clearly within them."""
    if (excess > 0).any():
        return "attention"
    return "pass" if len(excess) and (excess + 2 * error <= 0).all() else "info"


def _section(name: str, message: str, verdict: Verdict, table: pd.DataFrame, status: list[str]) -> Section:
    counts = counted(status)
    good = counts.get("converged", 0)
    if good < _FEWEST_TO_PASS and verdict == "pass":
        verdict = "info"
    if good < 2:
        message, verdict = "Too few replicates converged to say anything.", "attention"
    elif verdict == "info" and message:
        message += f" {good:,} replicates cannot tell whether that is within the limits."
    if good < (1 - _MOST_FAILED) * len(status):
        verdict = "attention"
    message = (message + failures(counts, "refits")).strip()
    return Section(name, TITLES[name], verdict, message, {"summary": table}, counts)


def bootstrap(fit: Refitter, replicates: int, seed: int, residuals: bool) -> Section:
    fits = fit.refitted(replicates, seed, residuals)
    table = summary(_samples(fit, fits, parameters=True), _BOOTSTRAP + _CORRECTED)
    last = _judged_rows(fit, table)
    message = " ".join(
        f"The last {spoken(row.name)} has a CV of {row.sd / abs(row.mean or np.nan):.0%} and a bias of "
        f"{row.bias_pct:+.1f}%."
        for row in last.itertuples()
    )
    verdict = _against(last["bias_pct"].abs() - _MOST_BIAS_PCT, last["bias_mcse"])
    name = "residual_bootstrap" if residuals else "parametric_bootstrap"
    return _section(name, message, verdict, table, status_of(fits))


def draws(fit: Refitter, replicates: int, seed: int, residuals: bool) -> Draws | None:
    fits = fit.refitted(replicates, seed, residuals)
    if len(good := np.flatnonzero(fits.converged)) < 2:
        return None
    batch = rows_of(fit.simulated(replicates, seed, residuals), good)
    params: Any = {name: values[good] for name, values in fits.params.items()}
    return Draws(f"{'residual' if residuals else 'parametric'} bootstrap", fit.specialised, params, batch)


def _recovery(last: pd.DataFrame) -> Verdict:
    bias, short = last["median_bias_pct"].abs() - _MOST_BIAS_PCT, _LEAST_COVERAGE_PCT - last["coverage_pct"]
    chance = np.sqrt(_LEAST_COVERAGE_PCT * (100 - _LEAST_COVERAGE_PCT) / last["n"].clip(lower=1))
    return _against(np.append(bias, short), np.append(last["median_mcse"], chance))


def _outcome(row: Any) -> str:
    return (
        f"the last {spoken(row.name)} has a median bias of {row.median_bias_pct:+.1f}%, and its 95% "
        f"interval holds the truth in {row.coverage_pct:.0f}% of replicates"
    ) + f" ({row.missing_intervals:.0f} had none, and count as misses)" * bool(row.missing_intervals)


def _self_tested(name: str, source: str, fit: Refitter, table: pd.DataFrame, fits: Solution) -> Section:
    last = _judged_rows(fit, table)
    message = f"On {source}, {'; '.join(map(_outcome, last.itertuples()))}." if len(last) else ""
    if fit.starts_warm:
        message += " These refits start at the fit, so they do not test the search for the optimum."
    return _section(name, message, _recovery(last), table, status_of(fits))


def self_test(fit: Refitter, replicates: int, seed: int) -> Section:
    fits = fit.refitted(replicates, seed)
    table = summary(_samples(fit, fits, parameters=True), _TEST)
    return _self_tested("self_test", "data simulated from the fit", fit, table, fits)


def full_self_test(fit: Refitter, replicates: int, seed: int) -> Section:
    """Each replicate is judged against its own truth. The table's `truth` is their median."""
    labels, solution = fit.labels(fit.solution), fit.solution
    estimated = {fit.layout.names[i].split(".")[0] for i in fit.layout.free}
    others = {name: value for name, value in solution.params.items() if name in estimated - set(labels)}
    labels |= quantities(fit.model, fit.data, fit.layout, others)
    fitted = solution.params | solution.derived
    source = WithNewStates(
        fit.specialised, solution.params, fit.data, {name: fitted[name] for name in labels}
    )
    batch, truths = draw(source, seed_key(seed), range(replicates), optimise=False)
    fits = fit.run(batch, fit.warm_start(tests_search=True), reweight=True)
    values = fits.params | fits.derived
    found = samples(labels, values, fits.se, truths, fits.converged, fits.degrees_of_freedom)
    return _self_tested(
        "full_self_test", "new stocks from the fitted process", fit, summary(found, _TEST), fits
    )


def alternative_to(fit: Refitter, settings: Mapping[str, Any] | None) -> tuple[Refitter, tuple[str, str]]:
    """The other model of a cross-test, and a label for each of the two."""
    changes = dict(settings or fit.model.cross_test_settings())
    if not changes:
        raise NotApplicable(
            "this model has no usual alternative. Name other settings in the option cross_test."
        )
    model, own = fit.model.replace(**changes), fit.model.settings()
    if settings:
        model.check(fit.data)
    described = [one.describe(fit.data) for one in (fit.model, model)]
    if model.settings() == own or any(described[0].get(name) != described[1].get(name) for name in fit.names):
        raise InputError("the settings of cross_test must differ from the fit's, and keep its years.")
    first, second = (
        ", ".join(f"{key}={'default' if values[key] is None else values[key]}" for key in changes)
        for values in (own, changes)
    )
    other = fit.under(model)
    other.follows_parent = other.layout.has_random  # else its refits all search, and need no such program
    return other, (first, second)


def cross_test(
    fit: Refitter, other: Refitter, labels: tuple[str, str], replicates: int, seed: int
) -> Section:
    """Each model is fitted to the data, and then to the replicates of both."""
    models, parts, status = dict(zip(labels, (fit, other), strict=True)), [], []
    for simulated, truth in models.items():
        for fitted, estimator in models.items() if truth.solution.converged else ():
            if estimator is truth:
                fits = truth.refitted(replicates, seed)
            else:
                start = estimator.warm_start(tests_search=True) if estimator.solution.converged else np.nan
                fits = estimator.run(truth.simulated(replicates, seed), start, reweight=True)
            last = summary(_samples(truth, fits, parameters=False), _TEST).groupby("name", sort=False).tail(1)
            parts.append(last.assign(simulated=simulated, fitted=fitted)[["simulated", "fitted", *last]])
            status += status_of(fits)
    table = pd.concat(parts, ignore_index=True)
    at_risk = _judged_rows(fit, table[(table["simulated"] == labels[1]) & (table["fitted"] == labels[0])])
    message = f"With {labels[1]} the real data could not be fitted ({status_of(other.solution)})."
    if len(at_risk):
        message = (
            f"If the truth has {labels[1]}, then with {labels[0]} {_outcome(next(at_risk.itertuples()))}."
        )
    return _section("cross_test", message, _recovery(at_risk) if len(at_risk) else "attention", table, status)
