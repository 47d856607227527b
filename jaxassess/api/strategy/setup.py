"""From a fit and the user's choices to a closed loop that is ready to run."""

import itertools
import math
from typing import Any

import equinox as eqx
import numpy as np

from jaxassess.advice.loop.assessor import Assessor, Starts
from jaxassess.advice.loop.closed_loop import ClosedLoop
from jaxassess.advice.loop.strategy import Strategy
from jaxassess.advice.loop.truth import Truth
from jaxassess.advice.options import Options, listed
from jaxassess.advice.points.basis import Basis, basis_of
from jaxassess.advice.points.eqsim import stochastic
from jaxassess.advice.points.long_run import resampled_years
from jaxassess.advice.rules import INDEX_YEARS
from jaxassess.advice.stock import MOST_DRAWS, with_draws
from jaxassess.api.advice import draws_of, stock_of
from jaxassess.dynamics.life import Life
from jaxassess.engine.problem import problem_of
from jaxassess.engine.protocol import has
from jaxassess.engine.solution import STATUS_NAMES
from jaxassess.errors import InputError, NotApplicable
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Observes, Updates
from jaxassess.operating.age_monitoring import AgeMonitoring
from jaxassess.operating.model_monitoring import ModelMonitoring
from jaxassess.operating.monitoring import Conditioning, Monitoring
from jaxassess.results.fit import Fit

_SPARE = 1.1  # draws for each replicate, since a bootstrap loses a few


def closed_loop(
    fit: Fit,
    estimator: Model,
    strategy: Strategy,
    options: Options,
    draws: Any,
    replicates: int,
    seed: int,
) -> tuple[ClosedLoop, Basis, str]:
    """The loop, the reference points behind it, and the name of its draws."""
    stock = stock_of(fit, None, options)  # so that what cannot be done is refused before the draws are made
    if strategy.refits and not has(estimator, Updates):
        remedy = "Give another estimator, or set" if _can_be_observed(fit.model, stock.life) else "Set"
        raise NotApplicable(
            f"{type(estimator).__name__} cannot be refitted as its data grow. {remedy} assessment to "
            '"shortcut".'
        )
    for name, values in {"ftarget": listed(strategy.ftarget), "current_f": listed(options.current_f)}.items():
        if max(values, default=0) > stock.highest_f:
            raise InputError(f"{name} cannot be {max(values):g}. Give a rate of at most {stock.highest_f:g}.")
    drawn = draws_of(
        fit, min(math.ceil(_SPARE * replicates) + 2, MOST_DRAWS) if draws is None else draws, seed
    )
    random = np.random.default_rng(seed)
    basis = basis_of(stock_of(fit, drawn, options), options, random)
    if "blim" not in basis.points:
        raise InputError(f"there is no Blim, as {basis.lack} Give blim.")
    if options.method == "eqsim" and None in (strategy.ftarget, strategy.btrigger):
        basis = stochastic(basis, options, random)
    grid = [
        listed(getattr(strategy, name)) or (basis.points[name].draws[0],) for name in ("ftarget", "btrigger")
    ]
    if np.isnan(grid[0][0]):
        raise InputError("this stock has no Fmsy, nor any F to stand in for it. Give ftarget.")

    truth = Truth(basis, options, strategy.all_faults, strategy.years, replicates, seed, strategy.quota_cv)
    monitoring = assessor = start = index = None
    if strategy.refits or strategy.reads_index:
        assessed = (estimator if strategy.refits else fit.model).for_refits(fit.data)
        monitoring = _monitoring(fit, truth, with_draws(fit.params, drawn), assessed)
        index = _chosen_index(monitoring, strategy) if strategy.reads_index else None
        if strategy.refits:
            refits = replicates * math.prod(map(len, grid)) * len(strategy.assessed)
            assessor, start = _assessor(fit, estimator, truth, monitoring, refits)
    cells = [(float(f), float(b)) for f, b in itertools.product(*grid)]
    blim = float(basis.points["blim"].draws[0])
    loop = ClosedLoop(truth, strategy, cells, blim, monitoring, assessor, start, index)
    return loop, basis, drawn.source if drawn else ""


