"""The year's one step, and the derivatives of the advice that rests on it."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stocks
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxassess as ja
from jaxassess.api.advice import advise
from jaxassess.dynamics.roots import solved
from jaxassess.dynamics.step import Step, StepFleet, Structure, moves_of

KINDS = 4
take = jax.jit(lambda step, numbers, f: step(numbers, f))
steady = jax.jit(lambda step, f: step.steady(f))


def random_step(random, moves):
    transition = {
        "ageing": np.eye(KINDS, k=1) + np.diag([0, 0, 0, 1]),
        "growth": np.triu(random.uniform(0.1, 1, (KINDS, KINDS))),
        "shrinking": random.uniform(0.1, 1, (KINDS, KINDS)),
    }[moves]
    transition /= transition.sum(1, keepdims=True)
    assert moves_of(transition) == moves
    columns = iter(random.uniform(0.1, 1, (11, KINDS, 1)))
    fleets = tuple(StepFleet(next(columns), next(columns), next(columns)) for _ in range(2))
    return Step(Structure(moves), fleets, *columns, transition[None])


@given(seed=st.integers(0, 1000), moves=st.sampled_from(["ageing", "growth", "shrinking"]))
def test_two_fleets_take_what_the_differential_equation_gives_them(seed, moves):
    random = np.random.default_rng(seed)
    step, f = random_step(random, moves), tuple(random.uniform(0, 2, (2, 1)))
    numbers, rates = (
        random.uniform(1, 100, KINDS),
        [own * one.selectivity[:, 0] for own, one in zip(f, step.fleets, strict=True)],
    )

    def change(_, state):
        alive = state[:KINDS]
        caught = [rate * alive @ one.catch_weight[:, 0] for rate, one in zip(rates, step.fleets, strict=True)]
        return [*(-(sum(rates) + step.m[:, 0]) * alive), *caught]

    end = solve_ivp(change, (0, 1), [*numbers, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    year = take(step, numbers[:, None], f)
    assert np.ravel(year.catch) == pytest.approx(end[KINDS:], rel=1e-7)
    assert np.ravel(year.survivors) == pytest.approx(end[:KINDS] @ step.transition[0], rel=1e-7)
    lasting = np.asarray(steady(step, f))
    assert np.asarray(take(step, lasting, f).survivors) + step.recruit_share == pytest.approx(lasting)


def test_a_root_has_the_derivatives_of_its_closed_form_and_an_end_those_of_the_end():
    def cube_roots(a):
        return solved(jnp.array([5.0, a / 8]), lambda x: x**3 - a)

    first, second = jax.jit(lambda a: (jax.jacrev(cube_roots)(a), jax.hessian(cube_roots)(a)))(8.0)
    assert np.asarray(first) == pytest.approx([1 / 12, 1 / 8])
    assert np.asarray(second) == pytest.approx([-1 / 144, 0])


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock())


def test_the_gradient_of_the_advice_equals_differences_of_the_tables(fit):
    """Along one direction in the survivors and M together. Blim is at a corner, and Ricker's b at none."""
    options = {"recruitment": "ricker", "rule": "ices"}
    advice, direction = (
        ja.advice_function(fit, seed=3, **options),
        np.linspace(-1, 2, len(fit.params["survivors"])),
    )

    def moved(x):
        data = fit.data.replace(natural_mortality=fit.data.natural_mortality * (1 + x))
        return {"survivors": fit.params["survivors"] * (1 + x * direction)}, data

    def tables(x):
        params, data = moved(x)
        other = SimpleNamespace(model=fit.model, params=params, data=data)
        points, future = advise(other, None, options, 3)
        return dict(points["points"].set_index("name")["estimate"]) | {"catch": future["options"]["catch"][0]}

    names = ["fmsy", "msy", "f0.1", "blim", "catch"]

    def some(x):
        found = advice(*moved(x))
        return (jnp.stack([found[name] for name in names]),) * 2

    slopes, values = jax.jit(jax.jacrev(some, has_aux=True))(0.0)
    before, at, after = (
        np.array([found[name] for name in names]) for found in map(tables, (-0.01, 0.0, 0.01))
    )
    assert np.asarray(values) == pytest.approx(at, rel=1e-6)
    assert np.asarray(slopes) == pytest.approx((after - before) / 0.02, rel=2e-3)


def test_what_has_no_derivative_is_refused(fit):
    with pytest.raises(ja.InputError, match="given as fmsy"):
        ja.advice_function(fit, method="eqsim")
    with pytest.raises(ja.InputError, match="Did you mean 'survivors'"):
        ja.advice_function(fit)({"survivor": 1.0})
