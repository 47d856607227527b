"""Reference points and projections from a fit."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxassess.advice.assumed import with_assumed
from jaxassess.advice.derivative import traced_advice
from jaxassess.advice.forecast import projections
from jaxassess.advice.forecast.bias import with_rho
from jaxassess.advice.options import Options
from jaxassess.advice.points import reference_points as points
from jaxassess.advice.points.basis import Basis, basis_of, check_options
from jaxassess.advice.points.eqsim import stochastic
from jaxassess.advice.points.long_run import resampled_years
from jaxassess.advice.stock import StockDraws, lives, recent_stock
from jaxassess.api import assess_parts
from jaxassess.diagnostics.catalogue import ADVICE
from jaxassess.diagnostics.section import Draws, Section
from jaxassess.engine.batch.replicates import seed_key
from jaxassess.engine.protocol import has
from jaxassess.engine.settings import setting_names
from jaxassess.engine.types import Data, Named
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, NotApplicable, check_known, unknown
from jaxassess.formats.output import plain
from jaxassess.models.base import Model
from jaxassess.models.capabilities import LifeCycle
from jaxassess.results.fit import Fit, check_fit
from jaxassess.results.store import members

_NO_ADVICE = "it can give no advice"
_POSTERIOR, _AS_GIVEN = "posterior", "as given"  # the user's own draws, whose medians are wanted


def check_advice(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as plain values, with the defaults filled in."""
    return plain(members(Options.of(options), *setting_names(Options)))


def recommended(model: Model, data: Data) -> dict[str, tuple[Any, str]]:
    """What `init` writes into a new run, with the reason."""
    if not has(model, LifeCycle):
        return {}
    return {
        "assess.advice.method": ("eqsim", "an Fmsy that allows for variable recruitment and advice error"),
        "assess.advice.rule": ("ices", "a quota from the estimated stock, and none if it stays below Blim"),
    }


def validate_advice_options(fit: Fit, options: Mapping[str, Any], skip: Collection[str]) -> None:
    """Refuse options that do not suit this fit, before any refit is spent. It compiles nothing extra."""
    chosen = Options.of(options)
    if not set(ADVICE) - set(skip):
        return
    with suppress(NotApplicable):
        check_options(stock := stock_of(fit, None, chosen), chosen)
        if "projections" not in skip:
            projections.check_options(stock, chosen)
        if chosen.method == "eqsim":
            resampled_years(stock, chosen)


def stock_of(fit: Fit, draws: Draws | None, options: Options) -> StockDraws:
    life = lives(fit.model.specialised(fit.data), fit.params, fit.data, draws)
    if (lag := options.recruitment_lag) is not None:
        if lag >= len(life.years):
            raise InputError(f"setting recruitment_lag is {lag}. Give less than the {len(life.years)} years.")
        life = replace(life, lag=lag)
    stock = with_assumed(recent_stock(life, options.recent_years), fit.model.annotate(fit.data))
    if options.computes_bpa and (errors := fit.se.get(life.ssb_name)) is not None:
        last = len(life.years) - 1
        stock = replace(stock, ssb_sd=float(errors[last] / life.ssb[0, last]))
    return stock


def advise(
    fit: Fit,
    draws: Draws | None,
    options: Mapping[str, Any],
    seed: int,
    skip: Collection[str] = (),
    retrospective: Section | None = None,
) -> list[Section]:
    sections = {name: Section(name, title, "skipped", "Skipped, as asked.") for name, title in ADVICE.items()}
    wanted, chosen = [name for name in ADVICE if name not in skip], Options.of(options)
    source, random = draws.source if draws else "", np.random.default_rng(seed)
    try:
        if wanted:
            stock, bias = with_rho(stock_of(fit, draws, chosen), retrospective, chosen.rho_adjust)
            basis = replace(basis_of(stock, chosen, random), notes=(bias,) * chosen.rho_adjust)
            if chosen.method == "eqsim":
                basis = stochastic(basis, chosen, _as_without_draws(basis, seed))
        if "reference_points" in wanted:
            sections["reference_points"] = points.reference_points(basis, chosen, source)
        if "projections" in wanted:
            from_fit = source not in (_POSTERIOR, _AS_GIVEN)
            sections["projections"] = projections.projections(basis, chosen, random, source, bias, from_fit)
    except NotApplicable as reason:
        left = (name for name in wanted if not sections[name].tables)
        sections |= {name: Section(name, ADVICE[name], "not applicable", str(reason)) for name in left}
    return list(sections.values())


