"""What a model may offer beyond a fit. A model has a capability once it writes that group's first method.

`fitted`, `forecast`, `life` and `observe_year` get the data as `prepare` returned them. The others get them
as the user gave them. Those that return arrays from `params` run under `jit`.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxassess.dynamics.life import Life
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Data, Named, Scalar
from jaxassess.errors import NotApplicable
from jaxassess.findings import Concern, Finding


def has(model: object, capability: type) -> bool:
    first = next(name for name, member in vars(capability).items() if name[0] != "_" and callable(member))
    written = inspect.getattr_static(model, first, None) not in (None, vars(capability)[first])
    lacks = None if isinstance(model, type) else getattr(model, "lacks", None)
    return written and not (lacks and lacks(capability))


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


Symptom = Literal["unconverged", "scale", "imprecise", "index", "retrospective", "residuals", "correlated"]


class Predicts(eqx.Module):
    """For residuals, figures of the fit and hindcasts."""

    def fitted(self, params: Named, data: Data) -> tuple[Quantity, *tuple[Array, ...]] | None:
        """The parts of a `Fitted`. Without the last, a residual is observed - predicted."""
        return None

    def forecast(self, params: Named, data: Data) -> tuple[Quantity, *tuple[Array, ...]] | None:
        """As `fitted`, with predictions that reach past each survey's last observation where they can."""
        return self.fitted(params, data)


class Composes(eqx.Module):
    """For the one-step-ahead residuals of proportions, and their figures."""

    def composition_samples(self, params: Named, data: Data) -> dict[str, Proportions]:
        """By fleet. `data` are prepared."""
        return {}


class Simulates(eqx.Module):
    """For the parametric bootstrap, self-tests and cross-tests."""

    def simulate(self, params: Named, data: Data, key: PRNGKeyArray) -> Data:
        """`data` with new observations drawn around the model's predictions."""
        raise NotApplicable(
            f"{type(self).__name__} cannot simulate observations, so replicates are not applicable. "
            "Leave them out."
        )

    def for_refits(self, data: Data) -> Data:
        """The same data, in the shapes that `simulate` and `peel` keep, so that one compilation serves."""
        return data

    def usual_counts(self) -> dict[str, int]:
        """Defaults for an assessment's `replicates`, `jitters` and `points`, where refits are slow."""
        return {}

    def cross_test_settings(self) -> dict[str, Any]:
        """The settings that a cross-test usually changes."""
        return {}


class Resamples(eqx.Module):
    """For the residual bootstrap."""

    def resample(self, params: Named, data: Data, key: PRNGKeyArray) -> Data:
        """As `simulate`, but with errors drawn from the fit's own residuals."""
        raise NotApplicable(f"{type(self).__name__} cannot resample its residuals.")


class Peels(eqx.Module):
    """For retrospective analysis and hindcasts."""

    def peel(self, data: Data, years: int) -> Peel:
        """How to leave out the last `years` of these data, and of replicates of them."""
        raise NotApplicable(f"{type(self).__name__} cannot leave out its last years.")


class LeavesOut(eqx.Module):
    """For refits without each survey."""

    def fleets_of(self, data: Data) -> list[str]:
        """The surveys that can be left out."""
        return []

    def without(self, data: Data, fleet: str) -> Data:
        """The data, in the same shapes, with all of one survey's values missing."""
        raise NotImplementedError


class FreesOldestAge(eqx.Module):
    """For a check on an assumption about F at the oldest age."""

    def unconstrained(self, data: Data) -> Any:
        """The model without its constraint on the oldest age's F."""
        raise NotApplicable("this model has no constraint on the oldest age's F that it could estimate.")


class Sensitivities(eqx.Module):
    """For the influence of each datum, and likelihood profiles."""

    mortality: ClassVar[str] = "natural_mortality"  # the parameter, if it has one, that "M" names

    def inputs(self, data: Data) -> list[Input]:
        """The tables whose influence is reported."""
        return []

    def profiled(self, data: Data) -> list[str | tuple[str, str]] | None:
        """The parameters, or pairs, that are usually profiled. None leaves the choice to the caller."""
        return None


