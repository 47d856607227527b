"""The state-space catch-at-age model (Nielsen and Berg 2014; Berg and Nielsen 2016), in SAM's conventions.

Each year has a state: log N at every age on 1 January, and log F for every group of ages. The states are
random effects. Those of the first year have no density.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import Grid
from jaxassess.engine.types import Matrix, Named
from jaxassess.models.statespace.correlations import f_whitener, independent_errors
from jaxassess.models.statespace.tables import Cells, Tables

ByYear = Float[Array, " year"]
Steps = Float[Array, "step state"]  # from each year to the next


def log_shared(name: str, params: Named, tables: Tables) -> Array:
    """The logarithm of a parameter at each place that it could serve, and 0 where it does not."""
    sharing = getattr(tables.design, name)
    return sharing.spread(jnp.log(params[name])) if name in params else jnp.zeros(sharing.served.shape)


# The stock.


def log_f_at_age(params: Named, tables: Tables) -> Grid:
    return params["log_f"] @ tables.design.f_states.matrix.T


def fishing_mortality(params: Named, tables: Tables) -> Grid:
    return jnp.exp(log_f_at_age(params, tables)) * tables.design.f_states.served[None]


def ssb(params: Named, tables: Tables) -> ByYear:
    before_spawning = tables.f_before_spawning * fishing_mortality(params, tables)
    return (jnp.exp(params["log_numbers"] - before_spawning) * jnp.nan_to_num(tables.spawning_weight)).sum(1)


def log_catch(params: Named, tables: Tables) -> Grid:
    """Baranov's C = N (F / Z) (1 - exp(-Z))."""
    z = fishing_mortality(params, tables) + tables.stock.natural_mortality + 1e-100
    return params["log_numbers"] + log_f_at_age(params, tables) + jnp.log(-jnp.expm1(-z) / z)


# The process: what each year's state leads one to expect of the next.


def log_recruits(params: Named, tables: Tables) -> Float[Array, " step"]:
    design, rows = tables.design, np.arange(1, len(tables.design.frame.years))
    if design.model.recruitment == "constant":  # years past the data stay in the last period that has any
        return log_shared("mean_recruitment", params, tables)[jnp.minimum(rows, tables.last) - 1]
    if not design.has_curve:
        return params["log_numbers"][:-1, 0]
    spawners = ssb(params, tables)[np.maximum(rows - design.frame.ages[0], 0)]
    crowding = params["density_dependence"] * spawners
    loss = crowding if design.model.recruitment == "ricker" else jnp.log1p(crowding)
    return jnp.log(params["recruits_per_spawner"] * spawners) - loss


def expected_states(params: Named, tables: Tables) -> Steps:
    """Cohorts age and die, and log F takes a random walk."""
    z = fishing_mortality(params, tables) + tables.stock.natural_mortality
    left = (params["log_numbers"] - z)[:-1]
    oldest = jnp.logaddexp(left[:, -2], left[:, -1]) if tables.design.frame.plus_group else left[:, -2]
    return jnp.column_stack([log_recruits(params, tables), left[:, :-2], oldest, params["log_f"][:-1]])


def process_errors(params: Named, tables: Tables) -> Steps:
    return jnp.hstack([params["log_numbers"], params["log_f"]])[1:] - expected_states(params, tables)


def process_whitener(params: Named, tables: Tables) -> Matrix:
    """The lower triangular matrix that makes one step's errors independent, with an sd of 1."""
    ages, sd_f = len(tables.design.frame.ages), jnp.exp(log_shared("f_sd", params, tables))
    of_numbers = jnp.diag(jnp.exp(-log_shared("process_sd", params, tables)))
    of_f, corner = f_whitener(params, tables.design) / sd_f[None], jnp.zeros((ages, len(sd_f)))
    return jnp.block([[of_numbers, corner], [corner.T, of_f]])


def process_terms(params: Named, tables: Tables) -> Steps:
    """The negative log density of each step of each state."""
    whitener = process_whitener(params, tables)
    return -_log_normal(process_errors(params, tables) @ whitener.T) - jnp.log(jnp.diagonal(whitener))[None]


# The observations.


