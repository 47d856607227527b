"""What every length model refuses in its growth, tags and indices, and what it leaves out."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxassess.data.length import Grid, LengthData, periods_of
from jaxassess.data.length_biology import CURVES, check_reach
from jaxassess.data.size_mistakes import share_rows
from jaxassess.dynamics.growth import Growth
from jaxassess.engine.parameters import Parameter
from jaxassess.errors import InputError, check_known
from jaxassess.models.blocks import Blocks
from jaxassess.models.lengths.growth import ClassGrowth


def check_growth(growth: ClassGrowth, parameters: Mapping[str, Parameter], data: LengthData) -> list[str]:
    law, source = growth.law, data.source("tags")
    # A table of biology is held level within a plus class, where it ends.
    lengths = growth.lengths
    lengths = lengths[lengths < data.edges[-2]] if data.plus else lengths
    for name in CURVES:
        check_reach(name, getattr(data, name), lengths, data.source(name))
    if not growth.least_dispersion(parameters) >= growth.widest / 2000:
        raise InputError(
            "parameters.growth_dispersion: give it a lower bound or value of at least 1/2000 of a class."
        )
    if data.tags is None:
        return []
    if law.seasonal and data.tags.released is None:
        raise InputError(f'{source}: seasonal growth needs each time of release. Add: released = "my column"')
    if law.moulting:
        raise InputError(
            f"{source}: tags cannot be fitted with moulting, as their moults are not counted. Leave them "
            "out, and give growth under [parameters]."
        )
    out = float(np.median(data.tags.years))
    if law.spread == "gamma" or parameters.get("growth_sd", Parameter()).fixed or 0.5 <= out <= 2:
        return []
    return [
        f"{source}: the median tag was out for {out:.2g} years, but its growth_sd is taken as a year's. Fix "
        "growth_sd, or keep the tags that were out for about a year."
    ]


def check_tables(
    model: str, data: LengthData, fitted: Collection[str], read: Collection[str], weights: Collection[str]
) -> list[str]:
    """The kinds of table that are `fitted` can have `weights`. Any that are not `read` either are named."""
    check_known("component in weights:", weights, data.tables(fitted))
    idle = [name for name in data.tables() if name not in data.tables((*fitted, *read))]
    return [f"{model} does not use {', '.join(idle)}."] if idle else []


def check_indices(data: LengthData, blocks: Mapping[str, Blocks]) -> list[str]:
    notes = []
    for name, own in blocks.items():
        source, values = data.source(name), np.asarray(getattr(data, name).value)
        if not (values > 0).any():
            raise InputError(f"{source}: {name} has no positive value in the years fitted. Leave it out.")
        own.check("catchability_blocks", values > 0, f"value of {name}")
        if name != "effort" and (values == 0).any():
            notes.append(
                f"{source}: {name} is zero in {periods_of(data).names(values == 0)}, which is left out. "
                "Write NA if it was not observed, or a small positive value if it was."
            )
    return notes


def check_selectivity_blocks(blocks: Blocks, samples: Grid | None, name: str, known: bool) -> None:
    """Each block needs a sample, unless some of its parameters are `known` from outside the data."""
    sampled = np.zeros(len(blocks.years), bool) if samples is None else np.nan_to_num(samples).any(1)
    blocks.check("selectivity_blocks", np.logical_or(sampled, known), f"lengths in {name}")


def known(parameters: Mapping[str, Parameter]) -> set[str]:
    """Those that the user fixes, or gives a prior."""
    return {name for name, own in parameters.items() if own.fixed or own.prior is not None}


def free_growth(law: Growth, parameters: Mapping[str, Parameter]) -> list[str]:
    return [name for name in law.names if name not in known(parameters)]


def is_known(parameters: Mapping[str, Parameter], prefix: str) -> bool:
    return any(name.startswith(prefix) for name in known(parameters))


def are_counts(samples: Grid | np.ndarray) -> bool:
    """Whether a table holds numbers of animals, and not shares or percentages."""
    return bool(np.nansum(samples, axis=1).max(initial=0) > 2 and not share_rows(samples, samples=True).any())
