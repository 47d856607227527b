"""How a year's total F is parted among fleets that have a given share of the catch, or a given F."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import ratio

ByFleet = Float[Array, "fleet #path"]
_SWEEPS = 12  # a fleet's catch per unit of F depends only weakly on the others' F
_LEAST_F = 1e-9


class Allocation(NamedTuple):
    """Give `shares` or `fixed_f`. Fleets that have NaN there keep their present ratios of effort."""

    parts: ByFleet  # of the total F, at the present effort
    shares: ByFleet | None = None
    fixed_f: ByFleet | None = None

    def efforts(self, f: Float[Array, " path"], catches: Callable[[ByFleet], ByFleet]) -> ByFleet:
        """The factor on each fleet's selectivity. Times the `parts`, they add up to `f`."""
        if self.fixed_f is not None:
            return self._with_fixed(self.fixed_f, f[None])
        assert self.shares is not None
        named, shares = ~jnp.isnan(self.shares), jnp.nan_to_num(self.shares)

        def sweep(_: int, mix: ByFleet) -> ByFleet:
            caught = catches(mix * jnp.maximum(f, _LEAST_F)[None])
            rest = jnp.where(named, 0.0, caught).sum(0, keepdims=True)
            mix *= jnp.where(
                named, ratio(shares + 0 * caught, caught), ratio(1 - shares.sum() + 0 * rest, rest)
            )
            return ratio(mix, (mix * self.parts).sum(0, keepdims=True))

        return f[None] * lax.fori_loop(0, _SWEEPS, sweep, jnp.ones((len(shares), len(f))))

    def _with_fixed(self, given: ByFleet, f: Float[Array, "1 path"]) -> ByFleet:
        """The given Fs change, all in proportion, only where the other fleets cannot make up the total."""
        named, given = ~jnp.isnan(given), jnp.nan_to_num(given)
        free = jnp.where(named, 0.0, self.parts).sum(0, keepdims=True)
        held = jnp.where(free > 0, jnp.minimum(f, given.sum()), f)
        own = ratio(given * ratio(held, given.sum(0, keepdims=True)), self.parts)
        return jnp.where(named, own, jnp.where(free > 0, ratio(f - held, free), f))
