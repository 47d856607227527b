"""The protocol that every model follows."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import equinox as eqx
import numpy as np
from annotated_types import Ge, Le
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxassess.engine.curvature import Curvature
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, as_parameters
from jaxassess.engine.settings import check_names, check_settings, setting, setting_names
from jaxassess.engine.types import Data, Named, Scalar, Vector
from jaxassess.errors import InputError


class Deviance(NamedTuple):
    """A sum of squares, or a deviance, whose scale is unknown and is concentrated out.

    `total` must not depend on the data's units. Standard errors use `dispersion`, or total / n.
    """

    total: Scalar
    n: Scalar
    dispersion: Scalar | None = None


Term = Scalar | Deviance


class Scored(NamedTuple):
    """A term, and values whose Jacobian J gives its expected curvature as J'J.

    For a sum of squares these are the residuals.
    """

    term: Term
    standardised: Float[Array, "..."]


class Fitted(NamedTuple):
    """Observations (NaN where not fitted), their predictions, and residuals with an sd of about 1."""

    labels: Quantity
    observed: Float[Array, "..."]
    predicted: Float[Array, "..."]
    residual: Float[Array, "..."]


class Expansion(NamedTuple):
    """A term of the objective, with the derivatives of its value (of a deviance's total)."""

    term: Term
    gradient: Vector
    hessian: Curvature


class NotApplicable(InputError):
    """The model lacks a capability, or these data give it nothing to work on."""


class Peel(NamedTuple):
    """The model, and a function of a batch of data, that together fit the years up to `last_year` alone.

    A peel that keeps the model and the shapes needs no compilation. To do so it may mask its data, or
    move them later by `shift` years, which are then taken off every label.
    """

    model: "Model"
    cut: Callable[[Data], Data]
    last_year: int
    shift: int = 0
    ahead: Callable[[Data], Data] | None = None  # as `cut`, but keeping the later catches for a forecast


class Input(NamedTuple):
    """One table of the data. `pick` takes its values, in the order of `labels`, from a tree like the data."""

    kind: str
    labels: Quantity
    pick: Callable[[Data], Float[Array, "..."]]


class Model(eqx.Module):
    """A frozen set of settings with pure methods. Only `declare` and `objective` are required."""

    name: ClassVar[str] = "custom"
    reads: ClassVar[type] = object  # the kind of data that it fits
    mortality: ClassVar[str] = "natural_mortality"  # the parameter, if it has one, that "M" names
    tuned: ClassVar[tuple[str, ...]] = ()  # the settings that `retuned` changes

    parameters: dict[str, Parameter] = eqx.field(default_factory=dict, converter=as_parameters, kw_only=True)
    solver: Literal["newton", "lbfgs", "marquardt"] = setting("newton")
    covariance: Literal["hessian", "gauss-newton"] = setting("hessian")
    max_iterations: Annotated[int, Ge(0), Le(10**6)] = setting(200)
    starts: Annotated[int, Ge(1), Le(10**4)] = setting(1)

    def __check_init__(self) -> None:
        check_settings(self)

    def replace(self, **settings: Any) -> Self:
        check_names(type(self), settings)
        return dataclasses.replace(self, **settings)

    def settings(self) -> dict[str, Any]:
        """Every setting, as plain values from which the model can be built again."""
        plain = {name: getattr(self, name) for name in setting_names(type(self))}
        plain = {name: value.tolist() if eqx.is_array(value) else value for name, value in plain.items()}
        return plain | {"parameters": {name: p.to_plain() for name, p in self.parameters.items()}}

    def told(self, name: str, labels: Quantity) -> Bool[np.ndarray, " element"]:
        """The elements of a parameter that stand though no observation sees them: fixed, or given a prior."""
        told = {key for key, given in self.parameters.items() if given.fixed or given.prior is not None}
        return np.array([bool({name, element} & told) for element in labels.element_names(name)], dtype=bool)

    def declare(self, data: Data) -> dict[str, Parameter]:
        """Each parameter, with a start taken from the data alone."""
        raise NotImplementedError

    def objective(self, params: Named, data: Data) -> dict[str, Term]:
        """The negative log-likelihood by component."""
        raise NotImplementedError

    def derived(self, params: Named, data: Data) -> Named:
        """The quantities to report. One with a parameter's name is reported in its place."""
        return {}

    def simulate(self, params: Named, data: Data, key: PRNGKeyArray) -> Data:
        """`data` with new observations drawn around the model's predictions."""
        raise NotApplicable(
            f"{type(self).__name__} cannot simulate observations, so replicates are not applicable. "
            "Leave them out."
        )

    # Optional capabilities. Those before `prepare` run outside `jit`.

    def describe(self, data: Data) -> dict[str, Quantity]:
        """The labels of parameters and derived quantities."""
        return {}

    def check(self, data: Data) -> list[str]:
        """Raise `InputError` on data that cannot be fitted, and return notes on what is left out."""
        if not isinstance(data, self.reads):
            raise InputError(
                f"{type(self).__name__} fits a ja.{self.reads.__name__}, not {type(data).__name__}."
            )
        return []

    def review(self, estimates: Named, data: Data) -> list[str]:
        """Warnings about a finished fit."""
        return []

    def uninformed(self, data: Data) -> list[str]:
        """Parameters that only the model's assumed forms determine. They are given no error."""
        return []

    def retuned(self, params: Named, data: Data) -> Self | None:
        """The model with weights that suit this fit better, to be fitted again. None once they settle."""
        return None

    def outline(self, data: Data) -> list[str]:
        """What the model assumes that its input does not say, in a line or two."""
        return []

    def annotate(self, data: Data) -> dict[str, dict[tuple[int, ...], str]]:
        """Notes on single elements of quantities, by position."""
        return {}

    def explain_failure(self) -> str:
        """The likely cause of an objective that is not finite, and its remedy."""
        return "the objective is not a finite number. Check the data, and any starts or fixed values"

    def tailor(self, data: Data) -> Self:
        """The same model, told which of its general cases these data (or this batch) never need."""
        return self

    def prepare(self, data: Data) -> Data:
        """Work that depends on the data alone. The pure methods get its result as their `data`."""
        return data

    def refine(self, params: Named, data: Data) -> Named:
        """Better starts for some parameters, given the others' starts. The user's own are kept."""
        return {}

    def n_observations(self, data: Data) -> Array | None:
        return None

    def residuals(self, params: Named, data: Data) -> Float[Array, "..."] | None:
        """Residuals whose squares add up to the objective's deviance."""
        return None

    def fitted(self, params: Named, data: Data) -> tuple[Quantity, *tuple[Array, ...]] | None:
        """The parts of a `Fitted`. Without the last, a residual is observed - predicted."""
        return None

    def variances(self, params: Named, data: Data, delta: Named) -> Named:
        """The delta method's variances, completed for quantities concentrated out of the objective."""
        return delta

    def perturbed(self, data: Data) -> tuple[int, Callable[[Vector], Data]] | None:
        """For inputs that are themselves estimates: a count, and the data as a function of so many standard
        normal errors. Standard errors then include them."""
        return None

    def expand(self, params: Named, data: Data) -> Expansion | None:
        """A faster way than autodiff to the derivatives of an objective of one component.

        They are on the solver's scale, for every parameter in the order declared, fixed or not.
        """
        return None

    def scoring(self, params: Named, data: Data) -> dict[str, Scored] | None:
        """The objective, or a simpler one with an optimum close by, for Gauss-Newton steps.

        Those steps cost little and cope with poor starts. Exact Newton steps then finish the fit.
        """
        return None

    def costly(self) -> tuple[str, ...]:
        """A few parameters behind much of the work. They are differentiated apart from the rest."""
        return ()

    def lanes(self) -> int:
        """How many fits a CPU core should advance together."""
        return 8

    # Capabilities for diagnostics. Only `forecast`, `shares`, `resample` and the last two run under `jit`.

    def for_refits(self, data: Data) -> Data:
        """The same data, in the shapes that `simulate` and `peel` keep, so that one compilation serves."""
        return data

    def fleets_of(self, data: Data) -> list[str]:
        """The surveys that can be left out."""
        return []

    def without(self, data: Data, fleet: str) -> Data:
        """The data, in the same shapes, with all of one survey's values missing."""
        raise NotImplementedError

    def peel(self, data: Data, years: int) -> Peel:
        """How to leave out the last `years` of these data, and of replicates of them."""
        raise NotApplicable(f"{type(self).__name__} cannot leave out its last years.")

    def forecast(self, params: Named, data: Data) -> tuple[Quantity, *tuple[Array, ...]] | None:
        """As `fitted`, with predictions that reach past each survey's last observation where they can."""
        return self.fitted(params, data)

    def shares(self, params: Named, data: Data) -> dict[str, dict[str, Deviance]]:
        """For a component that is one deviance over several data sets, the part of each."""
        return {}

    def resample(self, params: Named, data: Data, key: PRNGKeyArray) -> Data:
        """As `simulate`, but with errors drawn from the fit's own residuals."""
        raise NotApplicable(f"{type(self).__name__} cannot resample its residuals.")

    def inputs(self, data: Data) -> list[Input]:
        """The tables whose influence is reported."""
        return []

    def profiled(self, data: Data) -> list[str | tuple[str, str]] | None:
        """The parameters, or pairs, that are usually profiled. None leaves the choice to the caller."""
        return None

    def rival(self) -> dict[str, Any]:
        """The settings that a cross-test usually changes."""
        return {}

    def unconstrained(self, data: Data) -> "Model":
        """The model without its constraint on the oldest age's F."""
        raise NotApplicable("this model has no constraint on the oldest age's F that it could estimate.")

    def life(self, params: Named, data: Data) -> Any:
        """The stock's `dynamics.life.Life`, for reference points and projections, from prepared data."""
        raise NotApplicable(f"{type(self).__name__} does not say how its stock lives on.")

    def for_life(self, data: Data, replicate: Data) -> Data:
        """The real data, with any observations that a replicate's estimates have no meaning without."""
        return data


def with_solver(model: Model, solver: str | None) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"give a model first, such as ja.SPA(), not {type(model).__name__}.")
    return model if solver is None else model.replace(solver=solver)
