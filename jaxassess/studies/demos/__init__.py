"""A simulated stock for each model, as the files that a user would bring. Each module has a `demo()`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Demo(NamedTuple):
    files: Mapping[str, str]  # their text by name, run.toml among them
    truth: dict[str, np.ndarray]  # by the names of the fit's quantities
    replicates: int  # of the bootstrap
