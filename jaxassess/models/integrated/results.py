"""What the integrated model reports, and the labels of each quantity."""

import jax.numpy as jnp

from jaxassess.data.length import LengthData
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.integrated import population
from jaxassess.models.integrated.settings import INDICES, Settings, Tables
from jaxassess.models.lengths.model import periods_of

_SIZES = ("ssb", "exploitable_biomass", "biomass")


def derived(model: Settings, params: Named, tables: Tables) -> Named:
    rates = population.rates(model, params, tables)
    stock = population.project(model, params, rates, tables)
    numbers = population.counted(model, rates, stock)
    unfished = params["r0"] * rates.unfished * population.present(model, rates.m[0], 0.0)
    each = {"exploitable_biomass": rates.selection * tables.weight[None], "biomass": tables.weight[None]}
    if tables.data.maturity is not None:
        each["ssb"] = (tables.weight * tables.mature)[None]
    found: Named = {}
    for name, weight in each.items():
        size, virgin = (numbers * weight).sum(1), weight @ unfished  # each year under its own size limit
        found |= {name: size, f"unfished_{name}": virgin[-1], f"{name}_to_unfished": size / virgin}
        if model.reference_years:
            level = size[tables.during(model.reference_years)].mean()
            found |= {f"reference_{name}": level, f"{name}_to_reference": size / level}
    if tables.indices:
        found["catchability"] = population.indices(model, params, rates, stock, tables)[1]
    if model.survey_selects(tables.data):
        found["survey_selectivity"] = model.survey_selection(params, tables.lengths)
    return found | {
        "exploitation_rate": stock.exploitation,
        "fbar": -jnp.log1p(-stock.exploitation),
        "recruitment": stock.recruitment,
        "catch": tables.landings * jnp.exp(-stock.shortfall),
        "selectivity": rates.selection[-1],
        "recruit_share": rates.recruits,
        **model.derive_growth(params, tables.edges),
        "numbers": stock.numbers,
    }


def describe(model: Settings, data: LengthData) -> dict[str, Quantity]:
    edges = model.edges(data)
    time, length = (
        periods_of(data.during(model.years)).labels(),
        {"length": midpoints(edges).round(9).tolist()},
    )
    series = [*_SIZES, *(f"{size}_to_{level}" for level in ("unfished", "reference") for size in _SIZES)]
    selection = ("selectivity_l50", "selectivity_width", "survey_l50", "survey_width", "cpue_power")
    recruitment = ("recruit_length", "recruit_length_sd", "steepness", "recruitment_sd", "rho")
    return {
        **dict.fromkeys(("r0", "natural_mortality"), Quantity()),
        **model.describe_growth(edges),
        "selectivity_offset": Quantity(positive=False),
        **dict.fromkeys((*selection, *recruitment), Quantity()),
        "catchability": Quantity(({"fleet": [name for name in INDICES if getattr(data, name) is not None]},)),
        **{f"{level}_{size}": Quantity() for level in ("unfished", "reference") for size in _SIZES},
        **dict.fromkeys((*series, "exploitation_rate", "fbar", "catch", "recruitment"), Quantity((time,))),
        "recruitment_deviation": Quantity(({"year": model.deviation_years(data)},), False),
        **dict.fromkeys(("selectivity", "survey_selectivity", "recruit_share"), Quantity((length,))),
        "numbers": Quantity((time, length)),
    }
