"""A commented TOML run for a user's data."""

import dataclasses
import os
import typing
from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal

from jaxassess.api.init.draft import Draft, Key, best_draft
from jaxassess.api.read import Run, is_run_file
from jaxassess.data.age import AgeData
from jaxassess.errors import InputError
from jaxassess.formats.output import write_files
from jaxassess.formats.stored.run_file import STAND_IN, VERSION, stand_ins, toml_line
from jaxassess.models.registry import MODELS, model_class

# What each setting is for, and an example of one that has no default to show.
_SETTINGS: dict[str, tuple[str, Any]] = {
    "solver": ("the optimiser", None),
    "covariance": ("the source of standard errors", None),
    "max_iterations": ("the solver's limit", None),
    "starts": ("how many starting points to try", None),
    "years": ("the first and last year to fit", None),
    "plus_group": ("whether the last age holds all older fish", True),
    "plus_age": ("merge older ages into this one", None),
    "plus_method": ("how the plus group's numbers are found", None),
    "plus_ratio": ("its F over that of the oldest true age", None),
    "catch_equation": ("the catch equation", None),
    "oldest": ("the rule for F at the oldest true age", None),
    "oldest_ages": ("the ages that set that F", None),
    "oldest_ratio": ("that F over theirs", None),
    "last_oldest": ("that F in the last year", None),
    "fbar_ages": ("the ages of the mean F", None),
    "spawning_time": ("the fraction of the year before spawning", 0.25),
    "recruitment_years": ("their mean gives the next recruitment", None),
    "errors": ("the surveys' errors", None),
    "dispersion": ("one variance for all surveys, or one for each", None),
    "fleets": ("the surveys to fit", None),
    "weighted_catchability": ("whether weights enter catchability too", None),
    "estimated_ages": ("the ages whose survivors are estimated", None),
    "partial_recruitment": ("the last year's selection at each true age", None),
    "terminal_f": ("F in the last year: a number, or a list by age", 0.5),
    "oldest_f": ("F at the oldest age, in place of the rule", 0.5),
    "selectivity": ("the fishery's selection by length", None),
    "growth": ("the growth curve", None),
    "growth_spread": ("how increments vary about it", None),
    "seasonal": ("whether growth varies within the year", None),
    "moulting": ("whether only some animals grow in each period", None),
    "index_errors": ("the errors of effort and indices", None),
    "initial": ("where the first period's numbers come from", None),
    "catch_weights": ("how classes are weighted", None),
    "process_error": ("whether to fit by the Kalman filter", None),
    "survey_units": ("what the survey counts", None),
}


def write_run(path: Path, model: str | None, out: Path, overwrite: bool) -> tuple[Path, list[str]]:
    """The file, and warnings. A run that no stand-in can make fit is written as a draft."""
    file = out if is_run_file(out) else out / "run.toml"
    if is_run_file(path):
        raise InputError(f"{path} is a TOML run already. Give the data themselves.")
    if os.path.lexists(file) and not overwrite:
        raise InputError(f"{file} exists. Choose another name with --out, or replace it with --overwrite.")
    draft = best_draft(path, model)
    draft.content["data"] = from_folder(draft.content["data"], file.parent.resolve())
    name, data = draft.content["model"], draft.content["data"]
    lines = [
        "# A jaxassess run. Paths start from this file's folder. A line that starts with # is not read:",
        "# it shows a default, or an example where it says so. Remove the # to change it.",
        f"# A value marked {STAND_IN} is a guess, and every command warns of it until you delete that word.",
        toml_line("version", VERSION),
        f"{toml_line('model', name)}  # one of {', '.join(MODELS)}",
        *(_tables(draft) if isinstance(data, dict) else [toml_line("data", data)]),
        *["", "[settings]", *_lines(draft, "settings"), *_settings(draft)],
        *["", "[parameters]", *_lines(draft, "parameters"), *_PARAMETERS],
        *(["", "[assess]", *_lines(draft, "assess")] if "assess" in draft.content else []),
    ]
    write_files(file.parent, {file.name: (text := "\n".join(lines) + "\n")})
    unfinished = [f"{file} is a draft, to be completed. {draft.problem}"] * bool(draft.problem)
    return file, [*draft.notes, *stand_ins(text, file), *unfinished]


_PARAMETERS = (
    "# Any parameter that the fit reports may be started, fixed, bounded or given a prior. Examples:",
    "# NAME.fixed = 0.2",
    '# NAME = { start = 1, lower = 0.1, prior = { distribution = "lognormal", median = 1, sd = 0.5 } }',
)
_BY_LENGTH = {
    "length_weight": "[1e-5, 3.0]  # an example: a and b of weight = a length^b",
    "maturity": "[30, 35]  # an example: the lengths at which 50% and 95% are mature",
}


