"""The dynamics and predictions of ASAP (Legault and Restrepo 1998) and WHAM (Stock and Miller 2021)."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import Grid
from jaxassess.engine.arrays import scan, xp
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.catch_at_age.form import BySeries, ByYear, CatchAtAgeTables, Cells

ByAge = Float[Array, " age"]
LARGEST_STEP = 15.0  # ASAP's bound on each deviation and step, and on -log of the first K
_LEAST_SHARE = 1e-15


class Mortality(NamedTuple):
    selectivity: Float[Array, "year fleet_or_survey age"]
    multiplier: Float[Array, "year fleet"]  # K
    by_series: Float[Array, "year catch age"]  # landed F, and then discard F
    f: Grid
    m: Grid
    spawning: Grid  # the SSB of one fish on 1 January


class Stock(NamedTuple):
    mortality: Mortality
    numbers: Grid
    ssb: ByYear
    deviations: ByYear | None  # of ASAP's recruits
    survivors: ByAge | None = None  # after the last year, with its recruits


def block_selectivity(
    p: Named, t: CatchAtAgeTables, with_effects: bool = True
) -> Float[Array, "#year block age"]:
    blocks, ages = t.selectivity, np.arange(1.0, len(t.fbar) + 1)[None, None]
    values, upper = (blocks.fixed + blocks.key @ p["selectivity"])[None], blocks.upper[None]
    for field, places in zip(t.form.selectivity_fields * with_effects, blocks.effects, strict=False):
        odds = xp.exp(xp.tensordot(p[f"{field.name}_effects"], places, 1))
        values = upper * values * odds / (upper + values * (odds - 1))  # added on the logistic scale

    def logistic(place: int, used: Array, sign: int) -> Array:
        used = used[None, :, None]
        middle, width = values[..., place, None], xp.where(used, values[..., place + 1, None], 1.0)
        return xp.where(used, -xp.logaddexp(0.0, sign * (middle - ages) / width), 0.0)

    log_curve = logistic(0, blocks.rises, 1) + logistic(2, blocks.falls, -1)
    log_curve -= blocks.rescaled[None, :, None] * log_curve.max(2, keepdims=True)
    return xp.where(blocks.by_age[None, :, None], values[..., : ages.size], xp.exp(log_curve))


def steps_so_far(steps: Float[Array, "year-1 fleet"], moves: Array) -> Float[Array, "year fleet"]:
    return xp.matmul(np.tri(len(moves), len(steps), -1), steps * moves[1:])


def log_multiplier(p: Named, t: CatchAtAgeTables) -> Float[Array, "year fleet"]:
    """A catch of 0 drives K as low as ASAP's bounds on the first K and on the steps let it go."""
    level, gap = xp.log(p["first_f"])[None] + steps_so_far(p["f_steps"], t.f_moves), t.closures
    from_before = xp.where(gap.fished_before, level, 0.0) - LARGEST_STEP * gap.since
    from_after = xp.take_along_axis(level, gap.next_row, 0) - LARGEST_STEP * gap.until
    return xp.where(gap.closed, xp.maximum(from_before, from_after), level)


def natural_mortality(p: Named, t: CatchAtAgeTables) -> Grid:
    m = t.m if t.form.mean_mortality == "fixed" else xp.ones_like(t.m) * p["natural_mortality"].reshape(1, -1)
    return m * xp.exp(p["mortality_effects"]) if t.form.mortality_fields else m


def mortality(p: Named, t: CatchAtAgeTables, log_k: Float[Array, "year fleet"] | None = None) -> Mortality:
    s, m = t.selectivity.members @ block_selectivity(p, t), natural_mortality(p, t)
    k = xp.exp(log_multiplier(p, t) if log_k is None else log_k)
    full = k[:, :, None] * s[:, : t.form.fleets]
    by_series = (full if t.form.catches == t.form.fleets else full[:, np.array(t.form.fleet_of)]) * t.portion
    f = by_series.sum(1)
    spawning = t.fecundity * xp.exp(-t.f_before_spawning * f - t.m_before_spawning * m)
    return Mortality(s, k, by_series, f, m, spawning)


def per_recruit(z: ByAge, t: CatchAtAgeTables) -> ByAge:
    """The numbers at equilibrium."""
    reaching = xp.exp(-np.tri(len(z), k=-1) @ z)
    return reaching / (1 - xp.diagonal(t.ageing) * xp.exp(-z))


def beverton_holt(p: Named, t: CatchAtAgeTables) -> tuple[Scalar, Scalar]:
    """ASAP's R = α S / (β + S), from steepness and the last year's unfished spawners per recruit."""
    last, h = xp.diff(1.0 * t.active, append=0.0) * -1, p["steepness"]
    m = last @ t.m
    spawners = per_recruit(m, t) @ ((last @ t.fecundity) * xp.exp(-(last @ t.m_before_spawning) * m))
    recruits = p["unfished_recruits"] if "unfished_recruits" in p else p["unfished_ssb"] / spawners
    return 4 * h * recruits / (5 * h - 1), spawners * recruits * (1 - h) / (5 * h - 1)


