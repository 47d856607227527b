"""From a TOML study to a `Study` of a simulated stock."""

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxassess.api.fit import fit
from jaxassess.api.read import Run, merged, read_run
from jaxassess.engine.settings import check_names
from jaxassess.errors import InputError, placed
from jaxassess.formats.stored.run_file import read_toml
from jaxassess.formats.stored.study_file import StudyFile
from jaxassess.models.base import Model
from jaxassess.models.cohorts.frame import CohortSettings
from jaxassess.models.registry import model_class
from jaxassess.montecarlo.study import Study
from jaxassess.operating.age_stock import AgeStock
from jaxassess.operating.fitted_stock import FittedStock


def read_study(path: Path) -> Study:
    file = read_toml(path, StudyFile, "docs/guides/own-study.md")
    if (file.run is None) == (file.life_history is None):
        raise InputError(
            f'{path}: give the stock, as either run = "my-stock.toml" or a table [life_history].'
        )
    run = None if file.run is None else read_run(path.parent / file.run)
    with placed(path, unless=[] if run is None else run.data.origin.sources.values()):
        estimators = {}
        for name, settings in (file.estimators or {"default": {}}).items():
            with placed(f"[estimators.{name}]"):
                estimators[name] = _estimator(run, dict(settings))
        stock: Any
        if run is None:
            stock = AgeStock.from_life_history(**file.life_history or {})
        else:
            fitted = fit(run.model(), run.data)
            stock = (AgeStock if isinstance(fitted.model, CohortSettings) else FittedStock).from_fit(fitted)
        more: dict[str, Any] = {
            key: tuple(value) for key in ("measures", "until") if (value := getattr(file, key))
        }
        study = Study(
            file.name or path.stem,
            file.scenarios,
            lambda scenario: stock.replace(
                **{key: value for key, value in scenario.items() if key != "scenario"}
            ),
            estimators,
            file.quantities,
            replicates=file.replicates,
            **more,
        )
        for scenario in study.scenarios:
            study.operating_model(scenario)
        for model in estimators.values():
            model.check(stock.reported)
    return study


def _estimator(run: Run | None, settings: dict[str, Any]) -> Model:
    """The run's model, with these settings over its own. A user's is named as "module:Class"."""
    usual = run.model_name if run else "spa"
    name = str(settings.pop("model", usual))
    inherited: Mapping[str, Any] = run.settings if run and name == usual else {}
    kind = _imported(name) if ":" in name else model_class(name)
    check_names(kind, settings)
    return kind(**merged(inherited, settings))


def _imported(name: str) -> type[Model]:
    module, _, member = name.partition(":")
    try:
        kind = getattr(importlib.import_module(module), member)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"model '{name}' cannot be imported ({error}). Install it, or put its folder on PYTHONPATH."
        ) from None
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise InputError(f"'{name}' is not a subclass of ja.Model. Name one.")
    return kind
