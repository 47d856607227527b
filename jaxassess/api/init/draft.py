"""The content of a new run: a model that takes the data, with stand-ins for whatever they do not say."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.api import advice
from jaxassess.api.read import Run, read_run, run_of
from jaxassess.data.age import AgeData
from jaxassess.data.dated import DatedData
from jaxassess.data.length import AMOUNTS, BY_CLASS, INDICES, LengthData
from jaxassess.data.mistakes import likely_data_errors
from jaxassess.engine.protocol import has
from jaxassess.errors import InputError
from jaxassess.formats.detect import named, tables_in
from jaxassess.formats.lengths.guesses import class_keys, pooling, tag_keys
from jaxassess.formats.sam.folder import likeliest_configs
from jaxassess.formats.stored.run_file import STAND_IN, RunFile
from jaxassess.formats.tables.files import FILE_KEYS, loaded
from jaxassess.formats.tables.sets import TableSet, moved
from jaxassess.models.configuration import Configured
from jaxassess.models.registry import MODELS, model_class
from jaxassess.parsing.remarks import remarks

Key = tuple[str | int, ...]
_WEIGHT = ("data", "length_weight")
# What a model may refuse to do without. A stand-in is added when its refusal names the key.
_STAND_INS: dict[Key, tuple[Any, str]] = {
    _WEIGHT: ([1e-5, 3.0], "a and b of weight = a length^b, in the units of the landings"),
    ("settings", "terminal_f"): (0.5, "F in the last year, as a number or a list by age"),
}
_GROWTH = ("l_inf", "k", "growth_cv", "growth_sd")
_CLASSES = 30  # about so many, where no sample gives them


@dataclass
class Draft:
    """A run as TOML would give it, with absolute paths."""

    content: dict[str, Any]
    comments: dict[Key, str] = field(default_factory=dict)
    run: Run | None = None
    notes: list[str] = field(default_factory=list)
    problem: str = ""  # why it does not fit yet

    def put(self, key: Key, value: Any, comment: str) -> None:
        table = self.content
        for part in key[:-1]:
            table = table[part] if isinstance(part, int) else table.setdefault(part, {})  # type: ignore[index]
        table[str(key[-1])], self.comments[key] = value, comment

    def stand_in(self, key: Key, value: Any, meaning: str) -> None:
        self.put(key, value, f"{STAND_IN}: {meaning}")

    def read(self, path: Path) -> Run:
        with remarks() as made:
            run = run_of(RunFile(**copy.deepcopy(self.content)), path)
        self.run = replace(run, data=run.data.noted(*made.cautions, *likely_data_errors(run.data)))
        return self.run


def best_draft(path: Path, model: str | None) -> Draft:
    """The first that its model takes or, failing all, one with its `problem`."""
    reads = model_class(model).reads if model else None
    with remarks() as made:
        found = tables_in(path, by_length=reads in (LengthData, DatedData)) if path.exists() else None
    tried = []
    for draft in _drafts(path, found, model):
        _complete(draft, path)
        tried.append(draft)
        if not draft.problem:
            break
    first = tried[0]
    if draft.problem:  # a draft with a place for what the first refusal asks for is the more useful
        wanted = [
            one
            for one in tried
            if "landings" in first.problem and ("data", "landings", "file") in one.comments
        ]
        draft = (wanted or tried)[0]
    elif draft.content["model"] != first.content["model"]:
        draft.notes.append(
            f"the run is for {draft.content['model']}, as {first.content['model']} refuses: {first.problem}"
        )
    read = draft.run.data.origin.notes if draft.run else ()
    draft.notes = list(
        dict.fromkeys([*(n for n in made.cautions if "jaxassess init" not in n), *read, *draft.notes])
    )
    return draft


def _models(reads: type, *likeliest: str) -> Iterator[str]:
    names = dict.fromkeys(name for name in (*likeliest, *MODELS) if name in MODELS)
    return (name for name in names if model_class(name).reads is reads)


def _drafts(path: Path, found: TableSet | None, model: str | None) -> Iterator[Draft]:
    if found and (found.by_length or model == "tag-growth"):
        yield from _by_length(path, found, model)
        return
    data: Any = str(named(path).absolute())
    if found:
        data, lacks_m, configured = _absolute(found, path), "natural_mortality" not in found.tables, False
    else:
        given = read_run(path)
        lacks_m = bool(np.isnan(np.asarray(given.data.natural_mortality)).all())
        configured = given.named_model is None and bool(likeliest_configs(given.data.origin.beside or {}))
    for name in (
        [model] if model else _models(AgeData, "statespace" if configured else "spa", "spa", "statespace")
    ):
        draft = Draft({"model": name, "data": copy.deepcopy(data)})
        if lacks_m:
            draft.stand_in(
                ("data" if found else "settings", "natural_mortality"), 0.2, "M a year, or a list by age"
            )
        for number, survey in enumerate(data.get("surveys", ()) if found else ()):
            meaning = 'a fraction of the year, [start, end] or "mean"'
            draft.stand_in(("data", "surveys", number, "timing"), survey["timing"], meaning)
        yield draft


def _absolute(found: TableSet, path: Path) -> dict[str, Any]:
    return moved(found.tables, named(path).absolute().parent.as_posix())


def _by_length(path: Path, found: TableSet, model: str | None) -> Iterator[Draft]:
    """Numbers at length may be the catch or samples of it, and a model may need them by whole years."""
    tables = _absolute(found, path)
    if model == "tag-growth" and "tags" not in tables:
        tables = {"tags": next(iter(tables.values()))}
    if found.is_dated and model != "tag-growth":
        names = list(_models(DatedData))
    else:
        names = (
            ["tag-growth"] if list(tables) == ["tags"] else ["casa" if "catch" in tables else "integrated"]
        )
    variants = [tables]
    if "catch" in tables and "catch_samples" not in tables:
        landings = tables.get("landings") or _landings_beside(path)
        others = {name: entry for name, entry in tables.items() if name != "catch"}
        variants.append(others | {"catch_samples": tables["catch"], "landings": landings})
    for name in [model] if model else names:
        for own in variants:
            for yearly in (False, True):
                yield _with_guesses(Draft({"model": name, "data": copy.deepcopy(own)}), tables, path, yearly)


def _landings_beside(path: Path) -> dict[str, Any]:
    folder = named(path).absolute().parent if path.is_file() else path
    with contextlib.suppress(InputError), remarks():
        if path.is_file() and (found := tables_in(folder, by_length=True)) and "landings" in found.tables:
            return _absolute(found, folder)["landings"]
    return {"file": (folder.absolute() / "landings.csv").as_posix()}


def _with_guesses(draft: Draft, found: dict[str, Any], path: Path, yearly: bool) -> Draft:
    tables, dated = draft.content["data"], model_class(draft.content["model"]).reads is DatedData
    for name, entry in list(tables.items()):
        if name == "landings" and name not in found:
            draft.stand_in(("data", name, "file"), entry["file"], "a table of each year's catch in weight")
            draft.stand_in(_WEIGHT, *_STAND_INS[_WEIGHT])
        with contextlib.suppress(InputError), remarks():
            given = loaded({key: entry[key] for key in FILE_KEYS if key in entry}, name, path)
            rows, guesses = given["table"], {}
            if len(given) > 1:  # InterCatch's own keys
                continue
            if name in BY_CLASS or dated:
                guesses = class_keys(rows, yearly and not dated)
            elif name == "tags":
                guesses = tag_keys(rows)
            elif name in (AMOUNTS[0], *INDICES):
                guesses = pooling(rows, yearly, [])
            for key, (value, meaning) in guesses.items():
                draft.stand_in(("data", name, key), value, meaning)
    if list(tables) != ["tags"]:
        draft.stand_in(("data", "natural_mortality"), 0.2, "M a year")
    if dated:
        draft.stand_in(("data", "growth", "l_inf"), 1e6, "")
        draft.stand_in(("data", "growth", "k"), 0.2, "von Bertalanffy's k, a year")
        with contextlib.suppress(InputError), remarks():
            edges = draft.read(path).data.edges
            longest = edges[-1] if edges[-1] < 1e6 else edges[-2]
            draft.stand_in(
                ("data", "growth", "l_inf"), float(f"{1.1 * longest:.3g}"), "the asymptotic length"
            )
    return draft


def _complete(draft: Draft, path: Path) -> None:
    """Add what the model recommends and what it asks for, until it takes the data or nothing is left."""
    try:
        run = draft.read(path)
        model = run.model()
        recommended = model.recommended_settings(run.data) | advice.recommended(model, run.data)
        for name, (value, reason) in recommended.items():
            key = tuple(name.split(".")) if "." in name else ("settings", name)
            own = key[1] in run.settings if key[0] == "settings" else key[0] in run.settings
            if not own and (key[0] != "data" or isinstance(draft.content["data"], dict)):
                draft.put(key, value, f"recommended: {reason}")
        run = draft.read(path)
        run.model().check(run.data)
        _fix_unseen_growth(draft, run)
        _write_out_configuration(draft, run)
    except InputError as error:
        if _supplied(draft, str(error)) or _left_out(draft, str(error)):
            _complete(draft, path)
        else:
            draft.problem = str(error)


def _write_out_configuration(draft: Draft, run: Run) -> None:
    model: Any = run.model()
    if not has(model, Configured):
        return
    source = model.configuration_source(run.data)
    draft.notes += [note for note in model.check(run.data) if "setting config" in note]
    for name, value in model.whole_configuration(run.data).items():
        if name in draft.content.get("settings", {}):
            continue
        table = () if name == "parameters" else ("settings",)
        for key, own in value.items() if isinstance(value, dict) else [(None, value)]:
            draft.put((*table, name, *([] if key is None else [key])), own, "")
    if ("settings", "config") in draft.comments:
        taken = (
            "the defaults" if source == "none" else f"those of {Path(source).name}, which is not read again"
        )
        draft.comments["settings", "config"] = f"the next settings are {taken}"


def _fix_unseen_growth(draft: Draft, run: Run) -> None:
    """Samples and landings alone cannot tell growth from mortality, so it is held at the model's start."""
    data, model = run.data, run.model()
    if not isinstance(data, LengthData) or any(
        getattr(data, name) is not None for name in ("catch", "tags", "length_at_age", *INDICES)
    ):
        return
    for name, parameter in model.declare(model.prepare(data)).items():
        if name in _GROWTH and not parameter.fixed:
            start = float(f"{float(parameter.start):.3g}")
            draft.stand_in(("parameters", name, "fixed"), start, "growth, which no tags show")


