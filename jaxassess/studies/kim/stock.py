"""The paua of Kim, Breen and Andrew (2002), and the data that each of their cases draws from it."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.data.length import LengthData
from jaxassess.data.length_tables import Index, Tags
from jaxassess.data.periods import Periods
from jaxassess.engine.types import Named, Scalar
from jaxassess.operating.individuals import Individuals, YearlyCounts

YEARS = np.arange(1914, 2002)
FISHED = range(1974, 2002)
REFERENCE_YEARS = (1985, 1987)
LENGTH_WEIGHT, MATURITY, DIVERS = (2.59e-8, 3.322), (91.0, 105.0), (99.1, 116.35)
SHORTEST_SEEN = 90  # in the divers' samples and among the tags
ASSUMED_CV = 0.25
_CATCH_YEARS, _SURVEY_YEARS = [*range(1990, 1995), *range(1999, 2002)], [1990, 1993, 1996, 1999, 2001]

# The paper prints no exploitation rates. These points, joined by lines, come close to its biomasses.
_CASE_2: dict[str, Any] = {
    "rates": {1974: 0.62, 2001: 0.35},
    "recruitment_sd": 0.4,
    "rho": 1e-4,
    "index_sd": 0.25,
    "cpue_power": 1.0,
    "m": (0.13, 0.0),
    "k": (0.2, 0.0),
    "tags": (713, 13),  # in all, and for each millimetre
    "sampled": (_CATCH_YEARS, _SURVEY_YEARS),
}
CASES: dict[int, dict[str, Any]] = {
    1: {
        "rates": {1974: 0.30, 1987: 0.65, 2001: 0.47},
        "recruitment_sd": 0.0,
        "index_sd": 0.0,
        "tags": (10_000, 250),
        "sampled": (FISHED, FISHED),
    },
    2: {},
    **dict.fromkeys((3, 4), {"cpue_power": 0.5}),
    **dict.fromkeys((5, 6), {"rho": 0.5}),
    7: {"k": (0.28, 0.085)},
    8: {"m": (np.exp(-0.64), 0.014)},
    9: {"tags": (2500, 46)},
    10: {"sampled": ([*range(1974, 1990, 2), *_CATCH_YEARS], [*range(1970, 1990, 2), *_SURVEY_YEARS])},
}


def _logistic(length: Float[np.ndarray, " length"], half: float, most: float) -> Float[np.ndarray, " length"]:
    return 1 / (1 + 19 ** ((half - length) / (most - half)))


def weight_and_maturity(edges: Float[np.ndarray, " edge"]) -> tuple[Float[np.ndarray, " length"], ...]:
    """Equations 16 and 19. The paper rounds lengths down, so these are at each class's lower edge."""
    return LENGTH_WEIGHT[0] * edges[:-1] ** LENGTH_WEIGHT[1], _logistic(edges[:-1], *MATURITY)


