"""What the model reports: the stock's series, the fit to each observation, and its life cycle for advice."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxassess.data.series import changed, share_of
from jaxassess.dynamics.composition import francis_factor
from jaxassess.dynamics.life import FleetLife, Life
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.capabilities import Fitted
from jaxassess.models.catch_at_age import effects, equations, likelihood, proportions
from jaxassess.models.catch_at_age.design import Design
from jaxassess.models.catch_at_age.form import Cells, Tables
from jaxassess.models.catch_at_age.tables import LabelledTables
from jaxassess.models.cohorts.life import age_life

_FEWEST_SAMPLES = 3


def derived(params: Named, t: Tables) -> Named:
    stock, form = equations.stock_of(params, t), t.form
    numbers, rates = stock.numbers[:-1], stock.mortality
    by: Any = {"none": 1.0, "numbers": numbers, "biomass": numbers * t.stock_weight}[form.fbar_weighting]
    weights = by * t.fbar[None]
    cells = equations.predicted_cells(params, t, numbers, rates)
    found = {
        "numbers": stock.numbers,
        "fishing_mortality": rates.f,
        "recruitment": numbers[:, 0],
        "fbar": (rates.f * weights).sum(1) / weights.sum(1),
        "f_multiplier": rates.multiplier,
        "selectivity_at_age": equations.block_selectivity(params, t, with_effects=False)[0],
    }
    if form.has_catch_weight:
        found["catch"] = (cells[:, : form.catches] * t.catch_weight).sum((1, 2))
    if form.has_biomass:
        found["biomass"] = xp.where(t.unknown_weights[0], np.nan, (numbers * t.stock_weight).sum(1))
    if form.has_ssb:
        found["ssb"] = xp.where(t.unknown_weights[1], np.nan, stock.ssb)
    if form.mortality_fields:
        found["mortality_at_age"] = rates.m
    return found


def labels(design: Design) -> dict[str, Quantity]:
    form, layout, all_years = design.form, design.selectivity, design.years
    years, later, ages = {"year": all_years}, {"year": all_years[1:]}, {"age": design.ages}
    following = {"year": range(all_years.start + 1, all_years.stop + 1)}
    fleets, surveys = ({"fleet": [one.name for one in own]} for own in (design.fleets, design.surveys))

    def with_family(test: Any) -> Quantity:
        return Quantity(
            ({"fleet": [s.name for s, one in zip(design.series, form.families, strict=True) if test(one)]},)
        )

    found = {
        **dict.fromkeys(("ssb", "biomass", "recruitment", "fbar", "catch"), Quantity((years,))),
        "numbers": Quantity(({"year": range(all_years.start, all_years.stop + 1)}, ages)),
        **dict.fromkeys(("fishing_mortality", "mortality_at_age"), Quantity((years, ages))),
        "f_multiplier": Quantity((years, fleets)),
        "selectivity_at_age": Quantity((layout.block_labels(layout.blocks), ages)),
        "selectivity": Quantity((layout.labels,)),
        "catchability": Quantity((surveys,)),
        "first_f": Quantity((fleets,)),
        "f_steps": Quantity((later, fleets), False),
        "catchability_steps": Quantity((later, surveys), False),
        "first_numbers": Quantity(({"age": design.ages[0 if form.wham else 1 :]},)),
        "recruitment_deviations": Quantity((later,), False),
        "recruits": Quantity((later,)),
        "log_recruits": Quantity((following,), False),
        "log_numbers": Quantity((following, ages), False),
        "natural_mortality": Quantity((ages,) if form.mean_mortality == "by-age" else ()),
        "composition_dispersion": with_family(lambda family: family != "multinomial"),
        "composition_correlation": with_family(lambda family: "ar1" in family),
    }
    for field in form.selectivity_fields + form.mortality_fields:
        columns: Any = ages
        if field in layout.random:
            own = layout.arrays.key[layout.random[field]].any(0)
            columns = {
                key: [v for v, its in zip(each, own, strict=True) if its]
                for key, each in layout.labels.items()
            }
        axes = years if field.by_year else {"year": [None]}, columns if field.by_age else {"age": [None]}
        found[f"{field.name}_effects"] = Quantity(axes, False)
    return found


def expectations(params: Named, t: Tables) -> tuple[Any, Cells, Cells]:
    """The totals, the shares and the cells behind them."""
    stock = equations.stock_of(params, t)
    cells = equations.predicted_cells(params, t, stock.numbers[:-1], stock.mortality)
    return *equations.totals_and_shares(cells, t), cells


def _pearson(one: proportions.Sample) -> Any:
    """For a logistic normal, the centred log ratios over their sd."""
    if one.family.startswith("logistic-normal"):
        one = one.without_zeros()
        _, others, _, _ = one.log_ratio_links()
        error, count = (
            xp.log(xp.where(one.counted, one.observed, 1.0) / one.expected),
            others.sum(1, keepdims=True),
        )
        error -= error.sum(1, keepdims=True) / (count + 1)
        own = xp.where(others > 0, count**2 + count - 1, count)
        return xp.where(
            one.counted, error * (count + 1) / xp.sqrt(xp.maximum(own, 1)) / one.sd[:, None], np.nan
        )
    one = one.without_zeros()
    error = (one.observed - one.expected) * xp.sqrt(one.effective_size[:, None])
    return xp.where(one.counted, error / xp.sqrt(one.expected * xp.maximum(1 - one.expected, 1e-12)), np.nan)


def fitted(params: Named, t: LabelledTables, indices_only: bool = False) -> Fitted:
    """Each series' totals, and then its proportions."""
    design, seen = t.design, t.observed
    totals, shares, _ = expectations(params, t)
    errors = likelihood.total_errors(t, totals) * xp.sqrt(seen.weight)[None]
    observed = xp.where(seen.has_total & (seen.total > 0) & (seen.weight > 0)[None], seen.total, np.nan)
    rows: list[tuple[str, str, int | None]] = []
    columns = []
    for at, (series, one) in enumerate(
        zip(design.series, proportions.samples(params, t, shares), strict=True)
    ):
        if indices_only and series.kind != "index":
            continue
        rows.append((series.name, series.kind, None))
        columns.append(xp.stack([observed[:, at], totals[:, at], errors[:, at]])[:, None])
        if series.aged and not indices_only:
            residuals, own = _pearson(one), np.flatnonzero(np.isin(design.ages, series.ages))
            # An age that a fixed selectivity of 0 rules out has no residual.
            shown = xp.where(xp.isnan(residuals) | (one.expected < 1e-12), np.nan, one.observed)
            rows += [(series.name, "proportion", age) for age in series.ages]
            columns.append(xp.stack([shown.T[own], one.expected.T[own], residuals.T[own]]))
    names = dict(zip(("fleet", "kind", "age"), zip(*rows, strict=True), strict=True))
    return Fitted(Quantity((names, {"year": design.years})), *xp.concatenate(columns, 1))