def _supplied(draft: Draft, refusal: str) -> bool:
    """Add a stand-in for the first key that the refusal asks for."""
    for key, (value, meaning) in (_STAND_INS | _from_data(draft.run.data if draft.run else None)).items():
        has_place = isinstance(draft.content.get(str(key[0]), {}), dict)
        if (
            has_place
            and key not in draft.comments
            and f"{key[-1]}{' =' * (key not in _STAND_INS)}" in refusal
        ):
            draft.stand_in(key, value, meaning)
            if key[-1] == "classes":  # they go together
                _supplied(draft, "class_width =")
            return True
    return False


def _from_data(data: Any) -> dict[Key, tuple[Any, str]]:
    found: dict[Key, tuple[Any, str]] = {}
    if not isinstance(data, LengthData) or data.periods is None:
        return found
    if (leading := data.landings if data.catch is None else data.catch) is not None:
        known = np.array(data.periods.years)[
            ~np.isnan(np.asarray(leading)).reshape(len(data.periods), -1).all(1)
        ]
        found["settings", "years"] = known[:1].tolist() + known[-1:].tolist(), "those that have a catch"
    if data.tags is not None:
        length = np.asarray(data.tags.length)
        span = 1.2 * np.nanmax(length + np.asarray(data.tags.increment)) - length.min()
        width = float(f"{span / _CLASSES:.1g}")
        ends = (width * (np.floor(length.min() / width) + np.array([0, np.ceil(span / width) + 1]))).round(9)
        found["settings", "classes"] = ends.tolist(), "the lengths that the model follows"
        found["settings", "class_width"] = width, "the width of its classes"
    return found


def _left_out(draft: Draft, refusal: str) -> bool:
    """Drop a table of length data that the refusal is about, if a fit can do without it."""
    tables = draft.content["data"]
    if model_class(draft.content["model"]).reads is not LengthData or "by the same step" in refusal:
        return False
    for name in ("survey_samples", "length_at_age", *INDICES):
        if name in tables and refusal.startswith(tables[name]["file"]):
            del tables[name]
            draft.notes.append(f"the {name} is left out of the run, because of a fault. {refusal}")
            return True
    return False
