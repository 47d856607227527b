"""Which cohorts the surveys have seen, and what is assumed of the others."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.data.survey import Survey
from jaxassess.dynamics.catch import f_from_numbers, ratio
from jaxassess.engine.batch.replicates import on_all_cores
from jaxassess.engine.parameters import is_concrete
from jaxassess.models.cohorts.history import ByAge, Removals, run_backwards
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.indices import observations

RECENT_YEARS = 3
_SWEEPS = 40
_AT_ONCE = 2048  # replicates
Row = tuple[ByAge, ByAge]  # the last year's numbers and F, at all true ages but the oldest


def with_unseen_cohorts(
    design: Design, stock: Removals, row: Row, known: Bool[Array, " age"], whole: bool
) -> tuple[Removals, Row]:
    """The last year, with an assumed F where it is not `known`. Unless `whole`, only if an index needs it."""
    if design.partial_recruitment is not None:
        return _by_partial_recruitment(design, stock, row, known)
    if design.fits_assumed_cohorts or (whole and design.assumed_ages):
        row = _by_recent_selection(stock.years(slice(-RECENT_YEARS - 1, None)), row, known)
    return stock, row


def _with_assumed_f(last: Removals, row: Row, known: Bool[Array, " age"], f: ByAge) -> Row:
    numbers = last.last_catch.at(slice(-1)).numbers(f, last.equation)
    return jnp.where(known, row[0], numbers), jnp.where(known, row[1], jnp.where(last.catch[:-1] > 0, f, 0.0))


def _by_recent_selection(recent: Removals, row: Row, known: Bool[Array, " age"]) -> Row:
    """The mean F by age of the years before, scaled to the known cohorts' last F.

    That pattern depends on the cohorts that it fills in, so it is iterated, as in Rivard's method.
    A cohort whose catch says nothing about its size takes the recent mean numbers at its age.
    """
    last = recent.years(-1)

    def sweep(current: Row, _: None) -> tuple[Row, None]:
        history = run_backwards(recent, *current)
        pattern, usual = history.f[:-1, :-1].mean(0), history.numbers[:-1, :-1].mean(0)
        level = ratio((row[1] * known).sum(), (pattern * known).sum())
        f = pattern * jnp.where(level > 0, level, 1.0)
        numbers, f = _with_assumed_f(last, row, known, f)
        blank = ~known & (numbers == 0)
        usual = jnp.maximum(usual, 2 * last.catch[:-1] * jnp.exp(last.m[:-1]))
        usual_f = f_from_numbers(last.catch[:-1], usual, last.m[:-1], last.equation)
        return (jnp.where(blank, usual, numbers), jnp.where(blank, usual_f, f)), None

    first = _with_assumed_f(last, row, known, jnp.full_like(row[1], 0.4))
    return lax.scan(sweep, first, length=_SWEEPS)[0]


def _by_partial_recruitment(
    design: Design, stock: Removals, row: Row, known: Bool[Array, " age"]
) -> tuple[Removals, Row]:
    """Full F is the mean over the fully recruited ages whose survivors are estimated."""
    recruited = np.array(design.partial_recruitment, dtype=float)
    full = known & (recruited[:-1] == 1)
    f = recruited * ratio((row[1] * full).sum(), full.sum())
    if design.oldest_by_partial_recruitment:
        stock = stock.given(oldest_f=jnp.zeros_like(stock.stand_in_f).at[-1].set(f[-1]))
    return stock, _with_assumed_f(stock.years(-1), row, known, f[:-1])


def _cohorts_seen(design: Design, used: Any, xp: Any = jnp) -> dict[str, Any]:
    """For each parameter, whether a survey has seen each element's cohort. `used` may be a batch.

    An observation that is alone with a free catchability is fitted exactly by it, and sees nothing.
    """
    frame = design.frame
    q = design.catchabilities
    known = design.given["catchability"][q.element_of] if q.declared else 0
    counts = q.total(used)
    informative = used & q.by_year(counts + xp.broadcast_to(known, counts.shape) > 1)
    # Cohorts are numbered by the year in which they reach the oldest true age.
    years, ages, skipped = len(frame.years), len(frame.true_ages), design.years[0] - frame.years[0]
    covers, seen = design.covers(frame.true_ages), xp.zeros((*used.shape[:-2], years + ages), dtype=bool)
    for age in np.flatnonzero(covers.any(0)):
        first = skipped + ages - 1 - age
        room = [(0, 0)] * (used.ndim - 2) + [(first, years + ages - first - len(design.years))]
        seen |= xp.pad(informative[..., np.flatnonzero(covers[:, age]), :].any(-2), room)
    if design.free:
        return {"survivors": seen[..., years - 1 : -1][..., ::-1], "oldest_numbers": seen[..., : years - 1]}
    return {"survivors": seen[..., years:][..., ::-1]}


def usable(design: Design, index: Any, weight: Any) -> Any:
    used = (index > 0) & ((weight > 0) | (not design.weighted_catchability))
    used &= (design.weights > 0).reshape((1,) * (index.ndim - 2) + (-1, 1))
    if not design.free:
        return used
    # The paper's formulation has no parameter for the recruits of the year after the last catch.
    unborn = np.outer(design.covers(design.frame.ages)[:, 0], np.array(design.years) > design.frame.years[-1])
    return used & ~unborn.reshape((1,) * (index.ndim - 2) + unborn.shape)


def estimated_cohorts(design: Design, used: Any, xp: Any = jnp) -> dict[str, Any]:
    if design.estimated_ages is not None:
        return {"survivors": xp.asarray(np.isin(design.frame.true_ages, design.survivor_ages))}
    seen = _cohorts_seen(design, used, xp)
    return {
        name: cohorts | xp.broadcast_to(design.given[name], cohorts.shape) for name, cohorts in seen.items()
    }


def unseen_ages(design: Design, data: AgeData) -> tuple[int, ...] | None:
    """Ages of survivors among which are all that any replicate's surveys have not seen. None is any age.

    It is the widest choice that saves the same work, so that refits to other data share a compilation.
    """
    if design.estimated_ages is not None:
        return None
    if not is_concrete(data.surveys, design.series):
        return design.unseen_ages
    frame, used = design.frame, usable(design, *observations(design, _distinct_gaps(data.surveys), np))
    seen: dict[str, Any] = {
        name: np.atleast_2d(flags).all(0)
        for name, flags in estimated_cohorts(design, used[used.any((1, 2))], np).items()
    }
    ages, later = np.array(frame.true_ages), int(not design.free)
    unseen = ages[~seen["survivors"]]
    if not (unseen - later >= ages[0]).any():  # none that is alive in the last catch year
        return (
            (frame.true_ages[0],) if later else () if seen["oldest_numbers"].all() else (frame.true_ages[-1],)
        )
    if unseen.max() - later >= design.youngest_fitted_age:
        return None
    if not is_concrete(data.catch, data.natural_mortality):
        return None
    # In a year with no catch at the ages that set the oldest F, any younger cohort may set it.
    rows, catch = positions(frame.years, data.years), np.asarray(data.catch)
    begun = (catch + np.asarray(data.natural_mortality))[..., rows, :].any(-1).cumsum(-1) > 0
    unfished = ~catch[..., rows, positions(frame.reference_ages, data.ages)].any(-1)
    harmless = ages[(ages - later < design.youngest_fitted_age) | (design.free & (ages == ages[-1]))]
    return None if (unfished & begun).any() else tuple(harmless.tolist())


def as_promised(
    design: Design, stock: Removals, estimated: dict[str, Bool[Array, " element"]]
) -> Bool[Array, ""]:
    """Whether the setting `unseen_ages` is true of these data, as the work that it saves requires."""
    if design.unseen_ages is None or design.estimated_ages is not None:
        return jnp.array(True)
    excused = np.isin(design.frame.true_ages, design.unseen_ages)
    true = (estimated["survivors"] | excused).all() & (
        jnp.all(estimated.get("oldest_numbers", True)) | excused[-1]
    )
    if design.assumed_ages and not design.fits_assumed_cohorts:
        true &= ~stock.reference[:, : design.assumed_ages[-1] - design.frame.ages[0] + 1].any()
    return true


def _distinct_gaps(surveys: tuple[Survey, ...]) -> tuple[Survey, ...]:
    """A batch of one replicate for each pattern of gaps and zeros. There is seldom more than one."""
    surveys = jax.tree.map(lambda leaf: np.asarray(leaf).reshape(-1, *leaf.shape[-2:]), surveys)
    varying = [leaf for leaf in jax.tree.leaves(surveys) if leaf.strides[0]]

    def distinct(first: int) -> dict[bytes, int]:
        flat = [(some := leaf[first : first + _AT_ONCE]).reshape(len(some), -1) for leaf in varying]
        flags = np.hstack([one for leaf in flat for one in (leaf > 0, leaf == 0)])
        unlike = np.flatnonzero((flags != flags[0]).any(1))
        return {flags[row].tobytes(): first + row for row in (0, *unlike)}

    firsts = range(0, len(varying[0]) if varying else 0, _AT_ONCE)
    found = map(distinct, firsts) if len(firsts) < 2 else on_all_cores(distinct, firsts)
    rows = list({pattern: row for some in found for pattern, row in some.items()}.values()) or [0]
    return jax.tree.map(lambda leaf: leaf[rows], surveys)
