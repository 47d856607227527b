"""From a path to data, and to the model that the file asks for."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxassess.data.age import AgeData
from jaxassess.data.length import LengthData
from jaxassess.data.mistakes import likely_data_errors
from jaxassess.engine.settings import setting_names
from jaxassess.engine.types import Data
from jaxassess.errors import AssessmentWarning, InputError, Location, placed
from jaxassess.formats.detect import read_input
from jaxassess.formats.lengths.files import describes_lengths, read_lengths
from jaxassess.formats.lowestoft.stock import data_beside
from jaxassess.formats.sam.folder import has_usual_name, is_config, likeliest_configs
from jaxassess.formats.stored.record import VERSIONS, read_record
from jaxassess.formats.stored.run_file import RunFile, read_run_file, stand_ins
from jaxassess.formats.tables.csv_tables import read_tables
from jaxassess.formats.text import files_in, head, located, read_text
from jaxassess.models.base import Model
from jaxassess.models.registry import MODELS, build_model, model_class
from jaxassess.parsing.remarks import remarks
from jaxassess.results.stored_model import load_data


@dataclass(frozen=True)
class Run:
    """Data, with any model and settings that came with them."""

    path: Path
    data: Data
    named_model: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    assess: dict[str, Any] = field(default_factory=dict)  # the options of `assess`, unchecked
    assumed: tuple[str, ...] = ()  # in reading the data

    @property
    def model_name(self) -> str:
        return self.named_model or usual_model(self.data)

    def changed(self, name: str | None, settings: Mapping[str, Any]) -> "Run":
        """With another model or other settings, which may include natural_mortality, assess and stock."""
        own, data, settings = dict(self.settings), self.data, dict(settings)
        settled = [f"{self.path}: {key} = " for key in settings]  # any stand-ins for these
        data = data.without_notes(*settled, *(_unused_config(data) if name else ()))
        from_reader = name != self.model_name and name in MODELS and not is_run_file(self.path)
        if from_reader and model_class(str(name)).reproduces == data.origin.format:
            own = {}  # it reads the file's settings whole
        if name not in (None, self.model_name) and name in MODELS and own:
            carried = set(setting_names(model_class(name))) - set(setting_names(Model))
            note = f"{self.path}: {name} does without the settings {', '.join(sorted(set(own) - carried))}."
            data = data.noted(note) if set(own) - carried else data
            own = {key: value for key, value in own.items() if key in carried}
        if "natural_mortality" in settings:
            data = data.replace(natural_mortality=settings.pop("natural_mortality"))
        if not isinstance(assess := settings.pop("assess", {}), Mapping):
            raise InputError(f"assess cannot be {assess!r}. Set one of its options, as in: assess.peels=3")
        if "stock" in settings:
            assess = merged(assess, {"stock": settings.pop("stock")})
        return Run(
            self.path, data, name or self.named_model, merged(own, settings), merged(self.assess, assess)
        )

    def model(self) -> Model:
        return build_model(self.model_name, self.settings)


def usual_model(data: Data) -> str:
    if isinstance(data, LengthData):
        return "tag-growth" if data.periods is None else "integrated" if data.catch is None else "casa"
    return "spa" if isinstance(data, AgeData) else "backcalc"


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key. A parameter's fixed value takes the place of its start."""
    whole = {k: v for k, v in base.items() if k != "start" or isinstance(changes.get("fixed", False), bool)}
    for key, value in changes.items():
        tables = isinstance(value, Mapping) and isinstance(whole.get(key), Mapping) and key != "prior"
        whole[key] = merged(whole[key], value) if tables else value
    return whole


def read_run(location: Location) -> Run:
    path = Path(location)
    if (found := located(Path(), str(location))) is None:
        raise InputError(f"{path}: no such file or folder. Check the path.")
    with remarks() as made:
        run = _read_toml(found) if is_run_file(found) else _read_data(found)
    if run.settings or run.named_model:
        with placed(found):
            run.model()
    notes = [
        *made.cautions,
        *likely_data_errors(run.data),
        *([] if run.named_model else _unused_config(run.data)),
    ]
    notes += _unused_runs(found)
    return replace(run, data=run.data.noted(*notes), assumed=tuple(made.assumed))


