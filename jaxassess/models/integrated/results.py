"""What the integrated model reports: its quantities, their labels, and its life cycle for advice."""

import jax.numpy as jnp
import numpy as np

from jaxassess.dynamics import observation
from jaxassess.dynamics.life import NO_MATURITY, Life
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.blocks import fleet_axis
from jaxassess.models.integrated import equations
from jaxassess.models.integrated.form import Form
from jaxassess.models.integrated.likelihood import Prediction
from jaxassess.models.integrated.tables import IntegratedTables
from jaxassess.models.lengths.observations import Sampled, by_block

_SIZES = ("ssb", "exploitable_biomass", "biomass")


def derived(p: Named, predicted: Prediction, tables: IntegratedTables) -> Named:
    form, rates, stock = tables.form, predicted.rates, predicted.stock
    numbers = equations.counted(rates, stock, tables)
    unfished = p["r0"] * rates.unfished * equations.present(tables, rates.m[0], 0.0)
    each = {"exploitable_biomass": rates.selection * tables.weight[None], "biomass": tables.weight[None]}
    if tables.data.maturity is not None:
        each["ssb"] = (tables.weight * tables.mature)[None]
    found: Named = {}
    for name, weight in each.items():
        size, virgin = (numbers * weight).sum(1), weight @ unfished  # each year under its own selectivity
        found |= {name: size, f"unfished_{name}": virgin[-1], f"{name}_to_unfished": size / virgin}
        if span := form.reference_years:
            level = size[np.isin(form.years, range(span[0], span[1] + 1))].mean()
            found |= {f"reference_{name}": level, f"{name}_to_reference": size / level}
    if tables.indices:
        found["catchability"] = predicted.catchability
    for fleet in (fleet for fleet in form.fleets if fleet.selects):
        found[f"{fleet.name}_selectivity"] = predicted.curves[fleet.name][-1]
    if (blocks := form.fishery.blocks).axes:  # each under the size limit of its last year
        found["block_selectivity"] = rates.selection[blocks.members.sum(1).cumsum() - 1]
    for name, one in predicted.observations.items():
        if isinstance(one, Sampled) and one.theta is not None:
            found[f"{name}_effective_size"] = one.effective_size()
    return found | {
        "exploitation_rate": stock.exploitation,
        "fbar": -jnp.log1p(-stock.exploitation),
        "recruitment": stock.recruitment,
        "catch": tables.landings * jnp.exp(-stock.shortfall),
        "selectivity": rates.selection[-1],
        "recruit_share": rates.recruits,
        **form.growth.derived(p),
        "numbers": stock.numbers,
    }


def level_variances(tables: IntegratedTables) -> jnp.ndarray:
    """Of the logarithm of each concentrated catchability, from the error of its index's own level."""
    errors, parts = tables.form.errors, by_block(tables.data, tables.form.catchability_blocks)
    variances = [observation.level_variance(errors.of_indices, own.value, own.cv) for _, own in parts]
    weights = jnp.array([errors.weight(name) for name, _ in parts])
    return jnp.array(variances) / jnp.where(weights > 0, weights, jnp.nan)


def describe(form: Form) -> dict[str, Quantity]:
    time, length = {"year": list(form.years)}, form.growth.axis
    series = [*_SIZES, *(f"{size}_to_{level}" for level in ("unfished", "reference") for size in _SIZES)]
    blocks = form.fishery.blocks.axes
    fleets: dict[str, Quantity] = {}
    for fleet in form.fleets:
        curve = Quantity(fleet.selectivity_blocks.axes)
        fleets |= {f"{fleet.name}_l50": curve, f"{fleet.name}_width": curve}
    fleets |= {f"{fleet.name}_power": Quantity() for fleet in form.fleets}
    samplers = ["catch", *(fleet.name for fleet in form.fleets)]
    recruitment = ("recruit_length", "recruit_length_sd", "steepness", "recruitment_sd", "rho")
    return {
        **dict.fromkeys(("r0", "natural_mortality", "initial_exploitation"), Quantity()),
        **form.growth.describe(),
        "selectivity_offset": Quantity(blocks, positive=False),
        **dict.fromkeys(("selectivity_l50", "selectivity_width"), Quantity(blocks)),
        **fleets,
        **dict.fromkeys(recruitment, Quantity()),
        **{f"{name}_samples_{what}": Quantity() for name in samplers for what in ("theta", "effective_size")},
        "catchability": Quantity((fleet_axis(form.catchability_blocks),)),
        **{f"{level}_{size}": Quantity() for level in ("unfished", "reference") for size in _SIZES},
        **dict.fromkeys((*series, "exploitation_rate", "fbar", "catch", "recruitment"), Quantity((time,))),
        "recruitment_deviation": Quantity(({"year": list(form.recruitment.deviation_years)},), False),
        "selectivity": Quantity((length,)),
        "block_selectivity": Quantity((*blocks, length)),
        **{f"{fleet.name}_selectivity": Quantity((length,)) for fleet in form.fleets},
        "recruit_share": Quantity((length,)),
        "numbers": Quantity((time, length)),
    }


def life(p: Named, derived: Named, tables: IntegratedTables) -> Life:
    form, rates = tables.form.recruitment, equations.rates(p, tables)
    size, fished = "ssb" if "ssb" in derived else "biomass", derived["exploitation_rate"][:, None]
    fished = fished * rates.selection[-1:]
    # The share that is counted as spawning falls in a straight line with the share that is fished.
    unfished, emptied = (equations.present(tables, rates.m, share) for share in (0.0, 1.0))
    deviating = np.isin(tables.years, form.deviation_years)
    h = p["steepness"] if form.beverton_holt else 1.0
    ssb0 = p["r0"] * equations.ssb(rates.unfished, tables, rates.m[0], 0.0)
    notes = ["selectivity, with any size limit, stays that of the last year."]
    if size == "biomass":
        notes.append(NO_MATURITY)
    return Life(
        years=range(tables.years[0], tables.years[-1] + 1),
        f_name="exploitation_rate",
        f=derived["exploitation_rate"],
        ssb_name=size,
        ssb=derived[size],
        recruits=jnp.where(deviating | (not deviating.any()), derived["recruitment"], jnp.nan),
        lag=form.lag,
        fishing=fished,
        m=rates.m,
        catch_weight=tables.weight[None] * equations.alive_at_catch(tables, rates.m),
        spawning_weight=unfished * (tables.weight * tables.mature)[None],
        transition=rates.growth,
        recruit_share=rates.recruits,
        survivors=(derived["numbers"][-1] * (1 - fished[-1]) * jnp.exp(-rates.m[-1])) @ rates.growth,
        f_before_spawning=1 - emptied / unfished,
        beverton_holt=(4 * h * p["r0"] / (5 * h - 1), ssb0 * (1 - h) / (5 * h - 1)),
        unfished_ssb=derived[f"unfished_{size}"],
        harvest=True,
        notes=tuple(notes),
        catch=tables.landings,
        numbers=derived["numbers"],
    )
