"""The state-space catch-at-age model (Nielsen and Berg 2014; Berg and Nielsen 2016), in SAM's conventions.

Each year has a state: log N at every age on 1 January, and log F for every group of ages. The states are
random effects. Those of the first year have no density. With several catch fleets each has its own F. The
folder `parts` adds estimated biology, tags, spawning components and sums of fleets.

Ages are shifted and joined by products with 0s and 1s. XLA can miscompile arithmetic on stacked columns.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxassess.data.age import Grid
from jaxassess.dynamics.observation import HALF_LOG_2PI
from jaxassess.dynamics.smooth import log_mean_survival, softplus
from jaxassess.engine.arrays import xp
from jaxassess.engine.types import Matrix, Named
from jaxassess.models.statespace.correlations import (
    component_whitener,
    error_correlations,
    f_whitener,
    whitened,
)
from jaxassess.models.statespace.parts import biology, summed_catch, tags
from jaxassess.models.statespace.parts import components as grounds
from jaxassess.models.statespace.tables import ByFleetAge, Cells, StateSpaceTables

ByYear = Float[Array, " year"]
States = Float[Array, "year state"]
Steps = Float[Array, "step _"]
PROCESSES = ("recruitment process", "survival process", "F process")
COMPONENT_PROCESS = "component process"


def log_shared(name: str, params: Named, tables: StateSpaceTables) -> Array:
    """The logarithm of a parameter at each place that it could serve, and 0 where it does not."""
    return tables.keys[name] @ xp.log(params[name])


# The stock.


class Stock(NamedTuple):
    log_numbers: Grid
    log_f: ByFleetAge
    by_fleet: ByFleetAge  # F
    f: Grid
    z: Grid


def stock_of(params: Named, tables: StateSpaceTables) -> Stock:
    groups = tables.form.fleet_matrix
    log_f = params["log_f"] @ groups.T
    by_fleet = xp.exp(log_f) if groups.any(1).all() else xp.exp(log_f) * groups.sum(1)[None]
    f = tables.form.of_all_fleets(by_fleet)
    return Stock(params["log_numbers"], log_f, by_fleet, f, f + (tables.m + 1e-50))


def spawners(stock: Stock, tables: StateSpaceTables) -> Grid:
    """Their deaths from M are in the tables' spawning weight."""
    return xp.exp(stock.log_numbers - tables.form.of_all_fleets(tables.f_before_spawning * stock.by_fleet))


def ssb(stock: Stock, tables: StateSpaceTables) -> ByYear:
    return (spawners(stock, tables) * xp.nan_to_num(tables.spawning_weight)).sum(1)


def log_share_caught(stock: Stock, tables: StateSpaceTables) -> ByFleetAge:
    """Baranov's C / N = (F / Z) (1 - exp(-Z))."""
    return stock.log_f + tables.form.for_each_fleet(log_mean_survival(stock.z))


# The process: what each year's state leads one to expect of the next. The last year's row is not used.


def log_recruits(params: Named, tables: StateSpaceTables, stock: Stock) -> ByYear:
    form, years = tables.form, len(tables.m)
    if form.recruitment == "constant":
        return log_shared("mean_recruitment", params, tables)
    if not form.has_curve:
        return stock.log_numbers[:, 0]
    parents = ssb(stock, tables)[np.clip(np.arange(years) + 1 - form.lag, 0, years - 1)]
    if form.recruitment == "hockey-stick":
        above = xp.log(parents / params["recruitment_breakpoint"])
        below = (above - xp.sqrt(above * above + tables.rounding**2 + 1e-30)) / 2  # unrounded, min(above, 0)
        return xp.log(params["recruitment_plateau"]) + below
    crowding = params["density_dependence"] * parents
    loss = crowding if form.recruitment == "ricker" else xp.log1p(crowding)
    return xp.log(params["recruits_per_spawner"] * parents) - loss


def expected_numbers(params: Named, tables: StateSpaceTables, stock: Stock) -> Grid:
    """On the log scale. Cohorts age and die, and the plus group keeps its own survivors too."""
    ages = np.eye(stock.z.shape[1])
    survivors = stock.log_numbers - stock.z
    expected = survivors @ np.eye(len(ages), k=1) + log_recruits(params, tables, stock)[:, None] * ages[:1]
    if not tables.form.plus_group:
        return expected
    return expected + softplus(survivors[:, -1:] - survivors[:, -2:-1]) * ages[-1:]