def _unused_runs(folder: Path) -> list[str]:
    """Whoever has edited a run.toml, and then gives its folder, expects the edits to count."""
    return [
        f"{file} is not used, as its folder was given. To use its model and settings, give that file."
        for file in (files_in(folder) if folder.is_dir() else ())
        if is_run_file(file) and any(re.match(r"\s*(data\s*[=.]|\[+data\b)", text) for text in head(file))
    ]


def _unused_config(data: Data) -> list[str]:
    files = likeliest_configs(data.origin.beside or {})
    plain = len(files) == 1 and has_usual_name(files[0])
    return [
        f"{file} holds the settings of SAM's state-space model, which SPA does not use. To fit that model, "
        f"give --model statespace{'' if plain else ' and the setting config'}."
        for file in files[:1]
    ]


def is_run_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not path.is_dir()


def _read_data(path: Path) -> Run:
    if path.suffix.lower() == ".json" and path.stem in VERSIONS:  # the data that a result holds
        record = read_record(path)[1]
        if "data" not in (record := record.get("fit", record)):
            raise InputError(f"{path} holds no data. Give the record of a fit, or the data themselves.")
        return Run(path, load_data(record))
    if path.is_file() and is_config(path):
        return Run(path, read_input(data_beside(path)).data, "statespace", {"config": str(path)})
    data, settings = read_input(path)
    return Run(path, data, "spa" if settings else None, settings)


def _reader(model: str | None, tables: Mapping[str, Any], path: Path) -> Callable[..., Data]:
    """For the kind of data that the model fits or, without one, that the tables describe."""
    if model == "backcalc" or (model is None and "growth" in tables):
        from jaxassess.formats.lengths.dated_files import read_dated

        return read_dated
    by_length = model_class(model).reads is LengthData if model in MODELS else describes_lengths(tables, path)
    return read_lengths if by_length else read_tables


def _read_toml(path: Path) -> Run:
    run = run_of(read_run_file(path), path)
    return replace(run, data=run.data.noted(*stand_ins(read_text(path), path)))


def run_of(file: RunFile, path: Path) -> Run:
    """The run that `file` describes, with its paths from the folder of `path`."""
    if isinstance(file.data, dict):
        inner = Run(path, _reader(file.model, file.data, path)(file.data, path))
    elif (target := located(path.parent, file.data)) and not is_run_file(target):
        inner = _read_data(target)
    else:
        raise InputError(
            f"{path}, key 'data': {path.parent / file.data} is not a data file or folder. Give its path "
            "from this file's folder."
        )
    own = file.settings | {
        key: table for key in ("parameters", "assess", "stock") if (table := getattr(file, key))
    }
    if isinstance(folders := file.assess.get("earlier"), str | list):
        folders = [folders] if isinstance(folders, str) else folders
        own["assess"] = file.assess | {
            "earlier": [str(path.parent / one) if isinstance(one, str) else one for one in folders]
        }
    if isinstance(config := own.get("config"), str) and "\n" not in config:
        own["config"] = str(located(path.parent, config) or path.parent / config)
    with placed(path):
        return replace(inner.changed(file.model, own), path=path)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, AssessmentWarning, stacklevel=3)


def read(path: Location) -> Data:
    """The data in a folder, a file or a TOML run. The format is detected.

    It returns an `AgeData`, a `LengthData` or a `DatedData`, in the units of the files at `path`. Whatever is
    assumed or left out is given as a warning.
    """
    run = read_run(path)
    data = run.data.without_notes(*_unused_config(run.data), *_unused_runs(run.path))
    warn(data.origin.notes)
    if run.settings or run.model_name != usual_model(run.data):
        warn([f"{path} also holds settings, which ja.read leaves out. ja.fit(path) uses them."])
    return data
