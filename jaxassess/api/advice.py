"""Reference points and projections from a fit."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxassess.advice import projections
from jaxassess.advice import reference_points as points
from jaxassess.advice.basis import basis_of
from jaxassess.advice.options import Options
from jaxassess.advice.stock import lives, recent_stock
from jaxassess.api import assess_parts
from jaxassess.diagnostics.section import Draws, Section
from jaxassess.engine.replicates import seed_key
from jaxassess.engine.settings import setting_names
from jaxassess.errors import InputError, NotApplicable, unknown
from jaxassess.formats.output import plain
from jaxassess.results.fit import Fit

_TITLES = {"reference_points": points.TITLE, "projections": projections.TITLE}


def check_advice(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as plain values, with the defaults filled in."""
    checked = Options.of(options)
    return plain({name: getattr(checked, name) for name in setting_names(Options)})


def rehearse(fit: Fit, options: Mapping[str, Any], skip: Collection[str]) -> None:
    """Refuse options that do not suit this fit, before any refit is spent. It compiles nothing extra."""
    advise(fit, None, options, 0, skip)


def advise(
    fit: Fit, draws: Draws | None, options: Mapping[str, Any], seed: int, skip: Collection[str] = ()
) -> list[Section]:
    sections = {
        name: Section(name, title, "skipped", "Skipped, as asked.") for name, title in _TITLES.items()
    }
    wanted, chosen = [name for name in _TITLES if name not in skip], Options.of(options)
    source, random = draws.source if draws else "", np.random.default_rng(seed)
    try:
        if wanted:
            life = lives(fit.model.specialised(fit.data), fit.params, fit.data, draws)
            basis = basis_of(recent_stock(life, chosen.recent_years), chosen, random)
        if "reference_points" in wanted:
            sections["reference_points"] = points.reference_points(basis, chosen, source)
        if "projections" in wanted:
            sections["projections"] = projections.projections(basis, chosen, random, source)
    except NotApplicable as reason:
        left = (name for name in wanted if not sections[name].tables)
        sections |= {name: Section(name, _TITLES[name], "not applicable", str(reason)) for name in left}
    return list(sections.values())


def reference_points(fit: Fit, draws: Any = 1000, seed: int = 0, **options: Any) -> Section:
    """F0.1, Fmax, F at a share of the unfished spawners per recruit, MSY, and the stock's status.

    `draws` is a number of bootstrap replicates (0 for none), the result of `ja.sample`, or arrays of
    parameters by name. docs/advice.md lists the options.
    """
    return _alone("reference_points", fit, draws, seed, options)


def project(fit: Fit, draws: Any = 1000, seed: int = 0, **options: Any) -> Section:
    """Catch options, and the stock carried forward under `f`, `catch` or the hockey-stick rule.

    The arguments are those of `reference_points`.
    """
    return _alone("projections", fit, draws, seed, options)


def _alone(name: str, fit: Fit, draws: Any, seed: int, options: Mapping[str, Any]) -> Section:
    if not isinstance(fit, Fit):
        raise InputError(f"give the result of ja.fit, not {type(fit).__name__}.")
    if not fit.converged:
        raise InputError(f"the fit's status is {fit.status}, so it can give no advice. Mend the fit first.")
    seed_key(seed)
    checked = check_advice(options)
    sections = advise(fit, _draws(fit, draws, seed), checked, seed, skip=set(_TITLES) - {name})
    return next(section for section in sections if section.name == name)


def _draws(fit: Fit, given: Any, seed: int) -> Draws | None:
    given = given.item() if isinstance(given, np.integer) else given
    if given is None or (isinstance(given, int) and (given == 0 or not fit.n_parameters)):
        return None
    if isinstance(given, int):
        return assess_parts.draws(fit, given, seed)
    params: dict[str, Any]
    if hasattr(given, "posterior"):
        posterior = given.posterior
        found = {name: np.asarray(posterior[name]) for name in fit.params if name in posterior}
        source, params = "posterior", {name: v.reshape(-1, *v.shape[2:]) for name, v in found.items()}
    elif isinstance(given, Mapping):
        source, params = "as given", {name: np.asarray(v, dtype=float) for name, v in given.items()}
    else:
        raise InputError("draws takes a number of replicates, the result of ja.sample, or a dict of arrays.")
    if not params:
        raise InputError("the draws hold none of this fit's parameters. Draw them from the same model.")
    count = max(len(np.atleast_1d(values)) for values in params.values())
    for name, values in params.items():
        if name not in fit.params:
            raise unknown("parameter", name, fit.params)
        if values.shape != (wanted := (count, *fit.params[name].shape)):
            raise InputError(
                f"the draws of {name} have the shape {values.shape}. Give {wanted}, draws first."
            )
    return Draws(source, fit.model, params, None)