def from_folder(entry: Any, folder: Path, is_path: bool = True) -> Any:
    """With each path as it starts from `folder`, unless that is on another drive or far away."""
    if isinstance(entry, dict):
        return {key: from_folder(value, folder, key == "file") for key, value in entry.items()}
    if isinstance(entry, list):
        return [from_folder(value, folder, False) for value in entry]
    if not is_path:
        return entry
    target = Path(entry).resolve()
    return (
        Path(os.path.relpath(target, folder)) if target.parts[:2] == folder.parts[:2] else target
    ).as_posix()


def _lines(draft: Draft, *table: str | int, but: Collection[str] = ()) -> list[str]:
    """A table's keys, each commented one on a line of its own."""
    content: Any = draft.content
    for part in table:
        content = content[part] if isinstance(part, int) else content.get(part, {})

    def lines(key: tuple[str, ...], value: Any) -> list[str]:
        whole: Key = (*table, *key)
        if whole in draft.comments:
            return [f"{toml_line(key, value)}  # {draft.comments[whole]}".removesuffix("  # ")]
        if any(own[: len(whole)] == whole for own in draft.comments):
            return [line for name, inner in value.items() for line in lines((*key, name), inner)]
        return [toml_line(key, value)]

    return [line for name, value in content.items() if name not in but for line in lines((name,), value)]


def _tables(draft: Draft) -> list[str]:
    tables = draft.content["data"]
    if model_class(draft.content["model"]).reads is AgeData:
        lines = ["", "[data]", *_lines(draft, "data", but=["surveys"])]
        for number in range(len(tables.get("surveys", ()))):
            lines += ["", "[[data.surveys]]", *_lines(draft, "data", "surveys", number)]
        return lines
    inner = [name for name, entry in tables.items() if isinstance(entry, dict)]
    lines = ["", "[data]", *_lines(draft, "data", but=inner)]
    absent = [
        name for name in _BY_LENGTH if name not in tables and not (name == "maturity" and "growth" in tables)
    ]
    lines += [f"# {name} = {_BY_LENGTH[name]}" for name in absent]
    for name in inner:
        lines += ["", f"[data.{name}]", *_lines(draft, "data", name)]
        lines += ['# where = { sex = "M" }  # an example: the rows to read'] * (name == inner[0])
    return lines


def _for_data(run: Run) -> dict[str, Any]:
    """The defaults that follow from the data."""
    model: Any = run.model()
    if periods := getattr(run.data, "periods", None):
        return {"years": [periods.years[0], periods.years[-1]]}
    try:
        frame = model.frame(run.data)
    except (AttributeError, InputError):  # it has no ages, or the fit will say what it lacks
        return {}
    ends = {"years": frame.years, "recruitment_years": frame.years, "fbar_ages": frame.fbar_ages}
    ends["oldest_ages"] = frame.reference_ages
    found: dict[str, Any] = {name: [own[0], own[-1]] for name, own in ends.items()}
    found["plus_group"] = frame.plus_group
    found |= {"plus_age": frame.ages[-1]} if frame.plus_group else {}
    return found | ({"fleets": names} if (names := [survey.name for survey in run.data.surveys]) else {})


def _choices(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is Literal:
        return [str(choice) for choice in typing.get_args(annotation)]
    return [choice for part in typing.get_args(annotation) for choice in _choices(part)]


def _settings(draft: Draft) -> list[str]:
    """Those that the draft does not give, as comments."""
    kind, run = model_class(draft.content["model"]), draft.run
    current = (run.model() if run else kind()).settings()
    derived = _for_data(run) if run else {}
    lines, unset = [], []
    shown = set(current) - {"parameters", "surveys", *draft.content.get("settings", {})}
    fields = [field for field in dataclasses.fields(kind) if field.name in shown]
    for field in sorted(fields, key=lambda field: field.name in list(_SETTINGS)[:4]):  # the solver's go last
        meaning, example = _SETTINGS.get(field.name, ("", None))
        value = derived.get(field.name) if current[field.name] is None else current[field.name]
        if value is None and example is None:
            unset.append(field.name)
            continue
        told = ["an example" * (value is None), meaning, ", ".join(_choices(field.type))]
        line = toml_line(field.name, example if value is None else value)
        lines.append(f"# {line}  # {': '.join(filter(None, told))}".removesuffix("  # "))
    if "surveys" in current and (fleets := derived.get("fleets")):
        lines.append(
            f"# {toml_line(('surveys', fleets[0]), {'weight': 0.5})}  # an example of a survey's options"
        )
    if unset:
        lines.append(f"# Also, with no default: {', '.join(unset)}. See the model's page of the manual.")
    return lines
