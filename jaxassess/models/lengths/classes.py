"""A length model's own classes, which may be narrower than the data's and reach past them.

The fish of a plus class, such as `60+`, go on growing in classes that the model adds for them. Unless
`classes` reaches past that class, they reach 5% past a fixed L∞, 20% past its start or prior, or else 1.5
times the class's lower edge. A curve with no L∞ is followed for 20 years. `fit.model.classes` holds the
result. Give `classes` yourself where L∞ is traced, or differs within a batch.

A warning names the class, its share of the catch and its mean weight if that weight rests on free growth with
no tags, on a table of weights that ends too soon, or on classes that end too soon.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxassess.data.length import LengthData
from jaxassess.dynamics.growth import Growth
from jaxassess.dynamics.selectivity import Edges
from jaxassess.engine.parameters import Parameter, expected_value, is_concrete
from jaxassess.errors import InputError, placed
from jaxassess.models.lengths.growth import curve_names
from jaxassess.parsing.classes import MOST_CLASSES, as_edges

# How far classes reach for a plus class. The first two multiply l_inf, and the others the class's lower edge.
_IF_FIXED, _IF_ESTIMATED, _IF_UNKNOWN, _FURTHEST = 1.05, 1.2, 1.5, 3.0
_LIFETIME = 20.0  # years in a plus class, for a curve with no asymptote


def class_edges(model: Any, data: LengthData) -> Edges:
    """The data's classes, with more of `class_width` until they span `classes`, or else divided by it."""
    own, classes, width = np.array(data.edges), classes_for(model, data), model.class_width
    if len(classes or ()) > 2:
        if width:
            raise InputError("setting class_width needs a span to divide, as in classes = [70, 170].")
        with placed("setting classes"):
            return as_edges(classes)
    if not len(own) and bool(classes) != bool(width):
        raise InputError(
            "with no length samples, the classes need a span and a width. Set, for example: "
            "classes = [70, 170] and class_width = 2"
        )
    if not classes and not width:
        return own
    low, high = classes or own[[0, -1]]
    widths: Any = [width] * 2 if width else np.diff(own)[[0, -1]]
    if not 0 <= low < high or (high - low) / min(widths) > MOST_CLASSES:
        raise InputError(f"setting classes must rise from 0 or more, over at most {MOST_CLASSES} classes.")
    if not len(own):
        own = np.array([low])
    elif width and low >= own[0] and (high <= own[-1] or data.plus):
        if np.allclose(parts := np.diff(own) / width, parts.round()):
            own = own[0] + width * np.arange(parts.round().sum() + 1)
        elif not classes:
            raise InputError(
                f"setting class_width, {width:g}, does not divide the data's classes. Change it."
            )
    below, above = (
        np.arange(1, 1 + np.ceil(gap / step - 1e-9)) * step
        for gap, step in zip((own[0] - low, high - own[-1]), widths, strict=True)
    )
    return np.concatenate([np.maximum(own[0] - below[::-1], 0), own, own[-1] + above]).round(9)


def classes_for(model: Any, data: LengthData) -> tuple[float, ...] | None:
    """The setting `classes`, reaching as far as the fish of a plus class grow unless it passes that class."""
    given = model.classes
    if not isinstance(data, LengthData) or not data.plus or (given and given[-1] > data.edges[-1] + 1e-9):
        return given
    ends = data.edges[-2:]
    reach = min(_longest(model.law, model.parameters, ends[0]), _FURTHEST * ends[0])
    if reach <= ends[1]:
        return given
    if len(given or ()) <= 2:
        return (given or data.edges)[0], round(reach, 6)
    step = given[-1] - given[-2]
    return *given, *(given[-1] + step * np.arange(1, 1 + np.ceil((reach - given[-1]) / step))).tolist()


def _longest(law: Growth, parameters: Mapping[str, Parameter], lower: float) -> float:
    names = ["l_inf"] if "l_inf" in law.names else curve_names(law)
    values: Any = {name: expected_value(parameters.get(name)) for name in names}
    if any(value is None for value in values.values()) or not is_concrete(values):
        return _IF_UNKNOWN * lower
    margin = _IF_FIXED if all(parameters[name].fixed for name in names) else _IF_ESTIMATED
    if "l_inf" in values:
        return margin * float(values["l_inf"])
    lengths = np.linspace(lower, _FURTHEST * lower, 201)
    with jax.core.eval_context():
        curve = Growth(curve=law.curve, spread="constant", lengths=law.lengths)
        rates = np.maximum(np.asarray(curve.increment(values, lengths)), 1e-12)
    return margin * float(lengths[np.cumsum((lengths[1] - lower) / rates) < _LIFETIME].max(initial=lower))


def check_classes(edges: Edges, data: LengthData) -> None:
    own = np.array(data.edges)
    for edge in own[~np.isclose(own[:, None], edges[None]).any(1)][:1]:
        raise InputError(
            f"setting classes must hold the samples' own edges over {own[0]:g}-{own[-1]:g}, and lacks "
            f"{edge:g}. Add it, or give only [from, to] to reach past them."
        )
