"""The parameters with their starts and bounds, and ASAP's penalties, whose centres are its starts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxassess.data.series import share_of
from jaxassess.engine.arrays import xp
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.models.catch_at_age import equations
from jaxassess.models.catch_at_age.equations import LARGEST_STEP
from jaxassess.models.catch_at_age.form import CatchAtAgeTables, Penalty
from jaxassess.models.catch_at_age.preparation.design import Design, Series

_USUAL_F, _USUAL_SD = 0.4, 0.5
_LEAST_NUMBERS = 1e-20  # for a start of 0
_LEAST_SD, _MOST_CORRELATION = 1e-3, 0.995
_START_AND_BOUNDS = (lambda block: block.start, lambda block: block.lower, lambda block: block.upper)


def log_sd(cv: Any) -> Any:
    return xp.sqrt(xp.log1p(xp.asarray(cv, dtype=float) ** 2))


def _levels(t: CatchAtAgeTables, predicted: Any) -> Any:
    """For each series, the geometric mean of observed over predicted totals."""
    seen = t.observed.has_total & (t.observed.total > 0) & (predicted > 0)
    errors = xp.log(xp.where(seen, t.observed.total, 1.0) / xp.where(seen, predicted, 1.0))
    return xp.exp(errors.sum(0) / xp.maximum(seen.sum(0), 1))


def _from_data(design: Design, t: CatchAtAgeTables, p: Named) -> Named:
    """A stock at equilibrium under a usual F, of the size that gives the catches and the indices."""
    form, seen = t.form, t.observed
    caught = (seen.total * seen.has_total).sum(0)[: form.fleets]
    p = p | {"first_f": _USUAL_F * xp.maximum(share_of(caught, caught.sum(), 1.0), 1e-3)}
    p["catchability"] = xp.ones(len(design.surveys))
    rates = equations.mortality(p, t)
    numbers = equations.per_recruit((rates.f + rates.m)[0], t)[None] * np.ones((len(design.years), 1))
    predicted = (equations.predicted_cells(p, t, numbers, rates) * seen.to_total).sum(2)
    recruits = caught.sum() / (predicted * seen.has_total)[:, : form.fleets].sum()
    ssb = recruits * numbers[0] @ rates.spawning[0]
    return {
        "first_f": p["first_f"],
        "catchability": _levels(t, recruits * predicted)[form.catches :],
        "first_numbers": recruits * numbers[0],
        "unfished_recruits": recruits,
        "unfished_ssb": recruits * equations.per_recruit(t.m[0], t) @ t.fecundity[0],
        "recruits_per_spawner": 2 * recruits / ssb,
        "density_dependence": 0.8 / ssb,
    }


def _given(design: Design, usual: Named) -> Named:
    """The starts in the settings. WHAM's result does not depend on the file's, so the data's serve there."""

    def of_series(series: list[Series], name: str) -> Any:
        own = np.array([one.options.get("start", np.nan) for one in series])
        users = [(design.model.observations or {}).get(one.name, {}).get("start") for one in series]
        counts = np.array([bool(one) or not design.wham for one in users])
        return xp.where((own > 0) & counts, own, usual[name])

    def value(key: str, otherwise: Any) -> Any:
        own = ((design.model.start_values or {}) if design.wham else design["start_values"]).get(key)
        return otherwise if own is None else xp.asarray(own, dtype=float)

    unfished = design.form.unfished or "unfished_recruits"
    return usual | {
        "first_f": of_series(design.fleets, "first_f"),
        "catchability": of_series(design.surveys, "catchability"),
        "first_numbers": xp.maximum(value("first_numbers", usual["first_numbers"]), _LEAST_NUMBERS),
        "steepness": value("steepness", xp.asarray(0.8 if design.estimates("steepness") else 1.0)),
        unfished: value("unfished", usual[unfished]),
    }


