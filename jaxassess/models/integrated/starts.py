"""The integrated model's parameters, with starts from the data."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxassess.data.length_tables import Tags
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named, Scalar
from jaxassess.models.blocks import Blocks
from jaxassess.models.integrated import equations, likelihood
from jaxassess.models.integrated.tables import IntegratedTables
from jaxassess.models.lengths.observations import declare_recruitment_sd, declare_theta

_STOCKS = 1.25 ** np.arange(1, 33)  # unfished biomasses to try, in units of the largest catch
_HARDEST = 0.6  # of the cap: the most that a start's exploitation may be


def declare(tables: IntegratedTables, given: Mapping[str, Parameter]) -> dict[str, Parameter]:
    data, edges, form = tables.data, tables.edges, tables.form
    span, width = edges[-1] - edges[0], np.diff(edges).min()
    growth = form.growth.declare(data.tags, given)
    if data.tags is not None and "l_inf" in growth:
        for name, start in _growth_of(data.tags, edges[-1], "growth_cv" in growth).items():
            if name in growth:
                start = jnp.where(start > 0, start, growth[name].start)
                growth[name] = eqx.tree_at(lambda p: p.start, growth[name], start)
    declared = {"r0": Parameter(1.0)}
    if data.natural_mortality is None:
        # From a high M, a fit can slide to a false optimum: a vast stock that fishing never dents.
        low = growth["k"].start / 2 if "k" in growth else 0.1
        declared["natural_mortality"] = Parameter(low, lower=0.005, upper=3.0, spread=0.3)
    declared |= growth

    blocks = form.fishery.blocks
    if form.fishery.selectivity == "logistic":
        declared["selectivity_l50"] = Parameter(_rising_limb(tables, "catch_samples", blocks), spread=0.05)
    elif form.fishery.selectivity == "logistic-at-limit":
        declared["selectivity_offset"] = Parameter(blocks.filled(0.0), scale=span / 20)
    if form.fishery.selectivity != "knife-edge":
        declared["selectivity_width"] = Parameter(blocks.filled(span / 10), lower=width / 10, spread=0.3)
    for name, own in ((f.name, f.selectivity_blocks) for f in form.fleets if f.selects):
        declared[f"{name}_l50"] = Parameter(_rising_limb(tables, f"{name}_samples", own), spread=0.05)
        declared[f"{name}_width"] = Parameter(own.filled(span / 10), lower=width / 10, spread=0.3)

    for name in data.tables(["cpue"]):
        declared[f"{name}_power"] = Parameter(fixed=1.0, scale=1.0, spread=0.2)
    if not form.errors.concentrated and tables.indices:
        declared["catchability"] = Parameter(np.ones(sum(map(len, form.catchability_blocks.values()))))
    if form.errors.of_samples == "dirichlet-multinomial":
        declared |= {f"{name}_theta": declare_theta() for name in tables.samples}
    if form.fishery.fished_before:
        cap = form.fishery.max_exploitation
        declared["initial_exploitation"] = Parameter(cap / 9, lower=0.0, upper=cap, scale=0.1)
    if form.recruitment.lengths == "normal":
        declared["recruit_length"] = Parameter(edges[0] + span / 10, spread=0.1)
        declared["recruit_length_sd"] = Parameter(span / 20, lower=width / 10)
    if form.recruitment.beverton_holt:
        declared["steepness"] = Parameter(fixed=0.75, lower=0.201, upper=1.0, scale=0.2)
    if years := form.recruitment.deviation_years:
        random = form.recruitment.random
        declared["recruitment_sd"] = declare_recruitment_sd() if random else Parameter(fixed=0.4)
        if form.recruitment.autocorrelated:
            declared["rho"] = Parameter(0.2, lower=1e-5, upper=0.99, scale=0.5, spread=0.2)
        declared["recruitment_deviation"] = Parameter(
            np.zeros(len(years)), scale=1.0, spread=0.2, random=random
        )
    return declared


def _growth_of(tags: Tags, longest: float, proportional: bool) -> Named:
    """From the line of yearly increment on length. A value is NaN where the tags give no sensible one."""
    seen = ~jnp.isnan(tags.increment)
    years, grown = seen * tags.years, jnp.where(seen, tags.increment, 0.0)
    share = years**2 / (years @ years)
    centre, rate = share @ tags.length, years @ grown / (years @ years)
    offset = tags.length - centre
    slope = -(years * offset) @ grown / ((years * offset) @ (years * offset))
    mean = years * (rate - slope * offset)
    scatter, typical = ((grown - mean) ** 2).sum(), share @ years
    l_inf = centre + rate / slope
    sound = (slope > 0) & (slope * typical < 1) & (l_inf < 2 * longest)
    return {
        "l_inf": jnp.where(sound, l_inf, jnp.nan),
        "k": jnp.where(sound, -jnp.log1p(-slope * typical) / typical, jnp.nan),
        "growth_cv": jnp.sqrt(scatter / (mean @ mean)),
        "growth_sd": jnp.sqrt(scatter / seen.sum()) / (3 if proportional else 1),
    }


def _rising_limb(tables: IntegratedTables, name: str, blocks: Blocks) -> Array:
    """In each block, the length that a fifth of the sampled animals fall short of."""
    middle = tables.lengths[len(tables.lengths) // 2]
    if name not in tables.samples:
        return blocks.filled(middle)
    below = jnp.cumsum(blocks.members[:, tables.rows(name)] @ tables.samples[name].shares, axis=1)
    found = jnp.asarray(tables.lengths)[jnp.argmax(below >= below[:, -1:] / 5, axis=1)]
    return jnp.where(below[:, -1] > 0, found, middle) if blocks.axes else found[0]


def refine(
    params: Named, tables: IntegratedTables, given: Mapping[str, Parameter], curve: likelihood.Curve
) -> Named:
    """The smallest stock that supplies the landings with ease, and the catchabilities that go with it."""
    rates = equations.rates(params, tables)
    unit = tables.landings.max() / (rates.unfished @ (rates.selection[0] * tables.weight))

    def hardest(r0: Scalar) -> Scalar:
        return equations.project(params | {"r0": r0}, rates, tables).exploitation.max()

    easy = jax.vmap(hardest)(unit * _STOCKS) < _HARDEST * tables.form.fishery.max_exploitation
    refined = {"r0": jnp.where(easy, unit * _STOCKS, unit * _STOCKS[-1]).min()}
    if "catchability" in params:
        start = params if given.get("r0", Parameter()).start is not None else params | refined
        free = {name: value for name, value in start.items() if name != "catchability"}
        refined["catchability"] = likelihood.predict(free, tables, curve).catchability
    return refined
