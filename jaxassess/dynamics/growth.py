"""A law of growth: a curve for the mean increment, and a spread around it."""

from typing import Annotated, Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from annotated_types import MinLen
from jaxtyping import Array, ArrayLike, Float

from jaxassess.dynamics import curves
from jaxassess.dynamics.curves import Cells
from jaxassess.dynamics.selectivity import logistic, midpoints
from jaxassess.dynamics.transition import Transition, gamma_transition, normal_transition, with_moulting
from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, is_concrete
from jaxassess.engine.settings import check_settings, setting
from jaxassess.engine.types import Named
from jaxassess.errors import InputError

Curve = Literal["von-bertalanffy", "gompertz", "richards", "inverse-logistic", "linear", "tabulated"]
Spread = Literal["gamma", "constant", "proportional"]
Knots = Annotated[tuple[float, ...], MinLen(2)] | None

_ROUNDED_OVER = 1e-3  # of the length, a year: how gently the mean increment comes to rest at zero
_SHARPNESS = 20  # of the p-norm that stands for the larger of two sds


class Growth(eqx.Module):
    """Every method takes its parameters by name, and is twice differentiable in all of them."""

    curve: Curve = setting("von-bertalanffy")
    spread: Spread = setting("gamma")
    lengths: Knots = setting(None)  # at which a tabulated curve has its increments
    seasonal: bool = setting(False)
    moulting: bool = setting(False)
    shrinking: bool = setting(False)
    negative_mean: bool = setting(False)

    def __check_init__(self) -> None:
        check_settings(self)
        if (self.curve == "tabulated") != (self.lengths is not None) or (
            np.diff(self.lengths or ()) <= 0
        ).any():
            raise InputError(
                "tabulated growth, and no other, takes the lengths of its table, in rising order."
            )
        if self.spread == "gamma" and (self.shrinking or self.negative_mean):
            raise InputError(
                "gamma increments are never negative. Choose another spread, or forbid shrinking."
            )

    def declare(self, smallest: ArrayLike, largest: ArrayLike) -> dict[str, Parameter]:
        """The parameters, with rough starts for animals seen over this range of lengths."""
        size, middle = xp.asarray(largest, dtype=float), (xp.asarray(smallest) + largest) / 2
        asymptotic = {"l_inf": Parameter(size, spread=0.15), "k": Parameter(0.25, spread=0.4)}
        curve = {
            "richards": asymptotic | {"growth_shape": Parameter(1.0, scale=1.0, spread=0.3)},
            "inverse-logistic": {
                "max_increment": Parameter(size / 8, spread=0.3),
                "growth_l50": Parameter(middle, spread=0.15),
                "growth_width": Parameter(size / 4, spread=0.3),
            },
            "linear": {
                "growth_intercept": Parameter(size / 5, spread=0.2),
                "growth_slope": Parameter(0.15, scale=0.1),
            },
            "tabulated": {
                "increment": Parameter(
                    xp.maximum(size - np.array(self.lengths or ()), size / 10) / 5, spread=0.3
                )
            },
        }.get(self.curve, asymptotic)
        spread = {
            "gamma": {"growth_dispersion": Parameter(size / 80)},
            "constant": {"growth_sd": Parameter(size / 50)},
            "proportional": {"growth_cv": Parameter(0.3, spread=0.3), "growth_sd": Parameter(size / 100)},
        }[self.spread]
        season = {
            "season_amplitude": Parameter(0.5, lower=0.0, upper=1.0, scale=1.0, spread=0.2),
            "season_peak": Parameter(0.5, scale=0.25, spread=1.0),
        }
        moult = {"moult_l50": Parameter(0.8 * size, spread=0.15), "moult_width": Parameter(size / 4)}
        return curve | spread | (season if self.seasonal else {}) | (moult if self.moulting else {})

    @property
    def names(self) -> tuple[str, ...]:
        with jax.core.eval_context():
            return tuple(self.declare(0.0, 1.0))

    def describe(self) -> dict[str, Quantity]:
        labels = {
            name: Quantity(positive=name not in ("growth_shape", "growth_slope", "season_peak"))
            for name in self.names
        }
        return labels | ({"increment": Quantity(({"length": self.lengths},))} if self.lengths else {})

    def increment(
        self, params: Named, length: ArrayLike, years: ArrayLike = 1.0, start: ArrayLike = 0.0
    ) -> Cells:
        """The mean growth in `years` of an animal that moults. `start` is the fraction of the year gone."""
        length, years, start = jnp.broadcast_arrays(
            *(jnp.asarray(a, dtype=float) for a in (length, years, start))
        )
        felt = years
        if self.seasonal:
            felt = curves.seasonal_years(start, years, params["season_amplitude"], params["season_peak"])
        mean = self._curve(params, length, felt)
        if self.negative_mean:
            return mean
        rounding = _ROUNDED_OVER * length * (1e-6 - jnp.expm1(-jnp.abs(felt)))
        return rounding * jax.nn.softplus(mean / rounding)

    def _curve(self, p: Named, length: Cells, years: Cells) -> Cells:
        match self.curve:
            case "von-bertalanffy":
                return curves.von_bertalanffy(length, years, p["l_inf"], p["k"]) - length
            case "gompertz":
                return curves.gompertz(length, years, p["l_inf"], p["k"]) - length
            case "richards":
                return curves.richards(length, years, p["l_inf"], p["k"], p["growth_shape"]) - length
            case "inverse-logistic":
                return years * p["max_increment"] * logistic(length, p["growth_l50"], -p["growth_width"])
            case "linear":
                return years * (p["growth_intercept"] - p["growth_slope"] * length)
        return years * jnp.interp(length, jnp.array(self.lengths, dtype=float), jnp.asarray(p["increment"]))

    def sd(self, params: Named, mean: Cells) -> Cells:
        """Of increments with this mean."""
        if self.spread == "gamma":
            return jnp.sqrt(params["growth_dispersion"] * mean + 1e-30)
        if self.spread == "constant":
            return jnp.broadcast_to(params["growth_sd"], mean.shape)
        log_ratio = jnp.log((params["growth_cv"] * mean / params["growth_sd"]) ** 2 + 1e-30) / 2
        return params["growth_sd"] * jnp.exp(jax.nn.softplus(_SHARPNESS * log_ratio) / _SHARPNESS)

    def moult_chance(self, params: Named, length: ArrayLike) -> Cells:
        """In a year."""
        if not self.moulting:
            return jnp.ones(jnp.shape(length))
        return logistic(length, params["moult_l50"], -params["moult_width"])

    def transition(
        self,
        params: Named,
        edges: Any,
        years: ArrayLike = 1.0,
        start: ArrayLike = 0.0,
        *,
        finest: float | None = None,
    ) -> Transition:
        """The matrix for the classes between `edges`, over one step. The last class holds all longer animals.

        Gamma increments are exact down to a `growth_dispersion` of `finest`. That is the one given or, under
        `jit` and `grad`, a hundredth of the widest class.
        """
        edges = np.asarray(edges, dtype=float)
        middle, widest = midpoints(edges), np.diff(edges).max()
        # A moult brings a whole year's increment, so a step's length sets the chance of one.
        mean = self.increment(params, middle, 1.0 if self.moulting else years, start)
        if self.spread == "gamma":
            scale = params["growth_dispersion"]
            finest = finest or (float(scale) if is_concrete(scale) else widest / 100)
            matrix = gamma_transition(edges, mean, scale, widest / finest)
        else:
            step = params if self.moulting else params | {"growth_sd": params["growth_sd"] * jnp.sqrt(years)}
            matrix = normal_transition(edges, mean, self.sd(step, mean), self.shrinking)
        return with_moulting(matrix, self._moulted(params, middle, years, start)) if self.moulting else matrix

    def _moulted(
        self, params: Named, length: Float[np.ndarray, " length"], years: ArrayLike, start: ArrayLike
    ) -> Array:
        felt = jnp.asarray(years, dtype=float)
        if self.seasonal:
            felt = curves.seasonal_years(
                jnp.asarray(start), felt, params["season_amplitude"], params["season_peak"]
            )
        log_odds = np.log(19) * (params["moult_l50"] - length) / params["moult_width"]
        return -jnp.expm1(-felt * jax.nn.softplus(log_odds))
