"""What a model may offer beyond a fit. It `has` a capability once it writes that protocol's first method.

`fitted`, `life` and `observe_year` get the data as `prepare` returned them. The others get them
as the user gave them. Those that return arrays from `params` run under `jit`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

import equinox as eqx
from jaxtyping import Array, Float, PRNGKeyArray

from jaxassess.dynamics.life import Life
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Data, Named, Scalar
from jaxassess.errors import NotApplicable
from jaxassess.findings import Finding
from jaxassess.models.records import Expected, Fitted, Input, Peel, Proportions, StockYear


class Predicts(Protocol):
    """For residuals, figures of the fit and hindcasts."""

    def fitted(self, params: Named, data: Data) -> tuple[Quantity, *tuple[Array, ...]] | None:
        """The parts of a `Fitted`. Without the last, a residual is observed - predicted."""
        return None


class Composes(Protocol):
    """For the one-step-ahead residuals of proportions, and their figures."""

    def composition_samples(self, params: Named, data: Data) -> dict[str, Proportions]:
        """By fleet. `data` are prepared."""
        return {}


class Simulates(Protocol):
    """For the parametric bootstrap, self-tests and cross-tests."""

    def simulate(self, params: Named, data: Data, key: PRNGKeyArray) -> Data:
        """`data` with new observations drawn around the model's predictions."""
        raise NotApplicable(
            f"{type(self).__name__} cannot simulate observations, so replicates are not applicable. "
            "Leave them out."
        )


class Resamples(Protocol):
    """For the residual bootstrap."""

    def resample(self, params: Named, data: Data, key: PRNGKeyArray) -> Data:
        """As `simulate`, but with errors drawn from the fit's own residuals."""
        raise NotApplicable(f"{type(self).__name__} cannot resample its residuals.")


class Peels(Protocol):
    """For retrospective analysis and hindcasts."""

    def peel(self, data: Data, years: int) -> Peel:
        """How to leave out the last `years` of these data, and of replicates of them."""
        raise NotApplicable(f"{type(self).__name__} cannot leave out its last years.")


class LeavesOut(Protocol):
    """For refits without each survey."""

    def fleets_of(self, data: Data) -> list[str]:
        """The surveys that can be left out."""
        return []

    def without(self, data: Data, fleet: str) -> Data:
        """The data, in the same shapes, with all of one survey's values missing."""
        raise NotApplicable(f"{type(self).__name__} cannot leave out a survey.")


class FreesOldestAge(Protocol):
    """For a check on an assumption about F at the oldest age."""

    def unconstrained(self, data: Data) -> Any:
        """The model without its constraint on the oldest age's F."""
        raise NotApplicable("this model has no constraint on the oldest age's F that it could estimate.")


class ListsInputs(Protocol):
    """For the influence of each datum."""

    def inputs(self, data: Data) -> list[Input]:
        """The tables whose influence is reported."""
        return []


class LifeCycle(Protocol):
    """For reference points and projections."""

    def life(self, params: Named, data: Data) -> Life:
        """How the stock grows, dies and is fished."""
        raise NotApplicable(f"{type(self).__name__} does not say how its stock lives on.")


class HasStates(Protocol):
    """For a model whose random effects follow a process through time."""

    def with_new_states(self, params: Named, data: Data, key: PRNGKeyArray) -> Named:
        """`params`, with the states drawn again from the process."""
        raise NotApplicable(f"{type(self).__name__} has no states to draw again.")

    def one_step_ahead(self, params: Named, data: Data) -> Fitted | None:
        """As `fitted`, with each observation's residual given only those before it. `data` are prepared."""
        return None

    def process_residuals(self, params: Named, data: Data) -> dict[str, tuple[Quantity, Array]]:
        """The steps of each process, scaled to be independent with an sd of 1. `data` are prepared."""
        return {}


class Updates(Protocol):
    """For the closed loop, which refits a model as its data grow by a year in fixed shapes."""

    def fitted_until(self, data: Data, year: int) -> Peel:
        """How to fit data that have room for later years, whose observations are still missing."""
        raise NotApplicable(f"{type(self).__name__} cannot be refitted as its data grow.")


class Observes(Protocol):
    """For a closed loop whose data are by length, or a dict of tables by year."""

    def observe_year(
        self, params: Named, data: Data, numbers: Float[Array, " kind"], f: Scalar, key: PRNGKeyArray
    ) -> Named:
        """One more year's row of each index and sample, from these first numbers and this F."""
        raise NotApplicable(f"{type(self).__name__} cannot simulate the observations of a year to come.")


class ObservesAges(Protocol):
    """For a closed loop with a ja.AgeData. Without it, each survey is proportional to what its data say."""

    def future_observer(
        self, params: Named, data: Data, future: Data
    ) -> Callable[[StockYear], dict[str, Expected]]:
        """A pytree that gives what the model expects of each survey, and of the "catch" if that has errors.

        `future` are the model's own years and ages of the data, with more years and a placeholder for each
        value that will be observed.
        """
        raise NotApplicable(f"{type(self).__name__} does not say what its surveys would count.")


class Reviews(Protocol):
    """For the model's own part in the warnings and the grade. It runs outside `jit`."""

    def findings(self, estimates: Named, data: Data) -> list[Finding]:
        """What is amiss in a finished fit, beyond the checks that every model gets.

        `estimates` holds the parameters and the derived quantities as NumPy arrays, so `if` works here.
        """
        return []


class _All(
    Predicts,
    Composes,
    Simulates,
    Resamples,
    Peels,
    LeavesOut,
    FreesOldestAge,
    ListsInputs,
    LifeCycle,
    HasStates,
    Updates,
    Observes,
    ObservesAges,
    Reviews,
    Protocol,
):
    pass


if TYPE_CHECKING:
    Defaults = _All
else:  # an Equinox module cannot inherit from a protocol, so it is given their methods
    Defaults = type(eqx.Module)(
        "Defaults",
        (eqx.Module,),
        {name: getattr(_All, name) for name in dir(_All) if name[0] != "_"} | {"__module__": __name__},
    )
