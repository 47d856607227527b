"""Small stocks given by their life cycle alone, for tests of the advice that need no fit."""

import numpy as np
import stocks

from jaxassess.advice.forecast.projections import projections
from jaxassess.advice.options import Options
from jaxassess.advice.points.basis import basis_of
from jaxassess.advice.stock import recent_stock
from jaxassess.dynamics.life import Life

SHAPES = {
    "hockey-stick": lambda s, a, b: a * np.minimum(s / b, 1),
    "beverton-holt": lambda s, a, b: a * s / (b + s),
    "ricker": lambda s, a, b: a * s / b * np.exp(1 - s / b),
}
YEARS = 12


def life_of(transition, selection, weight, mature, m=0.2, shape="beverton-holt", curve=(100, 60), **more):
    """One draw, whose recruits lie exactly on a curve."""
    ssb = np.linspace(20, 300, YEARS)
    fields = {
        "f": np.full(YEARS, 0.3),
        "ssb": ssb,
        "recruits": np.append(np.nan, SHAPES[shape](ssb[:-1], *curve)),
        "fishing": np.outer(np.full(YEARS, 0.3), selection),
        "m": m,
        "catch_weight": weight,
        "spawning_weight": np.multiply(weight, mature),
        "transition": transition,
        "recruit_share": np.eye(len(selection))[0],
        "survivors": np.linspace(0, 20, len(selection)),
        "f_before_spawning": 0.0,
        "m_before_spawning": 0.0,
    }
    harvest, lag = more.pop("harvest", False), more.pop("lag", 1)
    arrays = {name: np.asarray(value, dtype=float)[None] for name, value in (fields | more).items()}
    return Life(
        years=range(2000, 2000 + YEARS), f_name="f", ssb_name="ssb", lag=lag, harvest=harvest, **arrays
    )


def basis(life, **options):
    return basis_of(recent_stock(life, 3), Options(**options), np.random.default_rng(0))


def points(life, **options):
    return {name: point.draws[0] for name, point in basis(life, **options).points.items()}


def aged(**more):
    ageing = np.eye(7, k=1)
    ageing[-1, -1] = 1
    return life_of(ageing, stocks.SELECTION, stocks.WEIGHT, stocks.MATURITY, **more)


def sized(**more):
    """Lengths, with animals that can shrink, and recruits in two classes."""
    size = np.arange(9.0)
    growth = np.exp(-((size[None] - size[:, None] - 0.25 * (8 - size[:, None])) ** 2))
    weight, shares = 0.01 * (size + 1) ** 3, np.append([0.7, 0.3], np.zeros(7))
    selection, mature = 1 / (1 + np.exp(3 - size)), size > 3
    return life_of(
        growth / growth.sum(1, keepdims=True), selection, weight, mature, recruit_share=shares, **more
    )


def projected(life, **options):
    section = projections(basis(life, **options), Options(**options), np.random.default_rng(0), "")
    future = section["series"].query("projected")
    return section, {name: rows["estimate"].to_numpy() for name, rows in future.groupby("name")}
