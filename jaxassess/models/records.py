"""What the methods of a model return, or are given."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Data
from jaxassess.errors import spans


class Fitted(NamedTuple):
    """Observations (NaN where not fitted), their predictions, and residuals with an sd of about 1."""

    labels: Quantity
    observed: Float[Array, "..."]
    predicted: Float[Array, "..."]
    residual: Float[Array, "..."]


class Proportions(NamedTuple):
    """Samples of ages or lengths, and the distribution that the model gives them.

    Counts with a `size` alone are multinomial, and with a `concentration` too they are Dirichlet-multinomial.
    With no `size` they are Dirichlet. A model with another density gives its own `normal` residuals.
    """

    labels: Quantity
    observed: Float[Array, "sample kind"]
    expected: Float[Array, "sample kind"]
    counted: Bool[Array, "sample kind"]
    effective_size: Float[Array, " sample"]  # of a multinomial sample with the same variance
    size: Float[Array, " sample"] | None
    concentration: Float[Array, " sample"] | None = None
    normal: Float[Array, "sample kind"] | None = None


class Peel(NamedTuple):
    """The model, and a function of a batch of data, that together fit the years up to `last_year` alone.

    The arrays that `cut` gets and returns have the replicates on their first axis, so the years come second.
    A peel that keeps the model and the shapes needs no compilation. To do so it may mask its data, or
    move them later by `shift` years, which are then taken off every label.
    """

    model: Any  # a ja.Model
    cut: Callable[[Data], Data]
    last_year: int
    shift: int = 0
    ahead: Callable[[Data], Data] | None = None  # as `cut`, but keeping the later catches for a forecast


class Input(NamedTuple):
    """One table of the data. `pick` takes its values, in the order of `labels`, from a tree like the data."""

    kind: str
    labels: Quantity
    pick: Callable[[Data], Float[Array, "..."]]


class StockYear(NamedTuple):
    """A true stock in a year to come."""

    row: Int[Array, ""]  # among the years
    numbers: Float[Array, " age"]
    fishing: Float[Array, " age"]
    m: Float[Array, " age"]
    key: PRNGKeyArray


class Expected(NamedTuple):
    """Of one fleet in one year. Each value is the sum over some `columns` of the fleet's table."""

    columns: tuple[range, ...]
    value: Float[Array, " cell"]  # the median, unless it `is_mean`
    sd: Float[Array, " cell"]  # of its logarithm
    error: Float[Array, " cell"] | None = None  # of the logarithm, where the model draws its own
    is_mean: bool = False
    counts: str = ""  # from `counting`


def counting(units: str, cells: Sequence[range], time: float | None) -> str:
    """In words, what a survey counts in cells of these ages. A `time` of None is the year's mean."""
    what = {"ssb": "SSB", "fishable": "fishable biomass", "component": "a part of the SSB"}.get(units, units)
    ages = [spans(cell[0] for cell in cells if len(cell) == 1)]
    ages += [f"{spans(cell)} together" for cell in cells if len(cell) > 1]
    when = "over the year" if time is None else f"at {time:.2g} of the year"
    return f"{what} at ages {' and '.join(filter(None, ages))}, {'at spawning' if 'SSB' in what else when}"


Symptom = Literal["unconverged", "scale", "imprecise", "index", "retrospective", "residuals", "correlated"]
