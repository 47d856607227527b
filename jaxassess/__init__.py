"""Fisheries stock assessment in JAX. Importing this package switches JAX to float64."""

import ast
import importlib
import os
import sys
from pathlib import Path
from typing import Any

from jaxassess import _loaded  # noqa: F401
from jaxassess._flags import set_flags as _set_flags
from jaxassess._version import __version__ as __version__

_set_flags()
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# Public names load on first use, so that `jaxassess --help` does not wait for JAX.
_HOMES = {
    name.name: line.module
    for line in ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8")).body
    if isinstance(line, ast.ImportFrom)
    for name in line.names
    if not name.name.startswith("_")
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxassess' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