def log_abundance(params: Named, tables: Tables) -> Cells:
    """What each cell follows: a catch, one age's numbers at the survey's time, or a sum over ages."""
    design, f = tables.design, fishing_mortality(params, tables)
    single, caught = (
        design.covers * ~design.summed[None],
        design.where(lambda fleet, _: fleet.kind == "catch"),
    )
    time = np.array([fleet.time for fleet, _ in design.cells])
    logs = log_catch(params, tables) @ (single * caught[None]) + params["log_numbers"] @ (
        single * ~caught[None]
    )
    logs -= (f + tables.stock.natural_mortality) @ (single * time[None])
    if not design.summed.any():
        return logs
    counted = tables.worth * jnp.exp(params["log_numbers"][:, None] - tables.exposure * f[:, None])
    if (fishable := design.where(lambda fleet, _: fleet.kind == "fishable")[design.summed]).any():
        counted *= jnp.where(fishable[None, :, None], (f / f.sum(1, keepdims=True))[:, None], 1.0)
    return logs + jnp.log(counted.sum(2)) @ np.eye(len(time))[design.summed]


def log_predicted(params: Named, tables: Tables) -> Cells:
    """log q + b log(abundance), less the logarithm of any factor by which the catch was under-reported."""
    power = jnp.exp(log_shared("power", params, tables))[None] if "power" in params else 1.0
    level = log_shared("catchability", params, tables)[None] - log_shared("catch_scaling", params, tables)
    return level + power * log_abundance(params, tables)


def log_sd(params: Named, tables: Tables, predicted: Cells) -> Cells:
    """Of each observation's logarithm. A weight overrules an extra sd, and both overrule the link."""
    design, usual = tables.design, log_shared("observation_sd", params, tables)[None]
    own = usual + log_shared("extra_sd", params, tables)
    if "variance_link" in params:  # the variance of the value is a power of its mean
        slope = jnp.expm1(log_shared("variance_link", params, tables))[None]
        linked = jnp.log(jnp.logaddexp(0.0, usual + slope * predicted)) / 2
        own = jnp.where(design.variance_link.served[None] & ~design.extra_sd.served, linked, own)
    half = jnp.log(jnp.where(tables.weight > 0, tables.weight, 1.0)) / 2
    variances = design.where(lambda fleet, _: fleet.name in (design.model.weights_are_variances or ()))
    return jnp.where(tables.weight > 0, jnp.where(variances[None], half, usual - half), own)


def standardised(params: Named, tables: Tables) -> tuple[Cells, Cells]:
    """The errors made independent, with a scale of 1, and the logarithm of what each was divided by."""
    predicted = log_predicted(params, tables)
    errors = jnp.where(tables.used, tables.log_observed - predicted, 0.0)
    if "missing_errors" in params:
        spread = params["missing_errors"] @ np.eye(errors.shape[1])[tables.design.carried]
        errors = jnp.where(tables.carried, spread, errors)
    scale = log_sd(params, tables, predicted)
    independent, shrunk = independent_errors(params, tables, errors * jnp.exp(-scale))
    return independent, scale + shrunk


def observation_terms(params: Named, tables: Tables) -> Cells:
    """The negative log density of each observation's logarithm, given its fleet's younger ages."""
    errors, scale = standardised(params, tables)
    density, tails = _log_normal(errors), tables.design.tails[None]
    if tails.any():  # a share of Student's t with 3 degrees of freedom
        student = math.log(2 / (math.pi * math.sqrt(3))) - 2 * jnp.log1p(errors**2 / 3)
        mixed = jnp.log((1 - tails) * jnp.exp(density) + np.where(tails > 0, tails, 1) * jnp.exp(student))
        density = jnp.where(tails > 0, mixed, density)
    terms = jnp.where(tables.used | tables.carried, scale - density, 0.0)
    if "missing_errors" in params:  # those that stand for nothing integrate to 1
        idle = jnp.where(
            tables.carried[:, tables.design.carried], 0.0, -_log_normal(params["missing_errors"])
        )
        terms += idle @ np.eye(terms.shape[1])[tables.design.carried]
    return terms


def _log_normal(z: Array) -> Array:
    return -(z**2 + math.log(2 * math.pi)) / 2
