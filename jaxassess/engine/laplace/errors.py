"""The part of a variance that comes from not knowing the random effects, given the parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.engine.laplace.blocks import ByBlock
from jaxassess.engine.laplace.hessian import probe
from jaxassess.engine.laplace.joint import Joint
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.types import Matrix, Named, Vector


def _by_step(joint: Joint, mode: Mode) -> Float[Array, "step own own"]:
    """The covariance of each step's own effects."""
    blocks, reach = mode.factor.inverse_blocks().diagonal, joint.reach
    own = blocks.shape[1] // reach
    return jnp.einsum("bsisj->bsij", blocks.reshape(-1, reach, own, reach, own)).reshape(-1, own, own)[
        : joint.steps
    ]


def of_effects(joint: Joint, mode: Mode, covariance: Matrix) -> Named:
    """The whole variance of each random effect, where the parameters have this covariance."""
    assert mode.shifts is not None
    given = jnp.diagonal(mode.factor.inverse_blocks().diagonal, axis1=1, axis2=2)
    passed_on = (jnp.tensordot(covariance, mode.shifts, 1) * mode.shifts).sum(0)
    return joint.unpacked(jnp.where(joint.idle, 0.0, given + passed_on))


def of_quantities(joint: Joint, x: Vector, mode: Mode, report: Callable[[Named], Named]) -> Named:
    """g' H^-1 g, for the gradient g of each element of `report(params)`."""
    chain = joint.model.chain_of_effects(joint.data)

    def values(u: ByBlock) -> Named:
        return report(joint.params(x, u))

    found, along = jax.linearize(values, mode.u)
    stepwise = [name for name in found if chain is None or name in chain.stepwise]
    variances = {}
    if stepwise:
        # These rest on their own step alone, so all steps share their passes.
        covariance, direction = _by_step(joint, mode), jnp.asarray(probe(mode.u.shape))
        each = jnp.tile(jnp.eye(covariance.shape[1])[:, None], (1, len(mode.u), joint.reach))
        slopes, whole = jax.vmap(along, out_axes=-1)(each), along(direction)
    for name in stepwise:
        steps = joint.steps_of(found[name].shape)
        slope, moved = slopes[name].reshape(steps, -1, len(each)), whole[name].reshape(steps, -1)
        parts = slope * joint.by_step(direction)[:steps, None]
        untrue = jnp.abs(parts.sum(2) - moved) > 1e-7 * jnp.abs(parts).sum(2)
        variances[name] = jnp.where(untrue, jnp.nan, ((slope @ covariance[:steps]) * slope).sum(2))
    for name in (name for name in found if name not in stepwise):
        slope = jax.jacrev(lambda u, name=name: values(u)[name].ravel())(mode.u)
        variances[name] = (slope * jax.vmap(mode.factor.solve)(slope)).sum((1, 2))
    return {name: variance.reshape(found[name].shape) for name, variance in variances.items()}