def recruitment_deviations(p: Named, t: CatchAtAgeTables) -> ByYear:
    """They sum to zero, which settles the first."""
    later = p["recruitment_deviations"] * t.active[1:]
    return xp.concatenate([-later.sum(keepdims=True), later])


def run_forwards(
    first: ByAge,
    rates: Mortality,
    t: CatchAtAgeTables,
    recruits: ByYear,
    curve: tuple[Scalar, Scalar] | None = None,
) -> Float[Array, "year+1 age"]:
    """From the second year's `recruits` on. With a `curve` they are factors on it."""
    youngest = np.eye(len(first))[0]

    def year(numbers: ByAge, row: tuple[ByAge, ByAge, Scalar]) -> tuple[ByAge, ByAge]:
        survival, spawning, entering = row
        if curve is not None:
            ssb = (numbers * spawning).sum()
            entering = entering * curve[0] * ssb / (curve[1] + ssb)
        later = (numbers * survival) @ t.ageing + entering * youngest
        return later, later

    return xp.vstack([first, scan(year, first, (xp.exp(-rates.f - rates.m), rates.spawning, recruits))])


def _asap_numbers(p: Named, t: CatchAtAgeTables, rates: Mortality) -> Float[Array, "year+1 age"]:
    (alpha, beta), factors = beverton_holt(p, t), xp.exp(recruitment_deviations(p, t))
    ssb = p["first_numbers"] @ rates.spawning[0, 1:]
    first = xp.append(alpha * ssb / (beta + ssb) * factors[0], p["first_numbers"])
    return run_forwards(first, rates, t, xp.append(factors[1:], 1.0), (alpha, beta))


def wham_first_numbers(p: Named, t: CatchAtAgeTables, rates: Mortality) -> ByAge:
    if t.form.first_numbers == "by-age":
        return p["first_numbers"]
    z = rates.m[0] + p["equilibrium_f"] * rates.f[0] / rates.f[0].max()
    return p["first_recruits"] * per_recruit(z, t)


def log_free_recruits(p: Named, t: CatchAtAgeTables) -> ByYear:
    """From the second year on. Their mean stands in after the last catch."""
    logs, seen = xp.log(p["recruits"]), t.active[1:]
    usual = (logs * seen).sum() / seen.sum()
    return xp.append(xp.where(seen, logs, usual), usual)


def _wham_numbers(p: Named, t: CatchAtAgeTables, rates: Mortality) -> Float[Array, "year+1 age"]:
    first = wham_first_numbers(p, t, rates)
    if t.form.random_numbers == "all":
        return xp.vstack([first, xp.exp(p["log_numbers"])])
    logs = p["log_recruits"] if t.form.random_numbers == "recruits" else log_free_recruits(p, t)
    return run_forwards(first, rates, t, xp.exp(logs))


def stock_of(p: Named, t: CatchAtAgeTables) -> Stock:
    rates = mortality(p, t)
    numbers = (_wham_numbers if t.form.wham else _asap_numbers)(p, t, rates)
    deviations = None if t.form.wham else recruitment_deviations(p, t)
    return Stock(rates, numbers[:-1], (numbers[:-1] * rates.spawning).sum(1), deviations, numbers[-1])


def catchability(p: Named, t: CatchAtAgeTables) -> Float[Array, "#year survey"]:
    q = p["catchability"][None]
    return q * xp.exp(steps_so_far(p["catchability_steps"], t.q_moves)) if t.form.catchability_steps else q


def predicted_cells(p: Named, t: CatchAtAgeTables, numbers: Grid, rates: Mortality) -> Cells:
    """Catches by Baranov's equation, and then what each survey sees."""
    z, numbers = (rates.f + rates.m)[:, None], numbers[:, None]
    mean = numbers * -xp.expm1(-z) / z
    present = xp.where(t.survey_is_mean[None, :, None], mean, numbers * xp.exp(-t.survey_time * z))
    seen = catchability(p, t)[:, :, None] * rates.selectivity[:, t.form.fleets :] * present * t.survey_weight
    if t.pooling is not None:
        seen = xp.einsum("ysa,sab->ysb", seen, t.pooling)
    return xp.concatenate([rates.by_series * mean, seen], 1)


def totals_and_shares(cells: Cells, t: CatchAtAgeTables) -> tuple[BySeries, Cells]:
    """Both are harmless where nothing is observed."""
    sampled = xp.where(t.observed.size[:, :, None] > 0, cells * t.observed.to_share, 1.0)
    shares = sampled / sampled.sum(2, keepdims=True)
    return (cells * t.observed.to_total).sum(2), xp.maximum(shares, _LEAST_SHARE)
