"""Fisheries stock assessment in JAX. Importing this package switches JAX to float64."""

import importlib
import os
import sys
from typing import Any

from jaxassess._version import __version__ as __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# The whole public interface. Names load on first use, so that `jaxassess --help` does not wait for JAX.
_PUBLIC = {
    "api.assess": ("Assessment", "run_assessment"),
    "api.assess_parts": (
        *("bootstrap", "compare", "cross_test", "free_oldest", "hindcast", "influence"),
        *("jitter", "leave_out", "profile", "residuals", "retrospective", "self_test"),
    ),
    "api.advice": ("figures", "project", "reference_points"),
    "assess.section": ("Section",),
    "api.sample": ("sample",),
    "data.dated": ("DatedData",),
    "models.backcalc.model": ("BackCalculation",),
    "models.integrated.model": ("Integrated",),
    "api.batch": ("Fits", "fit_batch", "simulate"),
    "api.fit": ("Fit", "fit"),
    "api.load": ("load",),
    "api.read": ("read",),
    "api.study": ("StudyResult", "replay", "run_study"),
    "montecarlo.study": ("Estimator", "Exhibit", "Outcome", "Study"),
    "operating.age_stock": ("AgeStock",),
    "data.age": ("AgeData",),
    "data.length": ("LengthData",),
    "dynamics.growth": ("Growth",),
    "models.casa.model": ("CASA",),
    "data.survey": ("Survey",),
    "engine.labels": ("Quantity",),
    "engine.model": ("Deviance", "Model"),
    "engine.parameters": ("LogNormal", "Normal", "Parameter"),
    "engine.replicates": ("stack",),
    "engine.settings": ("setting",),
    "engine.solution": ("Solution", "Status"),
    "engine.solve": ("solve",),
    "errors": ("AssessmentWarning", "InputError"),
    "models.spa.model": ("SPA",),
    "models.tag_growth": ("TagGrowth",),
    "models.vpa": ("VPA",),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxassess' has no attribute '{name}'")
    return getattr(importlib.import_module(f"jaxassess.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
