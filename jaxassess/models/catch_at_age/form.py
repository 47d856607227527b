"""What is known before compiling, and the arrays that the equations read."""

from dataclasses import dataclass
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.data.age import Grid
from jaxassess.engine.types import Scalar

ByYear = Float[Array, " year"]
BySeries = Float[Array, "year series"]
Cells = Float[Array, "year series age"]
ByBlock = Float[Array, "block place"]  # a place is an age, or one of a curve's four parameters
CORRELATED = {"iid": (), "ar1": ("age",), "ar1_a": ("age",), "ar1_y": ("year",), "2dar1": ("year", "age")}


class Field(NamedTuple):
    """Gaussian effects on years and ages. They are constant along an axis that they do not vary by."""

    name: str
    by_year: bool = True
    by_age: bool = True
    correlations: tuple[str, ...] = ()  # of "year" and "age"

    @classmethod
    def of(cls, name: str, structure: str) -> "Field":
        """An AR(1) along one axis alone is constant along the other."""
        axes = CORRELATED[structure]
        return cls(name, axes != ("age",), axes != ("year",), axes)


@dataclass(frozen=True)
class Form:
    """The series are the fleets' catches, then any discards, and then the surveys."""

    wham: bool
    fleets: int
    fleet_of: tuple[int, ...]  # each series of catch or discards
    families: tuple[str, ...]  # of each series' proportions
    has_ssb: bool
    has_biomass: bool
    has_catch_weight: bool
    fbar_weighting: str
    catchability_steps: bool
    unfished: str  # the name of that parameter
    random_numbers: str
    recruitment: str
    first_numbers: str
    mean_mortality: str
    numbers_fields: tuple[Field, ...]
    selectivity_fields: tuple[Field, ...]
    mortality_fields: tuple[Field, ...]

    @property
    def catches(self) -> int:
        return len(self.fleet_of)

    @property
    def owners(self) -> Float[np.ndarray, "series fleet_or_survey"]:
        """1 where a series has that fleet's or survey's selectivity."""
        count = self.fleets + len(self.families) - self.catches
        return np.eye(count)[[*self.fleet_of, *range(self.fleets, count)]]

    @property
    def declared_fields(self) -> tuple[Field, ...]:
        """Those whose effects are parameters themselves. The numbers' follow from the states."""
        return self.selectivity_fields + self.mortality_fields

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.numbers_fields + self.declared_fields


class Penalty(NamedTuple):
    """Its weight is ASAP's lambda, and 0 where the parameter is not estimated."""

    weight: Float[Array, "..."]
    sd: Float[Array, "..."]
    centre: Float[Array, "..."]


class Selectivity(NamedTuple):
    fixed: ByBlock  # 0 where a parameter serves
    key: Float[Array, "block place parameter"]  # 1 where it does
    upper: ByBlock
    by_age: Bool[Array, " block"]
    rises: Bool[Array, " block"]
    falls: Bool[Array, " block"]
    rescaled: Bool[Array, " block"]
    members: Float[Array, "year fleet_or_survey block"]
    effects: tuple[Float[Array, "column block place"], ...]  # the places that each field moves
    ridge: Float[Array, "3 parameter"]  # on a curve's parameters: its strength, an offset and the start

    def unselected(self, ages: int) -> Bool[Array, "block age"]:
        return self.by_age[:, None] & (self.fixed + self.key.sum(2) == 0)[:, :ages]


class Closures(NamedTuple):
    """For the years in which a fleet's catch is 0. A count of years that has no end is large."""

    closed: Bool[Array, "year fleet"]
    since: Float[Array, "year fleet"]  # the last year with fishing
    until: Float[Array, "year fleet"]  # the next
    next_row: Int[Array, "year fleet"]
    fished_before: Bool[Array, "year fleet"]


class Observations(NamedTuple):
    total: BySeries  # 1 where it is not fitted
    has_total: Bool[Array, "year series"]
    sd: BySeries
    weight: Float[Array, " series"]
    shares: Cells
    counted: Bool[Array, "year series age"]  # among the shares
    size: BySeries  # 0 where there is no sample
    count_constant: BySeries  # the multinomial's

    # What a unit of each predicted cell adds to the total, and to the shares.
    to_total: Cells
    to_share: Cells

    def caught(self, form: Form) -> Bool[Array, "year fleet"]:
        return (self.has_total & (self.total > 0)) @ form.owners[:, : form.fleets] > 0


class CatchAtAgeTables(eqx.Module):
    form: Form = eqx.field(static=True)
    active: Bool[Array, " year"]  # up to the last catch. Later years add nothing to the objective
    ageing: Float[Array, "age age"]  # from each row's age to each column's
    fbar: Float[Array, " age"]  # 1 within mean F

    m: Grid
    stock_weight: Grid
    catch_weight: Float[Array, "year catch age"]
    fecundity: Grid
    f_before_spawning: Grid
    m_before_spawning: Grid
    unknown_weights: Bool[Array, "2 year"]  # in the biomass, and in SSB

    selectivity: Selectivity
    portion: Float[Array, "year catch age"]  # of a fleet's K s: landed, or discarded and dead
    f_moves: Bool[Array, "year fleet"]
    closures: Closures

    q_moves: Bool[Array, "year survey"]
    survey_weight: Float[Array, "year survey age"]  # 1 for a survey in numbers
    survey_time: Float[Array, "year survey age"]
    survey_is_mean: Bool[Array, " survey"]
    pooling: Float[Array, "survey age age"] | None  # for plus groups younger than the stock's

    observed: Observations
    penalties: dict[str, Penalty]
    constants: Scalar  # ASAP's flag
    centred_on_equilibrium: Bool[Array, ""]
    largest_f: Scalar
    process_bias: Scalar  # 1 to correct it
    observation_bias: Scalar