def from_settings_and_data(design: Design, t: CatchAtAgeTables, unsupported: Any) -> tuple[Named, Named]:
    """The centres of the penalties, and the starts. Selectivity starts at 0 where no fish was ever seen."""
    layout, years, ages = design.selectivity, len(design.years), len(design.ages)
    given, lower, upper = (layout.of_parameters(pick) for pick in _START_AND_BOUNDS)
    penalised = layout.of_parameters(lambda block: block.penalty_weight) > 0
    # From a start at 0, the slope on the log scale would be too small to lead anywhere.
    inside = np.clip(given, np.minimum(1e-2, upper / 2), upper)
    p: Any = {
        "selectivity": xp.where(unsupported & ~penalised, lower, inside),
        "f_steps": np.zeros((years - 1, t.form.fleets)),
        "catchability_steps": np.zeros((years - 1, len(design.surveys))),
        "natural_mortality": t.m.mean(0) if t.form.mean_mortality == "by-age" else t.m.mean(),
    }
    columns = [len(places) for places in t.selectivity.effects] + [ages] * len(t.form.mortality_fields)
    for field, count in zip(t.form.declared_fields, columns, strict=True):
        p[f"{field.name}_effects"] = np.zeros((years if field.by_year else 1, count if field.by_age else 1))
    p |= _given(design, _from_data(design, t, p))
    return p | {"selectivity": np.maximum(given, lower)}, p


def penalties(design: Design, t: CatchAtAgeTables, centres: Named) -> dict[str, Penalty]:
    """An empty table in the setting `penalties` takes the file's away."""
    cleared = {name: own for name, own in (design.model.penalties or {}).items() if not own}
    layout, given, one = design.selectivity, design["penalties"] | cleared, xp.asarray(1.0)

    def of(name: str, options: Mapping[str, float], centre: Any = one) -> Penalty:
        weight = xp.asarray(1.0 * options.get("weight", 0.0) * design.estimates(name))
        return Penalty(weight, log_sd(options.get("cv", 1.0)), centre)

    def by_series(name: str, series: list[Series], key: str, centre: Any = one) -> Penalty:
        weight, sd, _ = np.transpose([of(name, own.options.get(key, {})) for own in series])
        return Penalty(weight, sd, centre)

    weight = layout.of_parameters(lambda block: block.penalty_weight)
    sd = log_sd(layout.of_parameters(lambda block: block.each("penalty_cv", 1.0)))
    of_fleet = layout.of_parameters(lambda block: block.owner.is_fleet)
    recruitment = {"weight": 1.0, "cv": design["recruitment_cv"], **given.get("recruitment", {})}
    cv = design.by_year(recruitment["cv"])
    cv = np.where(np.isnan(cv), cv[~np.isnan(cv)][-1], cv)
    return {
        "fleet_selectivity": Penalty(weight * of_fleet, sd, centres["selectivity"]),
        "survey_selectivity": Penalty(weight * (1 - of_fleet), sd, centres["selectivity"]),
        "first_f": by_series("first_f", design.fleets, "start_penalty", centres["first_f"]),
        "f_steps": by_series("f_steps", design.fleets, "step_penalty"),
        "catchability": by_series("catchability", design.surveys, "start_penalty", centres["catchability"]),
        "catchability_steps": by_series("catchability_steps", design.surveys, "step_penalty"),
        "recruitment": Penalty(of("recruitment_deviations", recruitment).weight * t.active, log_sd(cv), one),
        "first_numbers": of("first_numbers", given.get("first_numbers", {}), centres["first_numbers"]),
        "steepness": of("steepness", given.get("steepness", {}), centres["steepness"]),
        "unfished": of("unfished", given.get("unfished", {}), centres[t.form.unfished]),
    }


