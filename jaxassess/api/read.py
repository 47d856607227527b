"""From a path to data, and to the model that the file asks for."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from jaxassess.data.age import AgeData
from jaxassess.engine.model import Model
from jaxassess.engine.parameters import as_parameters
from jaxassess.engine.settings import check_names
from jaxassess.errors import AssessmentWarning, InputError, unknown
from jaxassess.formats.lowestoft import read_lowestoft
from jaxassess.formats.run_file import read_run_file
from jaxassess.models.spa.model import SPA

MODELS: dict[str, type[Model]] = {model.name: model for model in (SPA,)}
Location = str | PathLike[str]


@dataclass(frozen=True)
class Run:
    """Data, with any model and settings that came with them."""

    path: Path
    data: AgeData
    model_name: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)

    def model(self, name: str | None = None, settings: Mapping[str, Any] | None = None) -> Model:
        """The file's model, with `name` and `settings` taking the place of its own."""
        return build_model(name or self.model_name or "spa", merged(self.settings, settings or {}))


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key. A parameter's fixed value takes the place of its start."""
    whole = {k: v for k, v in base.items() if k != "start" or isinstance(changes.get("fixed", False), bool)}
    for key, value in changes.items():
        tables = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping) and key != "prior"
        whole[key] = merged(whole[key], value) if tables else value
    return whole


def build_model(name: str, settings: Mapping[str, Any]) -> Model:
    if name not in MODELS:
        raise unknown("model", name, MODELS)
    check_names(MODELS[name], settings)
    return MODELS[name](**{**settings, "parameters": as_parameters(settings.get("parameters", {}))})


def read_run(location: Location) -> Run:
    path = Path(location)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    if path.is_dir() or path.suffix.lower() != ".toml":
        return Run(path, read_lowestoft(path))
    file = read_run_file(path)
    target = path.parent / file.data
    if not target.exists() or target.suffix.lower() == ".toml":
        raise InputError(
            f"{path}, key 'data': {target} is not a data file or folder. Give its path from this file's folder."
        )
    own = {**file.settings, **({"parameters": file.parameters} if file.parameters else {})}
    inner = read_run(target)
    run = replace(
        inner, path=path, model_name=file.model or inner.model_name, settings=merged(inner.settings, own)
    )
    try:
        run.model()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return run


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, AssessmentWarning, stacklevel=3)


def read(path: Location) -> AgeData:
    """The data in a folder, a file or a TOML run. The format is detected."""
    run = read_run(path)
    left_out = [f"{path} also holds settings, which ja.read leaves out. ja.fit(path) uses them."]
    warn([*run.data.origin.notes, *(left_out if run.settings else [])])
    return run.data
