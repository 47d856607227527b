"""How one parameter is started, bounded, fixed or given a prior."""

import difflib
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike

from jaxassess.engine.arrays import is_concrete as is_concrete
from jaxassess.errors import InputError, placed, unknown


def as_numbers(value: Any) -> Any:
    if value is None or not is_concrete(value):
        return value
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or np.isnan(array).any():
        raise InputError(f"{value!r} is not a number or a list of numbers.")
    return array.astype(float)


def _require_positive(what: str, value: Any) -> None:
    if is_concrete(value) and not np.all((value > 0) & np.isfinite(value)):
        raise InputError(f"{what} must be positive and finite, not {value}.")


class Normal(eqx.Module):
    """A prior that adds ((x - mean) / sd)^2 / 2 to the objective."""

    mean: ArrayLike = eqx.field(converter=as_numbers)
    sd: ArrayLike = eqx.field(converter=as_numbers)

    def __check_init__(self) -> None:
        _require_positive("a prior's sd", self.sd)


class LogNormal(eqx.Module):
    """A prior that adds (log(x / median) / sd)^2 / 2 to the objective."""

    median: ArrayLike = eqx.field(converter=as_numbers)
    sd: ArrayLike = eqx.field(converter=as_numbers)

    def __check_init__(self) -> None:
        _require_positive("a prior's median", self.median)
        _require_positive("a prior's sd", self.sd)


_PRIORS: dict[str, tuple[type[Normal | LogNormal], str]] = {
    "normal": (Normal, "mean"),
    "lognormal": (LogNormal, "median"),
}
SETTABLE = ("start", "lower", "upper", "fixed", "prior", "random")


class Parameter(eqx.Module):
    """A parameter, on its natural scale. Values are numbers or arrays of the parameter's shape.

    A model declares each of its parameters with one, and a user overrides any part with another.
    `fixed` is a value, or True to hold the parameter at its start. The solver works on the logarithm,
    unless the model gives a typical size as `scale`: then it works on value / scale, which can be
    negative or rest on a bound at zero. `spread` is how far other starts stray on that scale (0.5).

    A `random` effect is integrated out by the Laplace approximation. It is any real number, with no bounds,
    and the model's objective (or its prior) gives its density.
    """

    start: Any
    lower: Any
    upper: Any
    fixed: bool | None = eqx.field(static=True)
    prior: Normal | LogNormal | None
    scale: Any
    spread: Any
    random: bool | None = eqx.field(static=True)

    def __init__(
        self,
        start: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        fixed: Any = None,
        prior: Normal | LogNormal | Mapping[str, Any] | None = None,
        scale: Any = None,
        spread: Any = None,
        random: bool | None = None,
    ) -> None:
        if not isinstance(random, bool | None):
            raise InputError(f"random cannot be {random!r}. Give true or false.")
        if fixed is not None and not isinstance(fixed, bool):
            if start is not None:
                raise InputError("both a start and a fixed value are given. Keep one.")
            start, fixed = fixed, True
        self.start, self.lower, self.upper, self.scale = map(as_numbers, (start, lower, upper, scale))
        self.fixed, self.spread, self.random = fixed, as_numbers(spread), random
        self.prior = prior if isinstance(prior, Normal | LogNormal | None) else _prior_from(prior)

    def to_plain(self) -> dict[str, Any]:
        """The user's settings as JSON or TOML would hold them."""
        plain = {key: getattr(self, key) for key in SETTABLE if getattr(self, key) is not None}
        plain = {key: v if key == "prior" else np.asarray(v).tolist() for key, v in plain.items()}
        for name, (kind, centre) in _PRIORS.items():
            if isinstance(self.prior, kind):
                values = {key: np.asarray(getattr(self.prior, key)).tolist() for key in (centre, "sd")}
                plain["prior"] = {"distribution": name, **values}
        return plain


def centre_of(prior: Normal | LogNormal) -> Any:
    return prior.median if isinstance(prior, LogNormal) else prior.mean


def expected_value(parameter: Parameter | None) -> Any:
    """What a user has said of its size: its start, or else its prior's centre, or None."""
    if parameter is None or parameter.start is not None or parameter.prior is None:
        return parameter and parameter.start
    return centre_of(parameter.prior)


def _prior_from(plain: Any) -> Normal | LogNormal:
    if not isinstance(plain, Mapping):
        raise InputError('write a prior as {distribution = "lognormal", median = 1000, sd = 0.5}.')
    if str(plain.get("distribution")) not in _PRIORS:
        raise unknown("prior distribution", plain.get("distribution"), _PRIORS)
    kind, centre = _PRIORS[plain["distribution"]]
    if set(plain) != {"distribution", centre, "sd"}:
        raise InputError(f"a {plain['distribution']} prior takes exactly '{centre}' and 'sd'.")
    return kind(plain[centre], plain["sd"])


def as_parameters(settings: Any, path: str = "") -> dict[str, Parameter]:
    """Users' overrides by name. Nested tables, as TOML gives them, become 'survivors.age_3'."""
    if isinstance(settings, Parameter) and path:
        return {path: settings}
    place = f"parameters.{path}".rstrip(".")
    if not isinstance(settings, Mapping):
        if "." in path and difflib.get_close_matches(key := path.rpartition(".")[2], SETTABLE):
            raise InputError(f"{place}: {unknown('key', key, SETTABLE)}")
        raise InputError(f"{place}: expected a table with any of {', '.join(SETTABLE)}, not {settings!r}.")
    own = {key: value for key, value in settings.items() if path and key in SETTABLE}
    with placed(place):
        found = {path: Parameter(**own)} if own else {}
    for key, value in settings.items():
        if key not in own:
            found |= as_parameters(value, f"{path}.{key}".lstrip("."))
    return found