def as_states(log_numbers: Grid, log_f: Float[Array, "year group"]) -> States:
    places = np.eye(log_numbers.shape[-1] + log_f.shape[-1])
    return log_numbers @ places[: log_numbers.shape[-1]] + log_f @ places[log_numbers.shape[-1] :]


def process_errors(params: Named, tables: StateSpaceTables, stock: Stock) -> tuple[Steps, Steps]:
    """Of numbers, and of log F, which takes a random walk. They run from each year to the next."""
    numbers = stock.log_numbers[1:] - expected_numbers(params, tables, stock)[:-1]
    has_step = tables.has_step[:-1, None]
    return has_step * numbers, has_step * (params["log_f"][1:] - params["log_f"][:-1])


def process_whiteners(params: Named, tables: StateSpaceTables) -> tuple[Float[Array, " age"], Matrix]:
    """They make one step's errors independent, with an sd of 1: factors for numbers, and a matrix for F."""
    of_numbers, of_f = (xp.exp(-log_shared(name, params, tables)) for name in ("process_sd", "f_sd"))
    return of_numbers, f_whitener(params, tables.form) * of_f[None]


def process_terms(params: Named, tables: StateSpaceTables, stock: Stock) -> Named:
    """The negative log density of all the steps."""
    numbers, f = process_errors(params, tables, stock)
    of_numbers, of_f = process_whiteners(params, tables)
    steps, numbers, f = tables.has_step.sum(), numbers * of_numbers[None], f @ of_f.T
    by_age = (numbers * numbers).sum(0) / 2 + steps * (HALF_LOG_2PI - xp.log(of_numbers))
    by_group = (f * f).sum(0) / 2 + steps * (HALF_LOG_2PI - xp.log((of_f * np.eye(len(of_f))).sum(0)))
    return dict(zip(PROCESSES, (by_age[0], by_age[1:].sum(), by_group.sum()), strict=True))


def component_errors(params: Named, tables: StateSpaceTables) -> Float[Array, "step logit"]:
    """The steps in the components' logits, made independent with an sd of 1."""
    steps = (params[grounds.LOGITS][1:] - params[grounds.LOGITS][:-1]) / tables.component_steps[:-1, None]
    return tables.has_step[:-1, None] * steps @ component_whitener(params, tables).T


def component_term(params: Named, tables: StateSpaceTables) -> Array:
    errors, of_logits = component_errors(params, tables), component_whitener(params, tables)
    scales = (xp.log(tables.component_steps) + HALF_LOG_2PI) * len(of_logits)
    return (errors * errors).sum() / 2 + tables.has_step @ (scales - xp.log(xp.diagonal(of_logits)).sum())


# The observations.


def log_abundance(stock: Stock, tables: StateSpaceTables) -> Cells:
    """What each cell follows: a catch, one age's numbers at the survey's time, or a sum over ages."""
    cells = tables.cells
    logs = (
        stock.log_numbers @ cells.of_numbers
        + log_share_caught(stock, tables) @ cells.of_catch
        - stock.z @ cells.elapsed
    )
    if len(cells.sum_slots):
        ages = cells.sum_slots.sum(0)
        logs += summed_catch.log_f(stock.by_fleet, tables) + log_mean_survival(stock.z) @ ages
    if not len(cells.sums):
        return logs
    fished = tables.form.of_all_fleets(tables.exposure * stock.by_fleet[:, None])
    counted = tables.index_weight * xp.exp(stock.log_numbers[:, None] - fished)
    if tables.form.fishable and tables.catch_weight is not None:
        weighted = tables.form.of_all_fleets(stock.by_fleet * xp.nan_to_num(tables.catch_weight, nan=1.0))
        selected = (weighted / stock.f.sum(1, keepdims=True))[:, None]
        counted *= xp.where((cells.sums @ cells.fishable > 0)[None, :, None], selected, 1.0)
    return logs + xp.log(counted.sum(2)) @ cells.sums


def log_predicted(params: Named, tables: StateSpaceTables, stock: Stock | None = None) -> Cells:
    """log q + b log(abundance), less the logarithm of any factor by which the catch was under-reported."""
    logs = log_abundance(stock or stock_of(params, tables), tables)
    log_q = log_shared("catchability", params, tables)[None] if "catchability" in params else 0.0
    if len(of_cells := tables.cells.components):  # their power is one of q too
        logs += grounds.log_sampled(params, of_cells, tables.keys) + log_q * of_cells.sum(0)[None]
        log_q *= 1 - of_cells.sum(0)[None]
    if "power" in params:
        logs = logs * xp.exp(log_shared("power", params, tables))[None]
    logs = logs + log_q
    return logs - log_shared("catch_scaling", params, tables) if "catch_scaling" in params else logs


