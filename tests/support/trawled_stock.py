"""A stock unlike Parrack's, with a life history drawn at random. It shares no code with any estimator.

Each fish is born below the smallest class and keeps its own asymptote. The fishery selects by length and
reports each quarter. The survey's tows are patchy, both in their numbers and in the sizes of their fish.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.data.dated import DatedData

Fish = Float[np.ndarray, " fish"]
_FIRST_SURVEY, _YEARS_BEFORE = 2010, 40


class LifeHistory(NamedTuple):
    """Lengths are in cm, and rates are a year."""

    l_inf: float = 100.0
    l_inf_cv: float = 0.1  # between fish, at birth
    lognormal: bool = False  # asymptotes, or else normal
    k: float = 0.2
    z: float = 0.2
    birth_length: float = 5.0
    recruitment_sd: float = 0.5  # of its logarithm
    season_sd: float = 0.15  # of the dates of a year's births
    f: float = 0.35  # on fully selected fish, in the middle of the surveys
    f_trend: float = 0.0  # of its logarithm, from five years before the surveys
    fishery: tuple[float, float] = (45.0, 4.0)  # a logistic curve's middle and scale
    gear: tuple[float, float] = (28.0, 4.0)  # the same, for the survey
    plateau: float = 50.0  # the survey's selectivity is over 0.98 from here
    classes: tuple[int, int, int] = (20, 140, 5)  # the first edge, the last, and the width
    surveys: int = 8
    interval: float = 1.0
    tows: int = 40
    fish_a_tow: float = 100.0
    patchiness: float = 0.7  # the CV of density between tows
    schooling: float = 0.4  # the sd of the logarithm of a tow's numbers of like-sized fish
    catch_cv: float = 0.1
    recruits: float = 10_000.0  # a year, that live to the smallest class

    @classmethod
    def random(cls, rng: np.random.Generator, **fixed: Any) -> "LifeHistory":
        """The classes and the plateau are not drawn, so that one compilation fits many such stocks."""
        within, given = rng.uniform, cls(**fixed)
        l_inf, k, middle = within(80, 115), within(0.12, 0.4), given.classes[0] + within(0, 12)
        z = k * within(0.8, 1.6)
        return cls(
            l_inf=l_inf,
            lognormal=within() < 0.5,
            k=k,
            z=z,
            birth_length=within(0, 10),
            recruitment_sd=within(0.2, 0.7),
            season_sd=within(0.08, 0.4),
            f=z * within(1, 2.5),
            f_trend=within(-0.06, 0.06),
            fishery=(l_inf * within(0.35, 0.55), within(2.5, 6)),
            gear=(middle, (given.plateau - middle) / 4 * within(0.6, 1)),
            tows=int(within(25, 60)),
            fish_a_tow=within(40, 200),
            patchiness=within(0.4, 1.0),
            schooling=within(0, 0.6),
            catch_cv=within(0.05, 0.2),
        )._replace(**fixed)

    @property
    def edges(self) -> Float[np.ndarray, " edge"]:
        """The last class also holds any larger fish."""
        return np.arange(self.classes[0], self.classes[1] + 1.0, self.classes[2])


def _logistic(curve: tuple[float, float], length: Fish) -> Fish:
    return 1 / (1 + np.exp((curve[0] - length) / curve[1]))


class Trawled(NamedTuple):
    """What the fishery and the survey report, and the true numbers on each survey date."""

    life: LifeHistory
    dates: Float[np.ndarray, " survey"]
    tows: Float[np.ndarray, "survey tow length"]
    quarters: Float[np.ndarray, " quarter"]  # their middles
    catch: Float[np.ndarray, "quarter length"]
    numbers: Float[np.ndarray, "survey length"]

    def data(self, **growth: float) -> DatedData:
        """With the true z, mean growth and catch CV. `growth` adds keys, such as l_inf_cv."""
        life, edges = self.life, self.life.edges
        classes = [f"{low}-{high}" for low, high in zip(edges, edges[1:], strict=False)]
        hauls = pd.MultiIndex.from_product([self.dates, range(life.tows)], names=["date", "tow"])
        survey = pd.DataFrame(self.tows.reshape(len(hauls), -1), hauls, classes).reset_index()
        catch = pd.DataFrame(self.catch, pd.Index(self.quarters, name="date"), classes).reset_index()
        curve = {"l_inf": life.l_inf, "k": life.k} | growth
        return DatedData(survey, {"table": catch, "cv": life.catch_cv}, curve, life.z)


def simulate(life: LifeHistory, rng: np.random.Generator) -> Trawled:
    dates = _FIRST_SURVEY + life.interval * np.arange(life.surveys)
    born, dies = _births(life, dates[-1], rng)
    own, sd = rng.standard_normal(len(born)), np.sqrt(np.log1p(life.l_inf_cv**2))
    l_inf = life.l_inf * (np.exp(sd * own - sd**2 / 2) if life.lognormal else 1 + life.l_inf_cv * own)

    def length(which: np.ndarray, date: Fish | float) -> Fish:
        left = np.exp(-life.k * (date - born[which]))
        return l_inf[which] * (1 - left) + life.birth_length * left

    # Each fish meets the gear at the highest rate, and is kept in proportion to that year's F at its length.
    years = np.arange(_FIRST_SURVEY - _YEARS_BEFORE - 1, dates[-1] + 1)
    trend = life.f_trend * (np.maximum(years, _FIRST_SURVEY - 5) - dates.mean())
    f = life.f * np.exp(trend + 0.15 * rng.standard_normal(len(years)))
    caught, free, now = np.zeros(len(born), bool), np.arange(len(born)), born
    while len(free):
        now = now + rng.exponential(1 / f.max(), len(free))
        alive = now < np.minimum(dies[free], dates[-1])
        free, now = free[alive], now[alive]
        rate = f[np.maximum(now - years[0], 0).astype(int)] * _logistic(life.fishery, length(free, now))
        kept = rng.uniform(0, f.max(), len(free)) < rate
        caught[free[kept]], dies[free[kept]] = True, now[kept]
        free, now = free[~kept], now[~kept]

    bins, quarters = np.append(life.edges[:-1], np.inf), np.arange(dates[0], dates[-1] + 0.01, 0.25)
    catch = np.histogram2d(dies[caught], length(caught, dies[caught]), (quarters, bins))[0]
    error = np.sqrt(np.log1p(life.catch_cv**2))
    catch *= rng.lognormal(-(error**2) / 2, error, catch.shape)
    lengths = [length((born < date) & (dies > date), date) for date in dates]
    numbers = np.array([np.histogram(one, bins)[0] for one in lengths], float)
    met = np.array([np.histogram(one, bins, weights=_logistic(life.gear, one))[0] for one in lengths])
    return Trawled(life, dates, _tows(life, met, rng), quarters[:-1] + 0.125, catch, numbers)


def _births(life: LifeHistory, end: float, rng: np.random.Generator) -> tuple[Fish, Fish]:
    """When each fish is born and would die unfished, for those that would live to the first survey."""
    years = np.arange(_FIRST_SURVEY - _YEARS_BEFORE, end + 1)
    age = np.log((life.l_inf - life.birth_length) / (life.l_inf - life.edges[0])) / life.k
    strength = life.recruits * np.exp(life.z * age) * rng.lognormal(0, life.recruitment_sd, len(years))
    # Natural death has no memory, so the fish that it takes long before the surveys need not be drawn.
    since = np.maximum(_FIRST_SURVEY - 3 - years, 0)
    counts = rng.poisson(strength * np.exp(-life.z * since))
    born = np.repeat(years, counts) + rng.normal(rng.uniform(), life.season_sd, counts.sum())
    dies = born + np.repeat(since, counts) + rng.exponential(1 / life.z, len(born))
    matter = (dies > _FIRST_SURVEY) & (born < end)
    return born[matter], dies[matter]


def _tows(
    life: LifeHistory, met: Float[np.ndarray, "survey length"], rng: np.random.Generator
) -> Float[np.ndarray, "survey tow length"]:
    shape = (life.surveys, life.tows, 1)
    density = rng.gamma(life.patchiness**-2, life.patchiness**2, shape)
    phase = rng.uniform(0, 2 * np.pi, shape) + rng.normal(0, 6, shape) * life.edges[:-1] / life.l_inf
    schools = np.exp(2**0.5 * life.schooling * np.cos(phase)) / np.i0(2**0.5 * life.schooling)
    return rng.poisson(met[:, None] * life.fish_a_tow / met.sum(1).mean() * density * schools).astype(float)