class LifeCycle(eqx.Module):
    """For reference points and projections."""

    def life(self, params: Named, data: Data) -> Life:
        """How the stock grows, dies and is fished."""
        raise NotApplicable(f"{type(self).__name__} does not say how its stock lives on.")


class LifeOfReplicates(eqx.Module):
    """For advice from a bootstrap, where the parameters alone do not give the stock."""

    def for_life(self, data: Data, replicate: Data) -> Data:
        """The real data, with any observations that a replicate's estimates have no meaning without."""
        return data


class HasStates(eqx.Module):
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


class Updates(eqx.Module):
    """For the closed loop, which refits a model as its data grow by a year in fixed shapes."""

    def fitted_until(self, data: Data, year: int) -> Peel:
        """How to fit data that have room for later years, whose observations are still missing."""
        raise NotApplicable(f"{type(self).__name__} cannot be refitted as its data grow.")

    def with_more_years(self, data: Data, years: int) -> Self:
        """The model for `for_refits(data)` with so many more years. Settings that name years run on."""
        return self


class Observes(eqx.Module):
    """For a closed loop whose data are by length, or a dict of tables by year."""

    def observe_year(
        self, params: Named, data: Data, numbers: Float[Array, " kind"], f: Scalar, key: PRNGKeyArray
    ) -> Named:
        """One more year's row of each index and sample, from these first numbers and this F."""
        raise NotApplicable(f"{type(self).__name__} cannot simulate the observations of a year to come.")


class ObservesAges(eqx.Module):
    """For a closed loop with a ja.AgeData. Without it, each survey is proportional to what its data say."""

    def observer(self, params: Named, data: Data, future: Data) -> Callable[[StockYear], dict[str, Expected]]:
        """A pytree that gives what the model expects of each survey, and of the "catch" if that has errors.

        `future` are the model's own years and ages of the data, with more years and a placeholder for each
        value that will be observed.
        """
        raise NotImplementedError


class Remarks(eqx.Module):
    """What a model has to tell its user. These run outside `jit`."""

    def findings(self, estimates: Named, data: Data) -> list[Finding]:
        """What is amiss in a finished fit, beyond the checks that every model gets."""
        return []

    def review(self, estimates: Named, data: Data) -> list[str]:
        """The warnings alone, in words."""
        return [str(one) for one in self.findings(estimates, data) if one.warns]

    def grade_concerns(self, estimates: Named, se: Named, data: Data) -> list[Concern]:
        """What lowers the grade of a converged fit, in words."""
        found = self.findings(estimates, data)
        return [Concern(one.severity, one.reason) for one in found if one.severity != "note"]

    def remedy_for(self, symptom: Symptom, estimates: Named, data: Data, fleet: str | None = None) -> str:
        """A sentence on the setting to try when a check that every model gets finds `symptom`, or nothing."""
        return ""

    def reported_catches(self, estimates: Named, data: Data) -> Float[np.ndarray, " time"] | None:
        """The catch a year at each time of the series `biomass` (or `ssb`, or `abundance`), in its units."""
        found = estimates.get("catch", data.get("catch") if isinstance(data, Mapping) else None)
        return None if found is None else np.asarray(found)

    def recommended_settings(self, data: Data) -> dict[str, tuple[Any, str]]:
        """Settings that `init` writes, each with its reason. "assess.advice.method" is in another table."""
        return {}

    def uninformed(self, data: Data) -> list[str]:
        """Parameters that only the model's assumed forms determine. They are given no error."""
        return []

    def outline(self, data: Data) -> list[str]:
        """What the model assumes that its input does not say, in a line or two."""
        return []

    def annotate(self, data: Data) -> dict[str, dict[tuple[int, ...], str]]:
        """Notes on single elements of quantities, by position."""
        return {}

    def has_likelihood(self) -> bool:
        """Whether the objective, less any priors, is a negative log-likelihood, and so has an AIC."""
        return True

    def explain_failure(self) -> str:
        """The likely cause of an objective that is not finite, and its remedy."""
        return "the objective is not a finite number. Check the data, and any starts or fixed values"
