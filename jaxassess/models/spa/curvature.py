"""SPA's gradient and Hessian from its structure, at a fraction of the cost of autodiff.

Most indices see one cohort, so in the cohorts' variables v (see `slopes`) their Hessian is diagonal, less a
term for each catchability. The rule for the oldest F ties some v to others, which adds its curvature times a
Lagrange multiplier. Autodiff is left with the few indices, and the assumed cohorts, that have no such form.

SPA takes its gradient and Hessian from the structure of its cohorts under nearly every setting. These parts
are left to autodiff, and slow a fit: an index of biomass, of several ages or of the plus group; a power; and
assumed cohorts that an index depends on. The whole fit is left to it with `oldest="free"` and an index of the
plus group, and in a subclass with its own `objective` or `declare`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import ratio
from jaxassess.engine.solver.curvature import Dense
from jaxassess.engine.terms import Expansion
from jaxassess.engine.types import Matrix, Named, Vector
from jaxassess.models.cohorts.history import History, Removals, run_backwards
from jaxassess.models.spa import low_rank
from jaxassess.models.spa.equations import (
    completed,
    deviances,
    last_year,
    log_abundance,
    safe_log,
    with_catchability,
)
from jaxassess.models.spa.series import Rows, rows_of
from jaxassess.models.spa.slopes import (
    ByCohort,
    Cohorts,
    Slopes,
    Tangents,
    adjoints,
    by_cohort,
    cohorts_of,
    slopes_of_mean_survival,
    tangents,
)
from jaxassess.models.spa.tables import SPATables

_ORDER = ("survivors", "oldest_numbers", "power", "catchability")


class _Indices(NamedTuple):
    """The derivatives of some series' log abundance a, summed with weights on their cells."""

    rows: list[int]
    total: Callable[[Rows], Float[Array, "series parameter"]]  # of weight x da, by series
    # From a score s and a curvature c: the sum of s da by v, and that of s d2a + c da da', in two parts.
    # One is diagonal in v, and the other is already in the parameters.
    second: Callable[[Rows, Rows], tuple[ByCohort, ByCohort, Matrix]]


def expand(params: Named, tables: SPATables) -> Expansion | tuple[Expansion, ...] | None:
    design, q = tables.design, tables.design.catchabilities
    if low_rank.applies(design):
        return low_rank.expand(params, tables)
    if design.free and design.sees_plus_group:  # its F can then follow a rule that the oldest age does not
        return None
    stock, row = last_year(params, tables, whole=False)
    history = run_backwards(stock, *row)
    abundance = log_abundance(params, tables, *completed(params, tables, stock, history))
    error = with_catchability(params, tables, abundance).error

    cohorts, given = cohorts_of(stock, history, design.free), _given(params, tables, len(stock.catch))
    origin = jnp.zeros(sum(value.size for value in params.values()))
    tangent = tangents(cohorts.coupling, jax.jacfwd(given)(origin))
    kinds = [one(params, tables, stock, history, cohorts, tangent) for one in (_single, _other)]
    indices = [kind for kind in kinds if kind is not None]

    def total(weight: Rows) -> Float[Array, "block series parameter"]:
        weights = [weight * members for members in q.members] if q.blocks > 1 else [weight]
        order = np.argsort([row for kind in indices for row in kind.rows])
        sums = jnp.stack(
            [jnp.vstack([kind.total(rows_of(one, kind.rows)) for kind in indices]) for one in weights]
        )
        return sums if len(indices) == 1 else sums[:, order]

    score, curvature, by_q = _catchability(tables, error, total, len(origin))

    def expansion(chosen: Float[Any, " series"]) -> tuple[Vector, Matrix]:
        """Of half the deviance of the `chosen` series."""
        parts = [
            kind.second(*(rows_of(chosen[:, None] * x, kind.rows) for x in (score, curvature)))
            for kind in indices
        ]
        direct, diagonal, hessian = (sum(part[1:], part[0]) for part in zip(*parts, strict=True))
        whole, bend, outer = _through_the_rule(cohorts, tangent, direct)
        # A product makes XLA work this out once, and not again for each parameter.
        diagonal = (diagonal + bend) @ np.eye(len(tangent))
        hessian += outer + tangent.T @ (diagonal[:, None] * tangent)
        if design.partial_recruitment or design.fits_assumed_cohorts:
            hessian += jax.hessian(lambda x: (whole * given(x)).sum())(origin)
        slope, cross = by_q(chosen)
        return direct @ tangent + slope, hessian + cross

    terms, rows = list(deviances(tables, error).values()), np.arange(len(design.series))
    if not design.dispersion_by_fleet:
        gradient, hessian = expansion(np.ones(len(rows)))
        return Expansion(terms[0], 2 * gradient, Dense(2 * hessian))
    gradients, hessians = jax.vmap(expansion)(
        np.array([np.isin(rows, rows[own]) for own in design.fleets.values()], dtype=float)
    )
    return tuple(
        Expansion(t, 2 * g, Dense(2 * h)) for t, g, h in zip(terms, gradients, hessians, strict=True)
    )