def _chosen_index(monitoring: Monitoring, strategy: Strategy) -> str | None:
    """The first that goes on and, for the built-in rule, is long enough."""
    if strategy.rule != "index":
        return next(iter(monitoring.indices), None)
    real = monitoring.begin(1)
    counts = {name: int((monitoring.index(real, name) > 0).sum()) for name in monitoring.indices}
    for name in (name for name, count in counts.items() if count >= INDEX_YEARS):
        return name
    found = ", ".join(f"'{name}' has {count}" for name, count in counts.items()) or "these data have none"
    raise InputError(
        f"the rule index needs {INDEX_YEARS} values of a survey or a CPUE that goes on, and {found}. "
        "Add a longer one, or choose another rule."
    )


def _can_be_observed(model: Model, life: Life) -> bool:
    return has(model, Observes) or (life.ages is not None and life.numbers is not None)


def _monitoring(fit: Fit, truth: Truth, params: dict[str, np.ndarray], assessed: Any) -> Monitoring:
    stock, options, model = truth.stock, truth.options, fit.model.specialised(fit.data)
    labels, values = model.describe(fit.data).get("catchability"), fit.derived.get("catchability")
    pairs = () if labels is None or values is None else zip(labels.labels(), np.ravel(values), strict=True)
    drawn = {name: values[stock.origin] for name, values in params.items()}
    fitted = Conditioning(model, drawn, fit.data, stock.life, [{**at, "value": q} for at, q in pairs])
    if has(model, Observes):
        return ModelMonitoring(fitted, assessed, truth.years, truth.faults)
    if not _can_be_observed(model, stock.life):
        raise NotApplicable(
            f"{type(fit.model).__name__} cannot simulate the observations of a year to come. Set assessment "
            'to "shortcut", with a rule that needs no index.'
        )
    averaging_years = stock.life.years[-options.recent_years :]
    if options.method == "eqsim":
        averaging_years = resampled_years(stock, options)["biology_years"]
    return AgeMonitoring(fitted, assessed, truth.years, averaging_years, truth.faults)


def _years_of(model: Model, data: Any) -> range:
    """Those of its life cycle, found without a fit."""

    def life(model: Model, data: Any) -> Life:
        problem = problem_of(model, data)
        return model.life(problem.space.params(problem.start), problem.data)

    return eqx.filter_eval_shape(life, model.specialised(data), data).years


def _assessor(
    fit: Fit, estimator: Model, truth: Truth, monitoring: Monitoring, refits: int
) -> tuple[Assessor, Starts]:
    """And its fit to the real data, from which the first refits start."""
    estimator.check(fit.data)
    years, last = truth.stock.life.years, truth.stock.life.years[-1]
    if estimator is not fit.model:
        years = _years_of(estimator, fit.data)
    if years[-1] != last:
        raise InputError(
            f"the estimator's years end in {years[-1]}, and the fit's in {last}. Make them the same."
        )
    model = estimator.with_more_years(estimator.for_refits(fit.data), truth.years)
    ends = range(last, last + truth.years)
    hessian = fit._solution.information if estimator is fit.model else None
    assessor = Assessor(
        model, monitoring.template, ends, years[0], truth.options.recent_years, hessian, refits
    )
    with np.errstate(all="ignore"):
        estimate, start = assessor(monitoring.begin(1), 0, None)
    if status := estimate.status[0]:
        remedy = "Mend it first."
        if estimator is fit.model:
            remedy = (
                "It converges only without the years to come. Give a simpler estimator, or set assessment to "
                '"shortcut".'
            )
        raise InputError(f"the estimator's fit to the real data is {STATUS_NAMES[status]}. {remedy}")
    return assessor, start
