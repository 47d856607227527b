"""What the model reports: the stock's series, and their labels."""

from typing import get_args

import numpy as np
from jaxtyping import Array

from jaxassess.engine.arrays import xp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.statespace import equations
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT
from jaxassess.models.statespace.parts import biology, biology_tables, components, tags
from jaxassess.models.statespace.settings import CATCH, BiologyTable
from jaxassess.models.statespace.tables import StateSpaceTables

BY_YEAR = ("ssb", "biomass", "recruitment", "fbar", "catch")
BY_YEAR_AND_AGE = ("numbers", "fishing_mortality")
_BY_FLEET = ("catch_by_fleet", "fbar_by_fleet")
STEPWISE = (*BY_YEAR, *BY_YEAR_AND_AGE, *_BY_FLEET, "component_share", *get_args(BiologyTable))
_OF_CURVES = ("recruits_per_spawner", "density_dependence", "recruitment_plateau", "recruitment_breakpoint")


def _total(numbers: Array, weight: Array) -> Array:
    """A missing weight makes its own year missing, and leaks into no other's gradient."""
    missing = xp.isnan(weight)
    return xp.where(missing.any(-1), np.nan, (numbers * xp.where(missing, 0.0, weight)).sum(-1))


def derived(params: Named, tables: StateSpaceTables) -> Named:
    estimates, tables = biology.estimates(params, tables), biology.estimated(params, tables)
    stock, form = equations.stock_of(params, tables), tables.form
    by_fleet = len(tables.m), len(form.f_correlation), -1
    numbers, f = xp.exp(stock.log_numbers), stock.f
    found = {
        "numbers": numbers,
        "fishing_mortality": f,
        "recruitment": numbers[:, 0],
        "fbar": f @ tables.fbar,
    }
    if tables.stock_weight is not None:
        found["biomass"] = _total(numbers, tables.stock_weight)
    if tables.spawning_weight is not None:
        found["ssb"] = _total(equations.spawners(stock, tables), tables.spawning_weight)
    if tables.catch_weight is not None:
        caught = form.for_each_fleet(numbers) * xp.exp(equations.log_share_caught(stock, tables))
        found["catch"] = _total(caught, tables.catch_weight)
        if by_fleet[1] > 1:
            found["catch_by_fleet"] = _total(caught.reshape(by_fleet), tables.catch_weight.reshape(by_fleet))
    if by_fleet[1] > 1:
        found["fbar_by_fleet"] = stock.by_fleet.reshape(by_fleet) @ tables.fbar
    if components.LOGITS in params:
        found["component_share"] = xp.exp(components.log_shares(params))
    if "logit_tag_survival" in params:
        found["tag_survival"] = 1 / (1 + xp.exp(-params["logit_tag_survival"]))
    if "atanh_f_correlation" in params:
        found["f_correlation"] = xp.tanh(params["atanh_f_correlation"])
    return found | estimates


def cell_labels(design: Design, cells: np.ndarray | slice = slice(None)) -> dict[str, list]:
    chosen = [design.cells[place] for place in np.arange(len(design.cells))[cells]]
    return {"fleet": [fleet.name for fleet, _ in chosen], "age": [cell.age for _, cell in chosen]}


def labels(design: Design) -> dict[str, Quantity]:
    years, ages = {"year": design.frame.years}, {"age": design.frame.ages}
    fleets = [fleet.name for fleet in design.of_kind(CATCH)]
    correlated = {"fleet": [name for name, kind in design.f_correlation.items() if kind != "independent"]}
    of_correlation = Quantity((correlated,) if len(fleets) > 1 else (), positive=False)
    return {
        **dict.fromkeys(BY_YEAR, Quantity((years,))),
        **dict.fromkeys(BY_YEAR_AND_AGE, Quantity((years, ages))),
        **dict.fromkeys(_BY_FLEET, Quantity((years, {"fleet": fleets}))),
        **{name: sharing.quantity(name != "error_factor") for name, sharing in design.shared.items()},
        **dict.fromkeys(_OF_CURVES, Quantity()),
        **dict.fromkeys(("f_correlation", "atanh_f_correlation"), of_correlation),
        **tags.labels(design),
        "log_numbers": Quantity((years, ages), positive=False),
        "log_f": Quantity((years, *design.f_states.quantity().axes), positive=False),
        "missing_errors": Quantity((years, cell_labels(design, design.imputed)), positive=False),
        **(components.labels(design) if design.of_kind(COMPONENT) else {}),
        **biology_tables.labels(design),
    }
