"""The objectives of ASAP and of WHAM, by component, under the names in ASAP's report.

Two things differ from ASAP. A very weak pull towards its start gives an optimum to a curve's limb that lies
outside the ages; it adds 0.004 at most to the reference objectives. In a year with no catch, F is put at
ASAP's bound, and is not estimated.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.observation import HALF_LOG_2PI
from jaxassess.engine.arrays import xp
from jaxassess.engine.terms import Scored
from jaxassess.engine.types import Named
from jaxassess.models.catch_at_age import effects, equations, proportions
from jaxassess.models.catch_at_age.equations import Stock
from jaxassess.models.catch_at_age.form import BySeries, CatchAtAgeTables

_ADDED_TO_CATCH = 1e-5
_ON_HIGH_F = 1000.0
NAMES = """
    lk.catch.total lk.discard.total lk.index.fit.total lk.catch.age.comp lk.discards.age.comp
    lk.index.age.comp lk.sel.param.total lk.index.sel.param.total lk.q.year1 lk.q.devs lk.Fmult.year1.total
    lk.Fmult.devs.total lk.N.year1 lk.Recruit.devs lk.SR.steepness lk.SR.scaler lk.Fmult.Max.penalty
    lk.F.penalty
""".split()  # noqa: SIM905


def total_errors(t: CatchAtAgeTables, predicted: BySeries) -> BySeries:
    """Of the logarithms, over their sd."""
    seen, form = t.observed, t.form
    added = _ADDED_TO_CATCH * (not form.wham) * (np.arange(len(form.families)) < form.catches)[None]
    error = xp.log((seen.total + added) / (xp.where(seen.has_total, predicted, 1.0) + added))
    return seen.has_total * (error / seen.sd + t.observation_bias * seen.sd / 2)


def _total_constants(t: CatchAtAgeTables) -> BySeries:
    seen, form = t.observed, t.form
    if form.wham:
        return seen.has_total * HALF_LOG_2PI
    counted, series = seen.has_total & (seen.total > 0), np.arange(len(form.families))[None]
    # ASAP keeps that of the discards' last year alone.
    is_last = xp.cumsum(counted, 0) == counted.sum(0, keepdims=True)
    counted &= is_last | (series < form.fleets) | (series >= form.catches)
    return t.constants * counted * (HALF_LOG_2PI + xp.log(xp.where(counted, seen.total, 1.0)))


def _of_data(p: Named, t: CatchAtAgeTables, stock: Stock) -> dict[str, Scored]:
    cells = equations.predicted_cells(p, t, stock.numbers, stock.mortality)
    (predicted, shares), seen, form = equations.totals_and_shares(cells, t), t.observed, t.form
    errors = total_errors(t, predicted)
    totals = seen.weight * (_total_constants(t) + seen.has_total * xp.log(seen.sd) + errors**2 / 2).sum(0)
    ages, roots = proportions.by_series(p, t, shares), 2 * xp.sqrt(seen.size)[:, :, None] * xp.sqrt(shares)
    parts = {
        ("lk.catch.total", "lk.catch.age.comp"): slice(form.fleets),
        ("lk.discard.total", "lk.discards.age.comp"): slice(form.fleets, form.catches),
        ("lk.index.fit.total", "lk.index.age.comp"): slice(form.catches, None),
    }
    found = {}
    for (of_totals, of_ages), own in parts.items():
        found[of_totals] = Scored(totals[own].sum(), errors[:, own] * xp.sqrt(seen.weight)[None, own])
        found[of_ages] = Scored(ages[own].sum(), roots[:, own])
    return {name: term for name, term in found.items() if not (form.wham and "discard" in name)}


def _penalties(p: Named, t: CatchAtAgeTables, stock: Stock) -> dict[str, Scored]:
    rates, c, form = stock.mortality, t.constants, t.form

    def lognormal(name: str, value: Any, centre: Any = None, error: Any = None) -> Scored:
        weight, sd, own = t.penalties[name]
        centre = own if centre is None else centre
        z = (xp.log(value / centre) if error is None else error) / sd
        each = c * (HALF_LOG_2PI + xp.log(centre)) + xp.log(sd) + z**2 / 2
        return Scored((weight * each).sum(), xp.sqrt(weight) * z)

    def once(name: str, errors: Float[Array, "step ..."], extra: Any = 0.0) -> Scored:
        """The constant and log σ come once, and not once for each of the errors."""
        weight, sd, _ = t.penalties[name]
        each = c * HALF_LOG_2PI + extra + xp.log(sd) + (errors**2).sum(0) / sd**2 / 2
        return Scored((weight * each).sum(), errors * (xp.sqrt(weight) / sd)[None])

    deviations: Any = stock.deviations
    on_curve = stock.numbers[:, 0] * xp.exp(-deviations)
    equilibrium = on_curve[0] * equations.per_recruit(rates.f[0] + rates.m[0], t)
    centre = xp.log(xp.where(t.centred_on_equilibrium, equilibrium, t.penalties["first_numbers"].centre))
    highest = rates.multiplier * rates.selectivity[:, : form.fleets].max(2)
    excess = t.active[:, None] * xp.maximum(highest - t.largest_f, 0.0)
    q_steps = p["catchability_steps"] * t.q_moves[1:] if form.catchability_steps else 0.0 * t.q_moves[:1]
    return {
        "lk.sel.param.total": lognormal("fleet_selectivity", p["selectivity"]),
        "lk.index.sel.param.total": lognormal("survey_selectivity", p["selectivity"]),
        "lk.q.year1": lognormal("catchability", p["catchability"]),
        "lk.q.devs": once("catchability_steps", q_steps),
        "lk.Fmult.year1.total": lognormal("first_f", rates.multiplier[0]),
        "lk.Fmult.devs.total": once("f_steps", p["f_steps"] * t.f_moves[1:]),
        "lk.N.year1": once("first_numbers", xp.log(stock.numbers[0]) - centre, centre.sum()),
        "lk.Recruit.devs": lognormal("recruitment", None, on_curve, deviations),
        "lk.SR.steepness": lognormal("steepness", p["steepness"]),
        "lk.SR.scaler": lognormal("unfished", p[form.unfished]),
        "lk.Fmult.Max.penalty": Scored(_ON_HIGH_F * (excess**2).sum(), np.sqrt(2 * _ON_HIGH_F) * excess),
        "lk.F.penalty": Scored(0.0 * c, 0.0 * c),  # it steers only ASAP's early phases
    }


def _idle_limbs(p: Named, t: CatchAtAgeTables) -> Scored:
    """A limb of a curve that lies outside the ages leaves the Hessian singular. This ridge, which is too weak
    to move any other estimate, gives its parameters an optimum."""
    weight, offset, start = t.selectivity.ridge
    z = weight * xp.log((p["selectivity"] + offset) / (start + offset))
    return Scored((z**2).sum() / 2, z)


def scored(p: Named, t: CatchAtAgeTables, stock: Stock) -> dict[str, Scored]:
    """With values whose Jacobian gives the expected curvature, where the proportions are multinomial."""
    found, ridge = _of_data(p, t, stock) | ({} if t.form.wham else _penalties(p, t, stock)), _idle_limbs(p, t)
    own: Any = found.get("lk.sel.param.total", (0.0, np.zeros(0)))
    found["lk.sel.param.total"] = Scored(own[0] + ridge.term, xp.concatenate([own[1], ridge.standardised]))
    for field, own in effects.of_fields(p, t, stock).items():
        found[field.name] = Scored(effects.density(p, t, field, own), own)
    return found


def in_all(p: Named, t: CatchAtAgeTables, stock: Stock, exact: bool) -> Scored:
    """Unless `exact`, with multinomial proportions, whose optimum is near that of any other family."""
    if not exact:
        t = replace(t, form=replace(t.form, families=("multinomial",) * len(t.form.families)))
    terms: Any = scored(p, t, stock).values()
    total: Any = sum(one.term for one in terms)
    return Scored(total, xp.concatenate([xp.ravel(one.standardised) for one in terms]))
