"""A true mean F and its estimate must be over the same ages."""

from typing import Any

import numpy as np

from jaxassess.engine.types import Data, Named
from jaxassess.models.base import Model
from jaxassess.models.cohorts.frame import CohortSettings


def fbar_ages(model: Model, data: Data) -> range | None:
    """With any default worked out."""
    if isinstance(model, CohortSettings):
        return model.frame(data).fbar_ages
    span = getattr(model.completed_from(data), "fbar_ages", None)
    return span and range(span[0], span[-1] + 1)


def true_fbar_ages(stock: Any) -> range | None:
    """Those of an operating model that has them, or that is a fit."""
    if isinstance(model := getattr(stock, "model", None), Model) and hasattr(stock, "reported"):
        return fbar_ages(model, stock.reported)
    return getattr(stock, "fbar_ages", None)


def truth_for(model: Model, stock: Any, example: Data, truth: Named) -> Named:
    """With the true mean F over the estimator's own ages."""
    if not {"fbar", "fishing_mortality"} <= set(truth) or not (true := true_fbar_ages(stock)):
        return truth
    if (own := fbar_ages(model, example)) in (None, true):
        return truth
    labels = stock.true_labels().get("fishing_mortality") if hasattr(stock, "true_labels") else None
    ages = labels.axes[1]["age"] if labels else example.ages
    chosen = np.clip(np.array(own) - ages[0], 0, np.shape(truth["fishing_mortality"])[-1] - 1)
    return truth | {"fbar": np.asarray(truth["fishing_mortality"])[..., chosen].mean(-1)}
