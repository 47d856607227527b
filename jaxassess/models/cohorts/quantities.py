"""What is reported of a stock whose numbers and F are known."""

from operator import attrgetter

import jax.numpy as jnp
from jaxtyping import Array

from jaxassess.data.age import AgeData, weight_in_ssb
from jaxassess.data.select import positions
from jaxassess.dynamics.catch import IMPOSSIBLE_F, ratio
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.models.cohorts.frame import Frame
from jaxassess.models.cohorts.history import ByYear, Grid, History, next_year
from jaxassess.models.records import Input


def stock_quantities(frame: Frame, data: AgeData, history: History, recruits: Array) -> Named:
    """From the frame's own years and ages of the data. The `recruits` are those after the last catch."""
    numbers = history.numbers
    # An F that stands for an impossible catch is reported as missing, with a warning.
    f = jnp.where(history.f < IMPOSSIBLE_F * 0.999, history.f, jnp.nan)
    reported = {
        "numbers": jnp.vstack(
            [numbers, next_year(history, data.natural_mortality, recruits, frame.plus_group)]
        ),
        "fishing_mortality": f,
        "fbar": f[:, positions(frame.fbar_ages, frame.ages)].mean(1),
        "recruitment": numbers[:, 0],
    }
    if data.stock_weight is not None:
        reported["biomass"] = total(numbers, data.stock_weight)
    if has_ssb(data):
        reported["ssb"] = total(numbers, spawners_per_fish(frame, data, history.f))
    return reported


def stock_labels(frame: Frame) -> dict[str, Quantity]:
    years, ages = {"year": frame.years}, {"age": frame.ages}
    return {
        **dict.fromkeys(("ssb", "biomass", "recruitment", "fbar"), Quantity((years,))),
        "numbers": Quantity(({"year": frame.years_and_next}, ages)),
        "fishing_mortality": Quantity((years, ages)),
    }


def stock_inputs(data: AgeData) -> list[Input]:
    labels = Quantity(({"year": data.years}, {"age": data.ages}))
    return [Input(name, labels, attrgetter(name)) for name in ("catch", "natural_mortality")]


def survey_inputs(data: AgeData, places: list[int]) -> list[Input]:
    def of_survey(place: int) -> Input:
        survey = data.surveys[place]
        ages = [None] if survey.pooled or survey.ages is None else survey.ages
        labels = Quantity(({"fleet": [survey.name]}, {"year": survey.years}, {"age": ages}))
        return Input("survey", labels, lambda tree: tree.surveys[place].index)

    return list(map(of_survey, places))


def mature_weight(data: AgeData) -> Grid:
    """Weight times maturity. Fish that do not spawn need no weight."""
    weight = weight_in_ssb(data)
    assert weight is not None and data.maturity is not None
    return jnp.where((data.maturity == 0) & jnp.isnan(weight), 0.0, weight) * data.maturity


def spawners_per_fish(frame: Frame, data: AgeData, f: Grid) -> Grid:
    """The spawning biomass that one fish on 1 January gives."""
    weight, before = mature_weight(data), (data.f_before_spawning, data.m_before_spawning)
    share_f, share_m = before if frame.spawning_time is None else (frame.spawning_time,) * 2
    survival = jnp.exp(-jnp.nan_to_num(share_f) * f - jnp.nan_to_num(share_m) * data.natural_mortality)
    return jnp.where(jnp.isfinite(weight + share_f + share_m), jnp.nan_to_num(weight) * survival, jnp.nan)


def mean_recruitment(frame: Frame, recruits: ByYear) -> Array:
    """What stands in for recruits that nothing has seen."""
    return geometric_mean(recruits[positions(frame.recruitment_years, frame.years)])


def geometric_mean(values: ByYear) -> Array:
    """Of those that are not zero."""
    return jnp.exp(ratio(jnp.log(jnp.where(values == 0, 1.0, values)).sum(), (values != 0).sum()))


def has_ssb(data: AgeData) -> bool:
    return data.maturity is not None and (data.stock_weight is not None or data.spawning_weight is not None)


def total(numbers: Grid, weight: Grid) -> Array:
    """A sum over ages. A missing weight makes its own year missing, and leaks into no other's gradient."""
    unknown = (jnp.isnan(weight) & (numbers != 0)).any(-1)
    return jnp.where(unknown, jnp.nan, (numbers * jnp.nan_to_num(weight)).sum(-1))
