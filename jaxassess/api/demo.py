"""The demo's input files, which are also a template for a user's own."""

from pathlib import Path

import numpy as np

from jaxassess.errors import InputError
from jaxassess.formats.lowestoft import as_lowestoft
from jaxassess.formats.output import check_writable, write_files
from jaxassess.operating.example import example_stock

_RUN = """\
# Run this with: jaxassess fit run.toml
version = 1
data = "."             # a folder of Lowestoft files or an index file, relative to this file
model = "spa"

[settings]
errors = "lognormal"   # or "gamma"
plus_group = true      # the last age holds all older fish
fbar_ages = [4, 6]     # the ages of the reported mean F
# years = [2005, 2024]
# fleets = ["Spring survey"]

# Any parameter can be started, bounded, fixed or given a prior.
# [parameters.survivors.age_2]
# prior = { distribution = "lognormal", median = 60000, sd = 0.5 }
"""


def write_demo_input(folder: Path, overwrite: bool) -> tuple[Path, dict[str, np.ndarray]]:
    """The path of the run, and the truth behind its data. Files that the user has edited are kept."""
    check_writable(folder)
    data, truth = example_stock()
    files = {**as_lowestoft(data, "Simulated stock"), "run.toml": _RUN}
    for name, text in files.items():
        if not overwrite and (folder / name).exists() and (folder / name).read_bytes() != text.encode():
            raise InputError(
                f"{folder / name} has been changed. Choose another folder with --out, or add --overwrite."
            )
    write_files(folder, files)
    return folder / "run.toml", truth
