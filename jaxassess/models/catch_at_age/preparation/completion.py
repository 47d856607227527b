"""The settings that come with the data: an ASAP file's own, or defaults that depend on the observations."""

import json
from collections.abc import Mapping
from typing import Any, TypeVar

import jax
import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.engine.arrays import is_concrete
from jaxassess.errors import InputError
from jaxassess.models.ages.batches import differing, first_replicate
from jaxassess.models.catch_at_age.preparation.design import catch_parts
from jaxassess.models.catch_at_age.preparation.readings import parts_of
from jaxassess.models.catch_at_age.settings import Settings

Model = TypeVar("Model", bound=Settings)
_ON_STEPS_OVER_GAPS = {"weight": 1.0, "cv": 1.0}


def _from_file(model: Settings, data: AgeData) -> dict[str, Any]:
    if model.config is False or data.origin.settings == "":
        return {}
    if data.origin.settings is None:
        raise differing("their ASAP settings")
    found = json.loads(data.origin.settings)
    if "fault" in found:
        raise InputError(f"{found['fault']} To do without the file's settings, set config=false.")
    return found


def _from_observations(data: AgeData) -> dict[str, Any]:
    """Mean F covers the middle half of the catch. A survey's fullest age anchors its selectivity."""
    if not is_concrete(data):
        raise InputError(
            "some defaults depend on the observations, which are not known under jit or vmap. Use the model "
            "of a fit: fit.model."
        )
    data = jax.tree.map(first_replicate, data)
    weight = 1.0 if data.catch_weight is None else data.catch_weight
    caught = np.nansum(data.catch * weight, 0)
    quartiles = np.searchsorted(np.cumsum(caught), caught.sum() * np.array([0.25, 0.75]))
    fullest = {
        one.name: one.ages[int(np.where(one.index > 0, one.index, 0.0).sum(0).argmax())]
        for one in data.surveys
        if one.ages and not one.pooled
    }
    # Nothing else would tell the F of a year with no catch data.
    gaps = {
        name: {"step_penalty": _ON_STEPS_OVER_GAPS}
        for (name, of), part in zip(catch_parts(data), parts_of(data), strict=True)
        if of is None and (np.diff(1 * np.isnan(part.numbers).all(1)) < 0).any()
    }
    return {"fbar_ages": [data.ages[at] for at in quartiles], "fullest_ages": fullest, "observations": gaps}


def completed(model: Model, data: AgeData) -> Model:
    """The result stands alone: it reads no file, so a stored fit opens whole."""
    if not isinstance(data, AgeData):
        raise InputError("CatchAtAge needs catches at age, from ja.read or ja.AgeData.")
    if isinstance(model.config, Mapping):
        return model
    config = _from_file(model, data) or _from_observations(data)
    return model.replace(config=config | {"first_year": data.years[0]})
