"""The TOML run of a search's best fit."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxassess.api.init.write import from_folder
from jaxassess.api.read import Run, is_run_file, run_of
from jaxassess.engine.protocol import has
from jaxassess.errors import InputError
from jaxassess.formats.output import as_json
from jaxassess.formats.sam.folder import is_config
from jaxassess.formats.stored.run_file import VERSION, RunFile, read_run_file, toml_line
from jaxassess.formats.tables.sets import moved
from jaxassess.models.configuration import Configured
from jaxassess.parsing.remarks import remarks
from jaxassess.results.fit import Fit
from jaxassess.results.stored_model import data_record


def _source(fit: Fit, run: Run | None, folder: Path) -> dict[str, Any]:
    """The user's own files, if they give these very data. Otherwise the copy in the search's record."""
    content: dict[str, Any] = {}
    with suppress(InputError, KeyError, TypeError, AttributeError), remarks():
        if run is None:
            return {"data": "search.json"}
        data: Any = Path(run.data.source("catch")).parent if is_config(run.path) else run.path
        if is_run_file(run.path):
            content = read_run_file(run.path).model_dump(exclude_defaults=True)
            home = run.path.resolve().parent
            data = content["data"]
            data = home / data if isinstance(data, str) else moved(data, home.as_posix())
        given = content.pop("settings", {}).get("natural_mortality")
        content |= {"settings": {"natural_mortality": given} if given else {}, "assess": run.assess}
        content["data"] = from_folder(data, folder.resolve())
        again = run_of(RunFile(data=content["data"], settings=content["settings"]), folder / "run.toml")
        if as_json(data_record(again.data)) == as_json(data_record(fit.data)):
            return content
    return content | {"data": "search.json", "settings": {}}


def _settings(fit: Fit) -> dict[str, Any]:
    """Those that the data do not give."""
    model: Any = fit.model
    usual = type(model)(**({"config": False} if has(model, Configured) else {})).completed_from(fit.data)
    given = {name: value for name, value in model.settings().items() if value != usual.settings()[name]}
    return given | (model.whole_configuration(fit.data) if has(model, Configured) else {})


def run_toml(fit: Fit, run: Run | None, folder: Path) -> str:
    content, settings = _source(fit, run, folder), _settings(fit)
    content |= {"parameters": settings.pop("parameters", {}), "model": fit.model.name, "version": VERSION}
    content["settings"] = content.get("settings", {}) | settings
    lines = ["# The best configuration that a search found. Fit it with: jaxassess fit run.toml"]
    lines += [toml_line(name, value) for name, value in content.items() if not isinstance(value, dict)]
    for name, table in content.items():
        if isinstance(table, dict) and table:
            lines += ["", f"[{name}]"]
            for key, value in table.items():
                if isinstance(value, dict) and value:
                    lines += [toml_line((key, inner), own) for inner, own in value.items() if own is not None]
                elif value is not None:
                    lines.append(toml_line(key, value))
    return "\n".join([*lines, ""])
