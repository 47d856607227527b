"""The package's models, by the names that files and the command line use."""

import pkgutil
from collections.abc import Mapping
from typing import Any

from jaxassess.engine.settings import setting_names
from jaxassess.errors import check_known, unknown
from jaxassess.models.base import Model

# By their public names, so that only the one in use is imported.
MODELS = {
    "spa": "SPA",
    "vpa": "VPA",
    "statespace": "StateSpace",
    "catch-at-age": "CatchAtAge",
    "casa": "CASA",
    "integrated": "Integrated",
    "backcalc": "BackCalculation",
    "tag-growth": "TagGrowth",
}


def model_class(name: str) -> type[Model]:
    check_known("model", [name], MODELS)
    return pkgutil.resolve_name(f"jaxassess:{MODELS[name]}")


def build_model(name: str, settings: Mapping[str, Any]) -> Model:
    known = setting_names(model_class(name))
    for key in (key for key in settings if key not in known):
        raise unknown("setting", key, [*known, "natural_mortality"])
    return model_class(name)(**settings)