def _given(params: Named, tables: SPATables, years: int) -> Callable[[Vector], ByCohort]:
    """From a change in the logs of the parameters: that in each v which is given, and then in log power."""
    design, names = tables.design, [name for name in _ORDER if name in params]

    def given(x: Vector) -> ByCohort:
        change = dict(
            zip(names, jnp.split(x, np.cumsum([params[name].size for name in names])[:-1]), strict=True)
        )
        alive, oldest = tables.by_age(change["survivors"]), jnp.zeros(years)
        if design.free:  # its survivors are a year younger, and the recruits after them have no parameter
            known = jnp.append(tables.estimated["oldest_numbers"], tables.estimated["survivors"][-1])
            oldest = (jnp.append(change["oldest_numbers"], alive[-1]) * known)[-years:]
            alive = jnp.append(0.0, alive[:-1])
        if design.partial_recruitment or design.fits_assumed_cohorts:
            stock, (numbers, f) = last_year({n: params[n] * jnp.exp(change[n]) for n in names}, tables, False)
            ruled = safe_log(numbers) - f * (not design.free)
            known = tables.estimated["survivors"][slice(-1) if design.free else slice(1, None)]
            alive = jnp.append(alive[0], jnp.where(known, alive[1:], ruled))
            if stock.oldest_f is not None:
                last, f = stock.years(-1).last_catch.at(-1), stock.oldest_f[-1]
                oldest = oldest.at[-1].set(last.log_raising(jnp.where(f > 0, f, 1.0)))
        return jnp.concatenate([oldest, alive[::-1], change.get("power", jnp.zeros(0))])

    return given


def _single(
    params: Named, tables: SPATables, stock: Removals, history: History, cohorts: Cohorts, tangent: Tangents
) -> _Indices | None:
    """The series that see one cohort at a time."""
    design, (years, ages), count = tables.design, stock.catch.shape, len(tangent)
    if not (rows := [row for row, series in enumerate(design.series) if design.sees_one_cohort(series)]):
        return None
    series, skipped = [design.series[row] for row in rows], design.years[0] - design.frame.years[-years]
    age = np.array([one.ages[0] - design.frame.ages[0] for one in series])
    n, f = (
        Slopes(*(rows_of(cells, age)[:, skipped:] for cells in slopes))
        for slopes in (cohorts.log_n, cohorts.f)
    )
    time = np.array([[one.time or 0.0] for one in series])
    dead = Slopes(-time * f.first, -time * f.second)  # the log of the share that lives until the survey
    if (is_mean := np.array([[one.time is None] for one in series])).any():
        mean = slopes_of_mean_survival(rows_of((history.f + stock.m).T, age)[:, skipped:])
        dead = Slopes(
            dead.first + is_mean * mean.first * f.first,
            dead.second + is_mean * (mean.first * f.second + mean.second * f.first**2),
        )
    first, second = n.first + dead.first, n.second + dead.second
    starts, columns = skipped + ages - 1 - age, years - skipped

    # An index of the year after the last catch sees a survivor, and borrows the Z of the cohort before it.
    ahead, own = len(design.years) > columns, years + ages - 1 - age
    survivor = Slopes(
        *(
            rows_of(jnp.append(recruit, (of_n - of_f)[:-1, -1]), age)
            for recruit, of_n, of_f in zip((1.0, 0.0), cohorts.log_n, cohorts.f, strict=True)
        )
    )
    seen = survivor.first[:, None] * rows_of(tangent[::-1], count - 1 - own) + dead.first[:, -1:] * rows_of(
        tangent[::-1], count - own
    )

    def summed(cells: Rows, score: Rows, order: int) -> ByCohort:
        whole = sum(by_cohort(cells, starts, count), jnp.zeros(count))
        if not ahead:
            return whole
        last = jnp.append(score[:, -1] * survivor[order], score[:, -1] * dead[order][:, -1])
        return whole + last @ np.eye(count)[np.append(own, own - 1)]

    def total(weight: Rows) -> Float[Array, "series parameter"]:
        whole = jnp.stack(by_cohort(weight[:, :columns] * first, starts, count)) @ tangent
        return whole + weight[:, -1:] * seen if ahead else whole

    def second_order(score: Rows, curvature: Rows) -> tuple[ByCohort, ByCohort, Matrix]:
        s, c = score[:, :columns], curvature[:, :columns]
        crossed = seen.T @ (curvature[:, -1:] * seen) if ahead else jnp.zeros((tangent.shape[1],) * 2)
        return summed(s * first, score, 0), summed(c * first**2 + s * second, score, 1), crossed

    return _Indices(rows, total, second_order)