def log_sd(params: Named, tables: StateSpaceTables, predicted: Cells) -> Cells:
    return xp.broadcast_to(_log_sd(params, tables, predicted), predicted.shape)


def _log_sd(params: Named, tables: StateSpaceTables, predicted: Cells) -> Float[Array, "#year cell"]:
    """Of each observation's logarithm. A weight overrules an extra sd, and both overrule the link."""
    own = usual = log_shared("observation_sd", params, tables)[None] if "observation_sd" in params else 0.0
    if "variance_link" in params:  # the variance of the value is a power of its mean
        slope = xp.expm1(log_shared("variance_link", params, tables))[None]
        linked = xp.log(xp.logaddexp(0.0, usual + slope * predicted)) / 2
        own = xp.where(tables.keys["variance_link"].any(-1)[None], linked, usual)
    if "extra_sd" in params:
        own = xp.where(tables.keys["extra_sd"].any(-1), usual + log_shared("extra_sd", params, tables), own)
    if not tables.form.weighted:
        return own  # type: ignore[return-value]
    half = xp.log(xp.where(tables.weight > 0, tables.weight, 1.0)) / 2
    by_weight = xp.where(tables.cells.weight_is_variance[None], half, usual - half)
    return xp.where(tables.weight > 0, by_weight, own)


def standardised(params: Named, tables: StateSpaceTables, stock: Stock | None = None) -> tuple[Cells, Cells]:
    """The errors made independent, with a scale of 1, and the logarithm of what each was divided by."""
    stock, cells = stock or stock_of(params, tables), tables.cells
    predicted = log_predicted(params, tables, stock)
    errors = tables.used * (tables.log_observed - predicted)
    if "missing_errors" in params:
        errors += tables.imputed * (params["missing_errors"] @ tables.cells.missing)
    scale = _log_sd(params, tables, predicted)
    errors = errors * xp.exp(-scale)
    if len(cells.slots):
        errors, shrunk = whitened(cells.slots, error_correlations(params, tables), errors)
        scale = scale + shrunk
    if len(cells.sum_slots):
        covariances = summed_catch.covariances(params, tables, stock.by_fleet)
        errors, own = whitened(cells.sum_slots, covariances, errors)
        scale = scale + own
    return errors, scale


def observation_terms(params: Named, tables: StateSpaceTables, stock: Stock) -> Cells:
    """The negative log density of each observation's logarithm, given its fleet's younger ages."""
    errors, scale = standardised(params, tables, stock)
    terms, tails = errors * errors / 2 + HALF_LOG_2PI, tables.cells.tails[None]
    if tables.form.heavy_tails:  # a share of Student's t with 3 degrees of freedom
        student = math.log(2 / (math.pi * math.sqrt(3))) - 2 * xp.log1p(errors * errors / 3)
        mixed = (1 - tails) * xp.exp(-terms) + xp.where(tails > 0, tails, 1) * xp.exp(student)
        terms = xp.where(tails > 0, -xp.log(mixed), terms)
    terms = (tables.used | tables.imputed) * (scale + terms)
    if "missing_errors" in params:  # unused places are N(0, 1), so they do not change the likelihood
        unused = (~tables.imputed & tables.has_states[:, None]) @ tables.cells.missing.T
        terms += (unused * (params["missing_errors"] ** 2 / 2 + HALF_LOG_2PI)) @ tables.cells.missing
    return terms


def components(params: Named, tables: StateSpaceTables) -> tuple[Float[Array, " fleet"], Named]:
    """The objective: the observations of each fleet, and every other term by name."""
    of_biology, tables = biology.terms(params, tables), biology.estimated(params, tables)
    stock = stock_of(params, tables)
    others = process_terms(params, tables, stock) | of_biology
    if len(tables.cells.components):
        others[COMPONENT_PROCESS] = component_term(params, tables)
    if tables.tags is not None:
        others[tags.TAGS] = tags.term(params, tables.tags, stock.log_numbers)
    return tables.cells.fleets @ observation_terms(params, tables, stock).sum(0), others
