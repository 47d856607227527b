"""SAM's own files around a folder of data, and which of them is the configuration."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from jaxassess.errors import InputError
from jaxassess.formats.stored.folder import records_in
from jaxassess.formats.text import files_in, head, read_text
from jaxassess.parsing.remarks import remarks

WEIGHTS = re.compile(r"weight-(\d+)\.dat", re.I)
_USUAL = re.compile(r"(.*[-_. ])?(sam|model)?[-_]?(model|conf|config|configuration)\.cfg", re.I)
_ENTRY = re.compile(r"\s*\$(m(in|ax)Age|key[A-Z]|fbarRange|corFlag|obsCorStruct)")


def _name(path: str) -> str:
    return PureWindowsPath(path).name  # it takes either slash


def is_config(file: Path) -> bool:
    if ".cfg" in file.name.lower():
        return True
    return file.suffix.lower() in (".txt", ".dat", ".conf", "") and any(map(_ENTRY.match, head(file)))


def _config_folders(folder: Path) -> list[Path]:
    """As conf/ within the data's folder, or beside one that is named as data/ is."""
    found = []
    for parent in (folder, *[folder.parent] * ("data" in folder.name.lower())):
        with suppress(OSError):
            found += [own for own in sorted(parent.iterdir()) if "conf" in own.name.lower() and own.is_dir()]
    return [own for own in found if not (own.name.startswith(".") or records_in(own))]


def sam_files(folder: Path) -> dict[str, str]:
    """The text of each, by path. Only the state-space model reads these, so a fault must stop no other."""
    folder, texts = folder.resolve(), {}
    files = [file for file in files_in(folder) if WEIGHTS.fullmatch(file.name) or is_config(file)]
    for other in _config_folders(folder):
        with suppress(InputError):
            files += filter(is_config, files_in(other))
    if folder.name.lower() == "data":
        with suppress(InputError):
            files += [file for file in files_in(folder.parent) if ".cfg" in file.name.lower()]
    for file in files:
        texts[str(file)] = ""
        with suppress(InputError), remarks():
            texts[str(file)] = read_text(file)
    return texts


def configs_among(files: Mapping[str, str]) -> list[str]:
    return [path for path in files if ".cfg" in _name(path).lower() or _has_entries(files[path])]


def _has_entries(text: str) -> bool:
    return any(map(_ENTRY.match, text.split("\n")))


def has_usual_name(path: str) -> bool:
    return bool(_USUAL.fullmatch(_name(path)))


def likeliest_configs(files: Mapping[str, str]) -> list[str]:
    """The nearest model.cfg; or else the files with a usual name; or else all that have SAM's entries."""
    named = [path for path in files if _name(path).lower() == "model.cfg"][:1]
    usual = [path for path in files if has_usual_name(path) and files[path]]
    return named or usual or [path for path in files if _has_entries(files[path])]


def chosen_config(files: Mapping[str, str]) -> str | None:
    return likely[0] if len(likely := likeliest_configs(files)) == 1 else None
