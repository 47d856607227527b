"""Checks of what a model's methods return. Each refusal names the method, the component and the remedy."""

import math
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.compile.stamps import stamp
from jaxassess.engine.labels import Quantity
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.protocol import Estimable
from jaxassess.engine.terms import Deviance
from jaxassess.engine.types import Data, Named
from jaxassess.errors import InputError, placed


def check_model(model: Estimable, data: Data) -> None:
    """It follows the shapes alone, so it compiles nothing."""
    model = model.specialised(data)
    with placed(type(model).__name__):
        for method in ("declare", "objective"):
            if getattr(type(model), method) is getattr(Estimable, method):
                raise InputError(f"it has no method {method}. Write one, as docs/guides/own-model.md shows.")
        try:
            stamp(_check_methods, model, data)
        except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
            raise InputError(
                f"{_users_line(error)} uses `if`, `float` or NumPy on the parameters or the data, whose "
                "values are not known when it is compiled. Use jax.numpy, with jnp.where in place of `if`, "
                "or make the value a ja.setting."
            ) from None


def _users_line(error: Exception) -> str:
    frames = list(traceback.walk_tb(error.__traceback__))
    own = [one for one in frames if not is_library(one[0].f_globals.get("__name__", ""))]
    frame, line = (own or frames)[-1]
    return f"{frame.f_code.co_name}, at line {line} of {Path(frame.f_code.co_filename).name},"


def _check_methods(model: Estimable, data: Data) -> None:
    prepared = model.prepare(data)
    declared = _by_name("declare", model.declare(prepared), '{"r": ja.Parameter(0.3)}')
    for name, parameter in declared.items():
        if not isinstance(parameter, Parameter) or parameter.start is None:
            raise InputError(
                f"declare gives '{name}' no ja.Parameter with a start. Write ja.Parameter(start)."
            )
    params = {name: jnp.asarray(parameter.start, dtype=float) for name, parameter in declared.items()}
    try:
        terms, derived = model.objective(params, prepared), model.derived(params, prepared)
    except KeyError as error:
        raise InputError(
            f"{_users_line(error)} looks up {error}, which is not there. Check its spelling. The declared "
            f"parameters are: {', '.join(params)}."
        ) from None
    if not _by_name("objective", terms, '{"survey": -log_likelihood.sum()}'):
        raise InputError("objective returns no component. Return at least one.")
    for name, term in terms.items():
        for part in term if isinstance(term, Deviance) else [term]:
            if (part is not None or part is term) and (shape := _shape("objective", name, part)):
                raise InputError(
                    f"objective gives '{name}' the shape {shape}, not one number. Add it up with .sum()."
                )
    values = params | dict(_by_name("derived", derived, '{"biomass": biomass}'))
    shapes = {name: _shape("derived", name, value) for name, value in values.items()}
    for name, labels in _by_name("describe", model.describe(data), '{"ssb": ja.Quantity(...)}').items():
        if name in shapes:
            _check_labels("describe", name, labels, shapes[name])
    if fitted := hasattr(model, "fitted") and model.fitted(params, prepared):
        for name, values in zip(("observed", "predicted", "residual"), fitted[1:], strict=False):
            _check_labels("fitted", name, fitted[0], (math.prod(_shape("fitted", name, values)),))


def _by_name(method: str, returned: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping) or not all(isinstance(name, str) for name in returned):
        raise InputError(f"{method} must return a dict by name, such as {example}.")
    return returned


def _shape(method: str, name: str, value: Any) -> tuple[int, ...]:
    if not eqx.is_array_like(value):
        raise InputError(f"{method} gives '{name}' as {type(value).__name__}. Give a number or a jnp array.")
    return jnp.shape(value)


def _check_labels(method: str, name: str, labels: Any, shape: tuple[int, ...]) -> None:
    remedy = 'Give one dict of labels for each axis, as in ja.Quantity(({"year": range(1990, 2020)},)).'
    axes = labels.axes if isinstance(labels, Quantity) else None
    if not isinstance(axes, tuple | list) or not all(isinstance(axis, Mapping) and axis for axis in axes):
        raise InputError(f"{method} gives '{name}' no ja.Quantity with a tuple of dicts. {remedy}")
    columns = [column for axis in axes for column in axis.values()]
    if not all(hasattr(column, "__len__") for column in columns):
        raise InputError(f"{method} gives '{name}' a single value for an axis's labels. {remedy}")
    if any(isinstance(column, jax.core.Tracer) for column in columns):
        raise InputError(
            f"{method} labels '{name}' with an array of the data, whose values are not known when it is "
            "compiled. Make the labels from a ja.setting and the data's length, as in "
            'range(self.first_year, self.first_year + len(data["catch"])).'
        )
    lengths = [{len(column) for column in axis.values()} for axis in axes]
    given = tuple(max(length) for length in lengths)
    flat = min(len(given), len(shape)) < 2 and math.prod(given) == math.prod(shape)
    if any(len(length) > 1 for length in lengths) or not (given == shape or flat):
        raise InputError(f"{method} gives '{name}' labels of the shape {given}, but it has {shape}. {remedy}")


@jit_unoptimised
def _finite(model: Estimable, data: Data, params: Named) -> tuple[dict[str, Bool[Array, ""]], Any]:
    """Whether each component is finite, and its gradient for each parameter."""
    prepared = model.prepare(data)

    def values(params: Named) -> Named:
        terms = model.objective(params, prepared).items()
        return {name: jnp.asarray(t.total if isinstance(t, Deviance) else t, float) for name, t in terms}

    # One at a time, or a NaN in one component would reach the gradients of all.
    found = values(params)
    slopes = {name: jax.grad(lambda params, name=name: values(params)[name])(params) for name in found}
    return jax.tree.map(lambda leaf: jnp.isfinite(leaf).all(), (found, slopes))


def not_finite(model: Estimable, data: Data, params: Named) -> list[str]:
    """Which components of a failed objective are at fault, in their value or in their gradient."""
    values, slopes = _finite(model, data, params)
    notes = [f"the value of the component '{name}' is not finite." for name in values if not values[name]]
    for name in (name for name in values if values[name]):
        if names := [parameter for parameter, finite in slopes[name].items() if not np.all(finite)]:
            notes.append(
                f"the component '{name}' has a finite value, but its gradient for {', '.join(names)} is not "
                "finite. Look for a root or a logarithm at 0, or a NaN in the unused branch of a jnp.where."
            )
    return notes