def _other(
    params: Named, tables: SPATables, stock: Removals, history: History, cohorts: Cohorts, tangent: Tangents
) -> _Indices | None:
    """Sums of ages, biomass, the plus group and powers: autodiff, on cohorts that are expanded in v."""
    design, (years, ages) = tables.design, stock.catch.shape
    if not (rows := [row for row, series in enumerate(design.series) if not design.sees_one_cohort(series)]):
        return None
    fewer = dataclasses.replace(design, series=tuple(design.series[row] for row in rows))
    own = dataclasses.replace(tables, design=fewer, used=rows_of(tables.used, rows))

    def abundance(v: ByCohort) -> Rows:
        cells = jnp.stack([v[first : first + years] for first in reversed(range(ages))])
        moved = History(
            history.numbers * (1 + (log_n := cohorts.log_n.at(cells).T) + log_n**2 / 2),
            history.f + cohorts.f.at(cells).T,
            history.oldest_f + cohorts.oldest_f.at(v[:years]),
        )
        changed = {"survivors": params["survivors"] * jnp.exp(v[years + ages - 1])}  # only the recruits count
        changed |= {"power": params["power"] * jnp.exp(v[years + ages :])} if "power" in params else {}
        return log_abundance(changed, own, *completed(changed, own, stock, moved))

    origin = jnp.zeros(len(tangent))

    def along(function: Callable[[ByCohort], Array]) -> tuple[Array, Array]:
        return jax.vmap(lambda v: jax.jvp(function, (origin,), (v,)), out_axes=(None, 0))(tangent.T)

    slope = jnp.where(own.used[None], along(abundance)[1], 0.0)

    def second_order(score: Rows, curvature: Rows) -> tuple[ByCohort, ByCohort, Matrix]:
        direct, bend = along(jax.grad(lambda v: jnp.where(own.used, score * abundance(v), 0.0).sum()))
        return direct, origin, bend @ tangent + jnp.einsum("isy,jsy->ij", slope * curvature[None], slope)

    return _Indices(rows, lambda weight: (slope * weight[None]).sum(-1).T, second_order)


def _catchability(
    tables: SPATables, error: Rows, total: Callable[[Rows], Array], size: int
) -> tuple[Rows, Rows, Callable[[Array], tuple[Vector, Matrix]]]:
    """Half the deviance's score and curvature in log abundance, and what q adds for any choice of series."""
    errors, q, weight = tables.design.errors, tables.design.catchabilities, tables.weight
    score, curvature = -weight * errors.residual(error), weight * errors.information(error)
    if not tables.design.weighted_catchability:  # q is then not the best one, so its own slope counts
        equal = ratio(tables.catchability_weight, q.by_year(tables.weight_by_catchability))
        share, bend = (
            equal * part for part in jax.jvp(errors.information, (error,), (jnp.ones_like(error),))
        )
        slope = q.by_year(q.total(score))
        score, curvature = score - slope * share, curvature + slope * bend
    moment, mass = total(curvature), q.by_block(curvature)[..., None]
    if q.declared:
        of_q = np.eye(size)[size - len(q.elements) + q.element_of]
    elif tables.design.weighted_catchability:
        of_q = -ratio(q.pooled(moment), q.pooled(mass))
    else:
        of_q = -q.pooled(total(share))

    def by_q(chosen: Float[Array, " series"]) -> tuple[Vector, Matrix]:
        own = (chosen[None, :, None] * of_q).reshape(-1, size)
        cross = own.T @ (moment + mass * of_q / 2).reshape(-1, size)
        return q.by_block(score).ravel() @ own if q.declared else jnp.zeros(size), cross + cross.T

    return score, curvature, by_q


def _through_the_rule(
    cohorts: Cohorts, tangent: Tangents, direct: ByCohort
) -> tuple[ByCohort, ByCohort, Matrix]:
    """The total slope in each v, and the rule's curvature: its diagonal in v, and the rest."""
    (younger, years), count = cohorts.coupling.shape, len(tangent)
    multiplier = cohorts.by_rule * adjoints(cohorts.coupling, direct)
    firsts = range(younger, 0, -1)
    whole, bend = (
        sum(by_cohort(multiplier[None] * slope, firsts, count), start)
        for slope, start in zip(cohorts.rule, (direct, jnp.zeros(count)), strict=True)
    )
    bend -= jnp.pad(multiplier * cohorts.oldest_f.second, (0, count - years))
    outer = jnp.zeros((tangent.shape[1],) * 2)
    for times, cells in cohorts.outer:
        parts = [
            row[:, None] * tangent[first : first + years] for row, first in zip(cells, firsts, strict=True)
        ]
        g = sum(parts[1:], parts[0])
        outer += times * g.T @ (multiplier[:, None] * g)
    return whole, bend, outer
