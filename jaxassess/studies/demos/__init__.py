"""A simulated stock for each model, as the files that a user would bring. Each module has a `demo()`."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np


class Demo(NamedTuple):
    files: Mapping[str, str]  # their text by name, run.toml among them
    truth: dict[str, np.ndarray]  # by the names of the fit's quantities
    replicates: int  # of the bootstrap


def class_names(edges: Sequence[float] | np.ndarray) -> list[str]:
    return [f"{low:g}-{high:g}" for low, high in pairwise(edges)]


def cod_biology(age: np.ndarray) -> dict[str, Any]:
    """That of every demo by age, with weights in kg."""
    weight = np.round(12 * (1 - np.exp(-0.25 * (age + 0.5))) ** 3, 3)
    maturity = np.round(1 / (1 + np.exp(-1.8 * (age - 3.2))), 3)
    return {"stock_weight": weight, "catch_weight": weight, "maturity": maturity}
