"""Survey values, moved between the data's tables and the design's series."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.data.survey import Survey
from jaxassess.models.spa.design import Design
from jaxassess.models.spa.series import Rows


def _overlap(design: Design, survey: Survey) -> tuple[slice, slice]:
    """The years that the design and a survey share, as positions in each."""
    both = range(max(design.years.start, survey.years.start), min(design.years.stop, survey.years.stop))
    return positions(both, design.years), positions(both, survey.years)


def observations(design: Design, surveys: tuple[Survey, ...], xp: Any = jnp) -> tuple[Rows, Rows]:
    """Each series' index and weights, for one data set or a batch. A sum is missing if any part of it is."""
    indices, weights = [], []
    for place in dict.fromkeys(series.survey for series in design.series):
        survey, own = surveys[place], [series for series in design.series if series.survey == place]
        here, there = _overlap(design, survey)
        pad = [(0, 0)] * (survey.index.ndim - 1) + [(here.start, len(design.years) - here.stop)]
        index = xp.swapaxes(survey.index[..., there, :], -1, -2)
        index = xp.pad(xp.where(index >= 0, index, np.nan), pad, constant_values=np.nan)
        weight = xp.ones_like(index)
        if survey.weights is not None:
            weight = xp.pad(xp.swapaxes(survey.weights[..., there, :], -1, -2), pad)
        # Only a survey's last series can sum columns. It takes the weight of the first of them.
        first, last = own[0].columns, own[-1].columns
        indices.append(index[..., first.start : last.start, :])
        indices.append(index[..., last.start : last.stop, :].sum(-2, keepdims=True))
        weights.append(weight[..., first.start : last.start + 1, :])
    index, weight = xp.concatenate(indices, -2), xp.concatenate(weights, -2)
    return index, weight * xp.broadcast_to(design.weights, weight.shape)


def rescaled(design: Design, data: AgeData, factors: Rows) -> AgeData:
    """The data, with each survey value multiplied by its series' factor for that year."""
    surveys = list(data.surveys)
    for place in {series.survey for series in design.series}:
        survey = surveys[place]
        here, there = _overlap(design, survey)
        own = [(row, series) for row, series in enumerate(design.series) if series.survey == place]
        rows, columns = np.array([(row, column) for row, series in own for column in series.columns]).T
        cells = jnp.ones_like(survey.index).at[there, columns[0] : columns[-1] + 1]
        surveys[place] = survey.replace(index=survey.index * cells.set(factors[rows, here].T))
    return data.replace(surveys=surveys)
