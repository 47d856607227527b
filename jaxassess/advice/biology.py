"""A stock's biology and fishing, by draw, year and class."""

import numpy as np
from jaxtyping import Float

from jaxassess.data.select import positions
from jaxassess.dynamics.life import Life
from jaxassess.engine.arrays import namespace
from jaxassess.errors import NotApplicable, spans

Grids = dict[str, Float[np.ndarray, "draw year kind"]]
NAMES = {
    "m": "natural mortality",
    "catch_weight": "catch weight",
    "spawning_weight": "stock weight or maturity",
    "landed": "landed share, or the weight of the landings or discards,",
    "f_before_spawning": "share of F before spawning",
    "m_before_spawning": "share of M before spawning",
}
OF_THE_CATCH = ("catch_weight", "landed")


def on_grid(life: Life, values: object) -> Float[np.ndarray, "draw year kind"]:
    xp = namespace(life)
    grid = xp.asarray(values)
    return xp.broadcast_to(
        grid.reshape(len(grid), *[1] * (3 - grid.ndim), *grid.shape[1:]), life.fishing.shape
    )


def by_year(life: Life, years: range) -> Grids:
    """The other years' mean stands for a value missing with no catch, or a catch weight of 0 with one."""
    xp, rows = namespace(life), positions(years, life.years)
    given = {name: getattr(life, name) for name in ("fishing", *NAMES)}
    grids = {name: on_grid(life, values)[:, rows] for name, values in given.items() if values is not None}
    fished = grids["fishing"] != 0
    for name in set(OF_THE_CATCH) & set(grids):
        grid = grids[name]
        void = xp.where(fished, (grid == 0) & (name == "catch_weight"), xp.isnan(grid))
        if xp is not np or void.any():
            mean = xp.where(void, 0.0, grid).sum(1) / xp.maximum((~void).sum(1), 1)
            grids[name] = xp.where(void, mean[:, None], grid)
    return grids


def check(life: Life, years: range, setting: str = "recent_years") -> None:
    """Refuse a value that the fit itself lacks, by its table, year and age."""
    for name, grid in by_year(life, years).items():
        if (gaps := ~np.isfinite(grid[0])).any():
            year, kind = np.argwhere(gaps)[0]
            place = f"in class {kind + 1}" if life.ages is None else f"at age {life.ages[kind]}"
            more = f", and in {gaps.sum() - 1} more cell(s) of {spans(years)}" if gaps.sum() > 1 else ""
            raise NotApplicable(
                f"the {NAMES.get(name, 'F')} is missing {place} in {years[year]}{more}. Fill it in, or see "
                f"the setting {setting}."
            )
