"""What the engine needs of a model: parameters, an objective by component, and derived quantities.

`completed_from`, `check`, `describe`, `specialised`, `reweighted` and `uninformed` get the data as the user
gave them. The others get them as `prepare` returned them, and run under `jit`.
"""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import equinox as eqx
from annotated_types import Ge, Le
from jaxtyping import Array, Float

from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter, as_parameters
from jaxassess.engine.settings import check_names, check_settings, plain_setting, setting, setting_names
from jaxassess.engine.terms import Chain, Deviance, Expansion, Recursion, Scored, Term
from jaxassess.engine.types import Data, Named, Vector, changed
from jaxassess.errors import InputError


def has(model: Any, capability: Any) -> bool:
    """Whether a model or its class writes a protocol's first method, or one in place of a default."""
    default = capability
    if isinstance(capability, type):
        first = next(name for name in vars(capability) if name[0] != "_")
        default = getattr(capability, first)
    kind = model if isinstance(model, type) else type(model)
    written = getattr(kind, default.__name__, default) is not default
    return written and (kind is model or not model.lacks_capability(capability))


class Room(NamedTuple):
    """A model that knows only its structure, and prepared data with places to spare."""

    model: "Estimable"
    data: Data
    shapes: dict[str, tuple[int, ...]]  # of each parameter. The user's elements come first along each axis
    components: dict[str, str]  # the user's names, by that model's. Any that is left out is unused


class SpeedHints(eqx.Module):
    """Optional ways to reach the same fit sooner."""

    # False where the setting `parameters` matters only in setting a fit up, and so not to the solver.
    objective_reads_parameters: ClassVar[bool] = True

    def specialised(self, data: Data) -> Self:
        """The same model, less the general cases that these data (or this batch) never need."""
        return self

    def with_room(self, data: Data) -> Room | None:
        """For a model that is set up in NumPy: the same problem in sizes that its variants share."""
        return None

    def for_declaring(self, data: Data) -> Self:
        """Without the user's `parameters`, where `prepare`, `declare` and `refine` can do without them."""
        return self

    def refine(self, params: Named, data: Data) -> Named:
        """Better starts for some parameters, given the others' starts. The user's own are kept."""
        return {}

    def smoothed_stages(self) -> list[Self]:
        """For an objective with kinks: models with ever sharper curves there, through which a fit starts."""
        return []

    def expand(self, params: Named, data: Data) -> Expansion | tuple[Expansion, ...] | None:
        """A faster way than autodiff to the derivatives of the objective: one for each component.

        They are on the solver's scale, for every parameter in the order declared, fixed or not.
        """
        return None

    def scoring(self, params: Named, data: Data) -> dict[str, Scored] | None:
        """The objective, or a simpler one with an optimum close by, for Gauss-Newton steps.

        Those steps cost little and cope with poor starts. Exact Newton steps then finish the fit.
        """
        return None

    def yearly_recursion(self, data: Data) -> Recursion | None:
        """For a model with `scoring` that runs forwards in time. Its curvature then takes few tangents."""
        return None

    def chain_of_effects(self, data: Data) -> Chain | None:
        """For random effects that run through time. Without it their Hessian is taken as dense."""
        return None

    def chain_hessian(self, params: Named, data: Data) -> tuple[Array, Array] | None:
        """A faster way than autodiff to the Hessian in the effects of a chain with a reach of 1.

        For each step: the block of its own effects, in the order declared, and the block below that.
        """
        return None

    def slow_parameters(self) -> tuple[str, ...]:
        """A few parameters behind much of the work. They are differentiated apart from the rest."""
        return ()

    def lanes(self) -> int:
        """How many fits a CPU core should advance together."""
        return 8


