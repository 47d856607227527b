"""A length-structured stock with a known truth. It shares no dynamics code with the estimator."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammainc
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.data.length import Grid, LengthData
from jaxassess.data.length_tables import Index
from jaxassess.data.periods import Periods
from jaxassess.engine.types import Named

Row = Float[Array, " length"]


def gamma_shares(
    edges: Float[Array, "... edge"], shape: Float[Array, "... 1"], scale: Array
) -> Float[Array, "... length"]:
    """By the incomplete gamma function, with both tails in the end classes."""
    above = jnp.maximum(edges[..., 1:-1], 0.0)
    below = jnp.where(shape > 0, gammainc(jnp.where(shape > 0, shape, 1.0), above / scale), above > 0)
    return jnp.diff(below, prepend=0.0, append=1.0)


def growth_matrix(
    edges: Float[np.ndarray, " edge"], truth: Named, years: float = 1.0
) -> Float[Array, "length length"]:
    middle = (edges[1:] + edges[:-1]) / 2
    mean = jnp.maximum(truth["l_inf"] - middle, 0.0) * (1 - jnp.exp(-truth["k"] * years))
    beta = truth["growth_dispersion"]
    return gamma_shares(jnp.asarray(edges[None] - middle[:, None]), (mean / beta)[:, None], beta)


def recruit_shares(edges: Float[np.ndarray, " edge"], truth: Named) -> Row:
    mean, sd = truth["recruit_length"], truth["recruit_length_sd"]
    shares = jnp.diff(gammainc((mean / sd) ** 2, edges * mean / sd**2))
    return shares / shares.sum()


class CaughtStock(eqx.Module):
    """`truth` holds CASA's parameters. The catch has one sd for all cells, `noise` times its mean."""

    periods: Periods = eqx.field(static=True)
    edges: tuple[float, ...] = eqx.field(static=True)
    truth: Named
    first: Row
    natural_mortality: Array
    noise: Array
    process_cv: Array
    effort_cv: Array | None = None

    def __call__(self, key: PRNGKeyArray) -> tuple[LengthData, Named]:
        truth, edges, years = self.truth, np.array(self.edges), float(self.periods.durations[0])
        middle = (edges[1:] + edges[:-1]) / 2
        selectivity = 1 / (1 + 19 ** ((truth["selectivity_l50"] - middle) / truth["selectivity_width"]))
        fishing = years * jnp.outer(truth["f"], selectivity / selectivity.max())
        total = fishing + years * self.natural_mortality
        growth, recruits = growth_matrix(edges, truth, years), recruit_shares(edges, truth)

        def history(added: Float[Array, "step length"]) -> Grid:
            def step(numbers: Row, now: tuple[Row, Row]) -> tuple[Row, Row]:
                return ((numbers * jnp.exp(-now[0])) @ growth + now[1],) * 2

            return jnp.vstack([self.first, lax.scan(step, self.first, (total[:-1], added))[1]])

        keys, arriving = jax.random.split(key, 3), jnp.outer(truth["recruitment"], recruits)
        shocks = self.process_cv * history(arriving)[1:] * jax.random.normal(keys[0], arriving.shape)
        numbers = history(arriving + shocks)
        caught = numbers * fishing / total * (1 - jnp.exp(-total))
        catch = caught + self.noise * caught.mean() * jax.random.normal(keys[1], caught.shape)
        effort = None
        if self.effort_cv is not None:
            sd = jnp.sqrt(jnp.log1p(self.effort_cv**2))
            seen = truth["f"] * years * jnp.exp(sd * jax.random.normal(keys[2], truth["f"].shape) - sd**2 / 2)
            effort = Index(1000 * seen, jnp.full_like(seen, self.effort_cv))
        data = LengthData.assemble(
            self.periods, edges, catch=catch, natural_mortality=self.natural_mortality, effort=effort
        )
        return data, truth | {
            "initial_numbers": self.first.sum(),
            "abundance": numbers.sum(1),
            "fbar": (caught * fishing).sum(1) / caught.sum(1) / years,
            "selectivity": selectivity / selectivity.max(),
        }