def declared(design: Design, t: CatchAtAgeTables, start: Named) -> dict[str, Parameter]:
    form, years = t.form, len(design.years)
    _, lower, upper = (design.selectivity.of_parameters(pick) for pick in _START_AND_BOUNDS)

    def within(name: str, lower: Any, upper: Any, value: Any = None, **more: Any) -> Parameter:
        """ASAP's bounds do not hold for a value that is fixed."""
        value = start[name] if value is None else value
        if not design.estimates(name):
            return Parameter(value, fixed=True, **more)
        return Parameter(value, lower=lower, upper=upper, **more)

    def steps(name: str, value: Any = None) -> Parameter:
        return within(name, -LARGEST_STEP, LARGEST_STEP, value, scale=1.0, spread=0.1)

    from_file, reach = not form.wham and "start" in design.surveys[0].options, np.exp(LARGEST_STEP)
    numbers = start["first_numbers"][0 if form.wham else 1 :]
    found = {
        "selectivity": Parameter(start["selectivity"], lower=lower, upper=upper),
        "first_f": within("first_f", 1 / reach, np.exp(2.0)),
        "f_steps": steps("f_steps"),
        "catchability": within("catchability", *(np.exp([-30.0, 5.0]) if from_file else (None, None))),
        "first_numbers": within("first_numbers", numbers / reach, numbers * reach, numbers),
    }
    if form.wham:
        return _of_wham(t, start, found)
    return found | {
        **({"catchability_steps": steps("catchability_steps")} if form.catchability_steps else {}),
        "recruitment_deviations": steps("recruitment_deviations", np.zeros(years - 1)),
        form.unfished: within("unfished", np.exp(-1.0) if from_file else None, None, start[form.unfished]),
        "steepness": within("steepness", 0.20001, 1.0, scale=0.25),
    }


def _of_wham(t: CatchAtAgeTables, start: Named, found: dict[str, Parameter]) -> dict[str, Parameter]:
    form, years, recruits = t.form, len(t.active), start["unfished_recruits"]
    if form.first_numbers == "equilibrium":
        del found["first_numbers"]
        found |= {"first_recruits": Parameter(recruits), "equilibrium_f": Parameter(_USUAL_F, lower=1e-6)}
    if form.random_numbers == "none":
        found["recruits"] = Parameter(recruits * np.ones(years - 1), lower=recruits * np.exp(-LARGEST_STEP))
    elif form.random_numbers == "recruits":
        found["log_recruits"] = Parameter(xp.log(recruits) * np.ones(years), random=True)
    else:
        logs = xp.log(start["first_numbers"])[None] * np.ones((years, 1))
        found["log_numbers"] = Parameter(logs, random=True)
    if form.random_numbers != "none" and form.recruitment == "constant":
        found["mean_recruitment"] = Parameter(recruits)
    elif form.recruitment in ("beverton-holt", "ricker"):
        crowding = start["density_dependence"]
        found["recruits_per_spawner"] = Parameter(start["recruits_per_spawner"])
        found["density_dependence"] = Parameter(crowding, lower=crowding * 1e-5, upper=crowding * 1e5)
    if form.mean_mortality != "fixed":
        found["natural_mortality"] = Parameter(start["natural_mortality"])
    if form.random_numbers != "none":
        found["recruitment_sd"] = Parameter(1.0, lower=_LEAST_SD)
    for field in form.fields:
        found.setdefault(f"{field.name}_sd", Parameter(_USUAL_SD, lower=_LEAST_SD))
        for axis in field.correlations:
            bounds: Any = {"lower": -_MOST_CORRELATION, "upper": _MOST_CORRELATION}
            found[f"{field.name}_{axis}_correlation"] = Parameter(0.0, scale=0.5, **bounds)
        if (name := f"{field.name}_effects") in start:
            found[name] = Parameter(start[name], random=True)
    families = [one for one in form.families if one != "multinomial"]
    if families:
        usual = [1.0 if one == "dir-mult-linear" else 7.0 if "normal" in one else 30.0 for one in families]
        found["composition_dispersion"] = Parameter(np.array(usual), lower=1e-4, upper=1e6)
    if count := sum("ar1" in one for one in families):
        found["composition_correlation"] = Parameter(np.full(count, 0.5), lower=1e-4, upper=_MOST_CORRELATION)
    return found
