"""The equations of virtual population analysis, in the order in which they are solved.

N is numbers on 1 January, C the catch and Z = F + M, all by year y and age a. Nothing is optimised.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.dynamics.catch import f_from_numbers, ratio
from jaxassess.engine.fixed_point import fixed_point
from jaxassess.models.cohorts.frame import Frame
from jaxassess.models.cohorts.history import (
    ByAge,
    History,
    last_catches,
    run_backwards,
    run_backwards_sharing,
    stock_of,
    valid_mortality,
    with_plus_group,
)
from jaxassess.models.vpa.terminal import Terminal

_FIRST_GUESS_F = 0.5
_VANISHING_F = 1e-6


def from_last_f(frame: Frame, given: Terminal, data: AgeData, f: ByAge) -> History:
    """N and F in every year, from `f` in the last."""
    catch, m, oldest = data.catch, valid_mortality(data), len(frame.true_ages) - 1

    # 1. In the last year, Baranov's equation gives N = C Z / (F (1 - exp(-Z))).
    numbers = last_catches(catch, m).numbers(f[None], given.equation)[-1]
    last_f = jnp.where(catch[-1] > 0, f, 0.0)
    if given.last_recruitment is not None:
        numbers = numbers.at[0].set(given.last_recruitment)
        last_f = last_f.at[0].set(f_from_numbers(catch[-1, 0], numbers[0], m[-1, 0], frame.equation))

    # 2. In each earlier year F solves C[y, a] / N[y + 1, a + 1] = F (exp(Z) - 1) / Z,
    #    and then N[y, a] = N[y + 1, a + 1] exp(Z).
    if given.shared_plus_group:
        return run_backwards_sharing(catch, m, frame.equation, numbers, last_f)

    # 3. Each year's oldest true age starts a cohort as in step 1. Its F is given, or follows younger ages'.
    stock, plus = stock_of(frame, data)
    oldest_f = jnp.zeros(len(catch)).at[-1].set(f[oldest]) if given.oldest_f is None else given.oldest_f
    history = run_backwards(stock.given(oldest_f=oldest_f), numbers[:oldest], last_f[:oldest], given.equation)

    # 4. The plus group's F is a multiple of the oldest true age's, and its N again follows from its catch.
    if plus is None:
        return history
    if given.own_plus_f and not given.iterated:
        plus = eqx.tree_at(lambda p: p.f_ratio, plus, plus.f_ratio.at[-1].set(f[-1] / history.oldest_f[-1]))
    return with_plus_group(stock, history, plus, given.equation)


def population(frame: Frame, given: Terminal, data: AgeData) -> tuple[History, Bool[Array, ""]]:
    """N and F, and whether the last year's F was found."""
    if given.last_f is not None and not given.rivard:
        return from_last_f(frame, given, data, given.last_f), jnp.array(True)

    # 5. Otherwise the last F at each age is its mean in earlier years. Those depend on it, so it is iterated.
    rows, oldest = positions(given.pattern_years(frame), frame.years), len(frame.true_ages) - 1

    def mean_f(f: ByAge) -> ByAge:
        history = from_last_f(frame, given, data, f)
        # The oldest age keeps its rule's F in a year without a catch, or it would drag the scale down.
        mean = history.f.at[:, oldest].set(history.oldest_f)[rows].mean(0)
        # 6. Rivard's method scales that pattern to the F that is given for the oldest true age.
        level = given.oldest_f if given.oldest_f is not None else given.last_f
        return mean if level is None else level[-1] * ratio(mean, mean[oldest])

    f, settled = fixed_point(mean_f, jnp.full(len(frame.ages), _FIRST_GUESS_F, dtype=float))
    return from_last_f(frame, given, data, f), settled & (f.max() > _VANISHING_F)
