"""The fit to each observation, and the innovations of the random effects."""

from typing import Any

import numpy as np

from jaxassess.dynamics.composition import francis_factor
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.catch_at_age import effects, equations, likelihood, proportions
from jaxassess.models.catch_at_age.preparation.tables import LabelledTables
from jaxassess.models.catch_at_age.results import expectations, labels
from jaxassess.models.records import Fitted, Proportions

_FEWEST_SAMPLES = 3
_IMPOSSIBLE = 1e-12  # a share that a selectivity of 0 rules out


def _pearson(one: proportions.AgeSample) -> Any:
    """For a logistic normal, the centred log ratios over their sd."""
    one = one.without_zeros()
    if one.family.startswith("logistic-normal"):
        others = one.log_ratio_links()[1]
        error = xp.log(xp.where(one.counted, one.observed, 1.0) / one.expected)
        count = others.sum(1, keepdims=True)
        error -= error.sum(1, keepdims=True) / (count + 1)
        own = xp.sqrt(xp.maximum(xp.where(others > 0, count**2 + count - 1, count), 1))
        return xp.where(one.counted, error * (count + 1) / own / one.sd[:, None], np.nan)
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
    samples = proportions.samples(params, t, shares)
    for at, (series, one) in enumerate(zip(design.series, samples, strict=True)):
        if indices_only and series.kind != "index":
            continue
        rows.append((series.name, series.kind, None))
        columns.append(xp.stack([observed[:, at], totals[:, at], errors[:, at]])[:, None])
        if series.aged and not indices_only:
            residuals, own = _pearson(one), np.flatnonzero(np.isin(design.ages, series.ages))
            shown = xp.where(xp.isnan(residuals) | (one.expected < _IMPOSSIBLE), np.nan, one.observed)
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


def _samples(params: Named, t: LabelledTables) -> dict[str, proportions.AgeSample]:
    samples = proportions.samples(params, t, expectations(params, t)[1])
    return {series.name: one for series, one in zip(t.design.series, samples, strict=True)}


def francis_factors(params: Named, t: LabelledTables) -> dict[str, float]:
    """For each series with enough multinomial samples to tell the scatter of their mean ages."""
    return {
        name: float(francis_factor(one.observed, one.expected, one.size, np.array(t.design.ages)))
        for name, one in _samples(params, t).items()
        if one.family == "multinomial" and (one.size > 0).sum() >= _FEWEST_SAMPLES
    }


def by_series(params: Named, t: LabelledTables) -> dict[str, Proportions]:
    design, found = t.design, {}
    axes = Quantity(({"year": design.years}, {"age": design.ages}))
    for name, one in _samples(params, t).items():
        one, normal = one.without_zeros(), None
        if one.family.startswith("logistic-normal"):
            errors, _, exists = one.log_ratio_errors()
            normal = xp.where(exists > 0, errors, np.nan)
        size = one.size if one.family in proportions.COUNTS else None
        concentration = one.concentration if "dir" in one.family else None
        counted = one.counted & (one.expected > _IMPOSSIBLE)
        found[name] = Proportions(
            axes, one.observed, one.expected, counted, one.effective_size, size, concentration, normal
        )
    return found