class Paua(eqx.Module):
    """An operating model. Its truth holds the rows of the paper's tables, and the series behind them."""

    stock: Individuals
    index_sd: Scalar
    cpue_power: Scalar
    released: Float[Array, " tag"]  # lengths, rounded down
    catch_sampled: Bool[Array, " year"]
    survey_sampled: Bool[Array, " year"]

    at_once: ClassVar[int] = 1  # one stock's animals fill the cache

    def __call__(self, key: PRNGKeyArray) -> tuple[LengthData, Named]:
        stock, keys, kept = self.stock, jax.random.split(key, 5), slice(-len(self.catch_sampled), None)
        history, years = stock.live(keys[0], keys[1]), YEARS[kept]
        lengths = stock.edges[:-1] + stock.width / 2
        weight, mature = weight_and_maturity(stock.edges)
        legal, ssb = history.legal[kept] @ weight, history.numbers[kept] @ (weight * mature)
        dived = history.numbers[kept] * _logistic(lengths, *DIVERS)[None]
        errors = jnp.exp(
            self.index_sd * jax.random.normal(keys[2], (2, len(YEARS)))[:, kept] - self.index_sd**2 / 2
        )
        cpue, survey = (
            Index(jnp.where(years >= FISHED[0], value * error, jnp.nan), jnp.full(len(years), ASSUMED_CV))
            for value, error in zip((legal**self.cpue_power, dived.sum(1)), errors, strict=True)
        )
        data = LengthData.assemble(
            Periods.yearly(years.tolist()),
            stock.edges,
            # A stock that outgrew its pool is not the one asked for, so its fit must fail.
            landings=jnp.where(history.crowded, jnp.inf, stock.exploitation[kept] * legal),
            size_limit=jnp.full(len(years), stock.size_limit),
            cpue=cpue,
            survey=survey,
            catch_samples=jnp.where(self.catch_sampled[:, None], history.caught[kept], jnp.nan),
            survey_samples=jnp.where(
                self.survey_sampled[:, None] & (lengths > SHORTEST_SEEN)[None], dived, jnp.nan
            ),
            tags=self._tags(history, keys[3], keys[4]),
            length_weight=jnp.array(LENGTH_WEIGHT),
            maturity=jnp.array(MATURITY),
        )
        series = {
            "ssb": ssb,
            "exploitable_biomass": legal,
            "exploitation_rate": stock.exploitation[kept],
            "fbar": -jnp.log1p(-stock.exploitation[kept]),
            "recruitment": history.recruits[kept],
        }
        return data, series | self._parameters() | indicators(series, years.tolist())

    def _tags(self, history: YearlyCounts, first: PRNGKeyArray, second: PRNGKeyArray) -> Tags:
        """The paper tags its first animals, shortest first. Here each of the first cohorts gives R0 / 2."""
        length = self.released + jax.random.uniform(first, self.released.shape)
        cohort = (2 * jnp.arange(len(length)) / self.stock.r0).astype(int)
        return Tags(
            length, self.stock.increments(second, length, history.k[cohort]), jnp.ones_like(length), None
        )

    def _parameters(self) -> Named:
        stock = self.stock
        return {
            "lnR0": jnp.log(stock.r0),
            "M": jnp.where(stock.m_slope == 0, stock.m, jnp.nan),
            "k": jnp.where(stock.k_slope == 0, stock.k, jnp.nan),
            "l_inf": stock.l_inf,
            "alpha": stock.growth_cv,
            "sigma_min": stock.growth_sd,
            "S50IS": jnp.array(DIVERS[0]),
            "S95IS": jnp.array(DIVERS[1]),
            "h": self.cpue_power,
            "rho": stock.rho,
        }


def indicators(series: Named, years: list[int]) -> Named:
    """Table 1's, from a stock's series, whether true or estimated."""
    found = {"U01": series["exploitation_rate"][-1]}
    first, last = map(years.index, REFERENCE_YEARS)
    for letter, size in (("S", series["ssb"]), ("B", series["exploitable_biomass"])):
        levels = {f"{letter}0": size[years.index(FISHED[0])], f"{letter}ref": size[first : last + 1].mean()}
        found |= {f"{letter}01": size[-1], **levels}
        found |= {f"{letter}01/{name}": size[-1] / level for name, level in levels.items()}
    return found


def paua(case: int = 2, r0: float = float(np.exp(7))) -> Paua:
    given = _CASE_2 | CASES[case]
    (m, m_slope), (k, k_slope), (tags, each) = given["m"], given["k"], given["tags"]
    rates = np.interp(YEARS, list(given["rates"]), list(given["rates"].values()), left=0)
    numbers = {
        "exploitation": rates,
        "r0": r0,
        **{name: given[name] for name in ("recruitment_sd", "rho")},
        "recruit_lengths": [70, 80],
        "size_limit": 125,
        "m": m,
        "m_slope": m_slope,
        "l_inf": 155.95,
        "k": k,
        "k_slope": k_slope,
        "growth_cv": 0.4,
        "growth_sd": 1,
    }
    places = Individuals.room_for(r0, m * np.exp(-m_slope * 135), given["recruitment_sd"], given["rho"])
    stock = Individuals(
        **{name: jnp.asarray(value, dtype=float) for name, value in numbers.items()},
        first_edge=70.0,
        width=2.0,
        classes=50,
        places=places,
    )
    years = np.arange(min(FISHED[0], *given["sampled"][1]), FISHED.stop)
    floats = (
        jnp.asarray(value, dtype=float)
        for value in (given["index_sd"], given["cpue_power"], SHORTEST_SEEN + np.arange(tags) // each)
    )
    return Paua(stock, *floats, *(jnp.asarray(np.isin(years, sampled)) for sampled in given["sampled"]))