def process_residuals(params: Named, t: LabelledTables) -> dict[str, tuple[Quantity, Any]]:
    """Each field's innovations. Those of numbers have the label of the year that they lead to."""
    design, found = t.design, {}
    described = labels(design)
    for field, own in effects.of_fields(params, t, equations.stock_of(params, t)).items():
        steps = effects.innovations(params, t, field, own)
        if field in t.form.numbers_fields:
            ages = design.ages[:1] if field.name == "recruitment" else design.ages[-steps.shape[1] :]
            found[field.name] = Quantity(({"year": design.years[1:]}, {"age": ages}), False), steps[:-1]
        else:
            found[field.name] = described[f"{field.name}_effects"], steps
    return found


def francis_factors(params: Named, t: LabelledTables) -> dict[str, float]:
    """For each series with enough multinomial samples to tell the scatter of their mean ages."""
    each = zip(t.design.series, proportions.samples(params, t, expectations(params, t)[1]), strict=True)
    return {
        series.name: float(francis_factor(one.observed, one.expected, one.size, np.array(t.design.ages)))
        for series, one in each
        if one.family == "multinomial" and (one.size > 0).sum() >= _FEWEST_SAMPLES
    }


def life(params: Named, tables: LabelledTables) -> Life:
    (params, t), design = jax.tree.map(jnp.asarray, (params, tables)), tables.design
    form, rates, found = t.form, equations.mortality(params, t), derived(params, t)
    stock = changed(t.stock, natural_mortality=rates.m)
    usual = age_life(found, stock, design.model.plus_group, design.model.spawning_time)
    own: dict[str, Any] = {}
    if form.has_catch_weight:
        reported = jnp.where(t.observed.has_total, t.observed.total, jnp.nan)[:, : form.catches]
        own = {"catch": reported.sum(1), "fitted_catch": found["catch"]}
    if form.fbar_weighting == "none":
        own["f_weights"] = t.fbar / t.fbar.sum()
    if form.random_numbers == "all":
        own["process_sd"] = effects.own_sd(params, t, form.numbers_fields[-1], len(design.ages))[0]
    if form.has_ssb and usual.lag == 1:  # the model's own lag
        if form.recruitment == "beverton-holt":
            a, b = params["recruits_per_spawner"], params["density_dependence"]
            own["beverton_holt"] = a / b, 1 / b
        elif design.has_curve:
            own["beverton_holt"] = equations.beverton_holt(params, t)
    usual = dataclasses.replace(usual, **own)
    if form.catches == 1:
        return usual
    fleets = []
    for number, fleet in enumerate(design.fleets):
        parts = np.flatnonzero(np.array(form.fleet_of) == number)
        fishing, weights = rates.by_series[:, parts], t.catch_weight[:, parts]
        if not form.has_catch_weight:
            weights = jnp.broadcast_to(usual.catch_weight[:, None], weights.shape)  # type: ignore[index]
        mass = fishing * weights
        fleets.append(
            FleetLife(
                fleet.name,
                fishing.sum(1),
                share_of(mass.sum(1), fishing.sum(1), weights[:, 0]),
                landed=share_of(mass[:, 0], mass.sum(1), 1.0) if len(parts) > 1 else None,
                f_before_spawning=usual.f_before_spawning,
                catch=reported[:, parts].sum(1) if form.has_catch_weight else None,
            )
        )
    whole = dataclasses.replace(usual, landed=None).with_fleets(fleets)
    return whole if len(fleets) > 1 else dataclasses.replace(whole, fleets=usual.fleets)