class ErrorStructure(eqx.Module):
    """Optional facts about the observations and their errors."""

    tuned: ClassVar[tuple[str, ...]] = ()  # the settings that `reweighted` changes

    def n_observations(self, data: Data) -> Array | None:
        return None

    def residuals(self, params: Named, data: Data) -> Float[Array, "..."] | None:
        """Residuals whose squares add up to the objective's deviance."""
        return None

    def shares(self, params: Named, data: Data) -> dict[str, dict[str, Deviance]]:
        """For a component that is one deviance over several data sets, the part of each."""
        return {}

    def variances(self, params: Named, data: Data, delta: Named) -> Named:
        """The delta method's variances, completed for quantities concentrated out of the objective."""
        return delta

    def perturbed(self, data: Data) -> tuple[int, Callable[[Vector], Data]] | None:
        """For inputs that are themselves estimates: a count, and the data as a function of so many standard
        normal errors. Standard errors then include them."""
        return None

    def reweighted(self, params: Named, data: Data) -> Self | None:
        """The model with weights that suit this fit better, or None once they settle. It is not traced."""
        return None

    def uninformed(self, data: Data) -> list[str]:
        """Parameters that only the model's assumed forms determine. They get no error. It is not traced."""
        return []


class Estimable(ErrorStructure, SpeedHints):
    """A frozen set of settings with pure methods. Only `declare` and `objective` are required."""

    reads: ClassVar[type] = object  # the kind of data that it fits

    parameters: dict[str, Parameter] = eqx.field(default_factory=dict, converter=as_parameters, kw_only=True)
    solver: Literal["newton", "lbfgs", "marquardt"] = setting("newton")
    covariance: Literal["hessian", "gauss-newton"] = setting("hessian")
    intervals: Literal["student", "normal"] = setting("student")
    max_iterations: Annotated[int, Ge(0), Le(10**6)] = setting(200)
    starts: Annotated[int, Ge(1), Le(10**4)] = setting(1)

    def __check_init__(self) -> None:
        check_settings(self)

    @property
    def n_starts(self) -> int:
        """A model may leave `starts` as None until it has seen its data."""
        return self.starts or 1

    def replace(self, **settings: Any) -> Self:
        check_names(type(self), settings)
        return dataclasses.replace(self, **settings)

    def settings(self) -> dict[str, Any]:
        """Every setting, as plain values from which the model can be built again."""
        plain = {name: getattr(self, name) for name in setting_names(type(self))}
        plain = {
            name: value if name == "parameters" else plain_setting(value) for name, value in plain.items()
        }
        return plain | {"parameters": {name: p.to_plain() for name, p in self.parameters.items()}}

    def lacks_capability(self, capability: Any) -> bool:
        """Whether its settings take away a capability that its class `has`."""
        return False

    def completed_from(self, data: Data) -> Self:
        """The model with any settings that came with these data written in, so that it stands alone."""
        return self

    def check(self, data: Data) -> list[str]:
        """Raise `InputError` on data that cannot be fitted, and return notes on what is left out."""
        if not isinstance(data, self.reads):
            raise InputError(
                f"{type(self).__name__} fits a ja.{self.reads.__name__}, not {type(data).__name__}."
            )
        return []

    def describe(self, data: Data) -> dict[str, Quantity]:
        """The labels of parameters and derived quantities."""
        return {}

    def prepare(self, data: Data) -> Data:
        """Work that depends on the data alone. The pure methods get its result as their `data`."""
        return data

    def declare(self, data: Data) -> dict[str, Parameter]:
        """Each parameter, with a start taken from the data alone."""
        raise NotImplementedError

    def objective(self, params: Named, data: Data) -> dict[str, Term]:
        """The negative log-likelihood by component."""
        raise NotImplementedError

    def derived(self, params: Named, data: Data) -> Named:
        """The quantities to report. One with a parameter's name is reported in its place."""
        return {}


Solved = TypeVar("Solved", bound=Estimable)


def for_programs(model: Solved, starts: int = 1) -> Solved:
    """Without the solver's options that a program takes as data, so that no choice of them compiles again."""
    model = changed(model)
    if is_library(type(model)):  # a user's methods may read them
        object.__setattr__(model, "max_iterations", 0)
        object.__setattr__(model, "starts", starts)
    return model


def with_solver(model: Solved, solver: str | None) -> Solved:
    if not isinstance(model, Estimable):
        raise InputError(f"give a model first, such as ja.SPA(), not {type(model).__name__}.")
    return model if solver is None else model.replace(solver=solver)
