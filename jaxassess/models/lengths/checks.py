"""What every length model refuses in its growth, tags and indices, and what it leaves out."""

from collections.abc import Collection, Mapping

import numpy as np

from jaxassess.data.length import CONTENTS, LengthData, periods_of
from jaxassess.engine.parameters import Parameter
from jaxassess.errors import InputError, unknown
from jaxassess.models.lengths.growth import ClassGrowth


def check_growth(growth: ClassGrowth, parameters: Mapping[str, Parameter], data: LengthData) -> list[str]:
    law, source = growth.law, data.source("tags")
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
    """The tables that are `fitted` can have `weights`. Any that are not `read` either are named."""
    for name in weights:
        if name not in data.among(fitted):
            raise unknown("component in weights:", name, data.among(fitted))
    idle = [name for name in data.among(CONTENTS) if name not in (*fitted, *read)]
    return [f"{model} does not use {', '.join(idle)}."] if idle else []


def check_indices(data: LengthData, names: Collection[str]) -> list[str]:
    notes = []
    for name in names:
        source, values = data.source(name), np.asarray(getattr(data, name).value)
        if not (values > 0).any():
            raise InputError(f"{source}: {name} has no positive value in the years fitted. Leave it out.")
        if name != "effort" and (values == 0).any():
            notes.append(
                f"{source}: {name} is zero in {periods_of(data).names(values == 0)}, which is left out. "
                "Write NA if it was not observed, or a small positive value if it was."
            )
    return notes