def _as_without_draws(basis: Basis, seed: int) -> np.random.Generator:
    """The stream as it stands after the fit's own curve, so that the number of draws moves no point."""
    random = np.random.default_rng(seed)
    if basis.history is not None:
        random.integers(len(basis.history.years), size=len(basis.history.years))
    return random


@whole_numbers("draws", "seed")
def reference_points(fit: Fit, draws: Any = 1000, seed: int = 0, **options: Any) -> Section:
    """F0.1, Fmax, F at a share of the unfished spawners per recruit, MSY, and the stock's status.

    `draws` is a number of bootstrap replicates (0 for none), the result of `ja.sample`, or arrays of
    parameters by name. With method="eqsim", the MSY points are stochastic, and there are Fp05, Flim and Bpa.
    docs/guides/advice.md lists the options. The result's table "points" has each point with its basis.
    """
    return _alone("reference_points", fit, draws, seed, options)


@whole_numbers("draws", "seed")
def project(fit: Fit, draws: Any = 1000, seed: int = 0, **options: Any) -> Section:
    """Catch options, and the stock carried forward under `f`, `catch` or a harvest `rule`.

    The arguments are those of `reference_points`. The result's tables are "options", "series", "risk",
    "numbers" and "paths". Weights are in the units of the data's numbers times its weights.
    """
    return _alone("projections", fit, draws, seed, options)


@whole_numbers("seed")
def advice_function(fit: Fit, seed: int = 0, **options: Any) -> Callable[..., Named]:
    """The advice as a pure function, `advice(params, data=fit.data)`, for `jax.grad`, `jit` and `vmap`.

    It gives a dict of the reference points and the advised "catch". At the fit's own `params` they are those
    of `reference_points` and `project` with no draws. Each choice that the `fit` settles stays as it is, such
    as which years give the curve, and whether F40% stands in for Fmsy.
    """
    check_fit(fit, _NO_ADVICE)
    seed_key(seed)
    chosen, model = Options.of(options), fit.model.specialised(fit.data)
    if chosen.method == "eqsim" or chosen.rho_adjust:
        raise InputError(
            'method = "eqsim" and rho_adjust have no derivative. Leave them out. Stochastic points can be '
            "given as fmsy, blim and btrigger."
        )
    fitted = basis_of(stock_of(fit, None, chosen), chosen, np.random.default_rng(seed))
    projections.check_options(fitted.stock, chosen)
    of_life = traced_advice(fitted, chosen, seed)

    @jax.jit
    def advice(params: Named, data: Data = None) -> Named:
        for name in set(params) - set(fit.params):
            raise unknown("parameter", name, fit.params)
        whole: Any = fit.params | params
        return of_life(model.life(whole, model.prepare(fit.data if data is None else data)))

    return advice


def _alone(name: str, fit: Fit, draws: Any, seed: int, options: Mapping[str, Any]) -> Section:
    check_fit(fit, _NO_ADVICE)
    seed_key(seed)
    checked = check_advice(options)
    peeled = assess_parts.retrospective(fit, replicates=0) if checked["rho_adjust"] else None
    drawn = None if name == "projections" and checked["deterministic"] else draws_of(fit, draws, seed)
    sections = advise(fit, drawn, checked, seed, set(ADVICE) - {name}, peeled)
    return next(section for section in sections if section.name == name)


def draws_of(fit: Fit, given: Any, seed: int) -> Draws | None:
    given = given.item() if isinstance(given, np.integer) else given
    if given is None or (isinstance(given, int) and (given == 0 or not fit.n_parameters)):
        return None
    if isinstance(given, int):
        return assess_parts.draws(fit, given, seed)
    params: dict[str, Any]
    if hasattr(given, "posterior"):
        posterior = given.posterior
        found = {name: np.asarray(posterior[name]) for name in fit.params if name in posterior}
        source, params = _POSTERIOR, {name: v.reshape(-1, *v.shape[2:]) for name, v in found.items()}
    elif isinstance(given, Mapping):
        source, params = _AS_GIVEN, {name: np.asarray(v, dtype=float) for name, v in given.items()}
    else:
        raise InputError("draws takes a number of replicates, the result of ja.sample, or a dict of arrays.")
    if not params:
        raise InputError("the draws hold none of this fit's parameters. Draw them from the same model.")
    count = max(len(np.atleast_1d(values)) for values in params.values())
    for name, values in params.items():
        check_known("parameter", [name], fit.params)
        if values.shape != (wanted := (count, *fit.params[name].shape)):
            raise InputError(
                f"the draws of {name} have the shape {values.shape}. Give {wanted}, draws first."
            )
    return Draws(source, fit.model, params, None)
