"""A commented TOML run for a user's data."""

import dataclasses
import os
import typing
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxassess.api.read import Run, is_run_file, read_run
from jaxassess.errors import InputError
from jaxassess.formats.detect import named, tables_in
from jaxassess.formats.output import write_files
from jaxassess.formats.run_file import VERSION, toml_line
from jaxassess.formats.table_sets import moved
from jaxassess.models.registry import MODELS, model_class
from jaxassess.parsing.remarks import remarks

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
    """The file, and warnings. Tables that cannot be read as they stand get a draft, to be completed."""
    file = out if is_run_file(out) else out / "run.toml"
    if is_run_file(path):
        raise InputError(f"{path} is a TOML run already. Give the data themselves.")
    if os.path.lexists(file) and not overwrite:
        raise InputError(f"{file} exists. Choose another name with --out, or replace it with --overwrite.")
    with remarks():
        found = tables_in(path) if path.exists() else None
    try:
        run = read_run(path)
        run = run.changed(model, {})
        notes, name = list(run.data.origin.notes), run.model_name
    except InputError as error:
        if found is None:
            raise
        run, notes, name = (
            None,
            [f"{file} is a draft, to be completed. {error}"],
            model or ("casa" if found.by_length else "spa"),
        )
    model_class(name)

    def from_file(target: Path) -> str:
        target, folder = target.resolve(), file.parent.resolve()
        near = target.parts[:2] == folder.parts[:2]
        return (Path(os.path.relpath(target, folder)) if near else target).as_posix()

    lines = [
        "# A jaxassess run. Paths start from this file's folder. A line that starts with # is not read:",
        "# it shows a default, or an example where it says so. Remove the # to change it.",
        toml_line("version", VERSION),
        f"{toml_line('model', name)}  # one of {', '.join(MODELS)}",
    ]
    if found is None:
        lines += [toml_line("data", from_file(run.path if run else path))]
    else:
        lines += _tables(moved(found.tables, from_file(named(path).parent)), found.by_length, run)
    lines += ["", "[settings]", *_settings(name, run, found is None), "", *_PARAMETERS]
    write_files(file.parent, {file.name: "\n".join(lines) + "\n"})
    return file, notes


_PARAMETERS = (
    "[parameters]",
    "# Any parameter that the fit reports may be started, fixed, bounded or given a prior. Examples:",
    "# NAME.fixed = 0.2",
    '# NAME = { start = 1, lower = 0.1, prior = { distribution = "lognormal", median = 1, sd = 0.5 } }',
)
_NO_M = "# natural_mortality = 0.2  # an example: a fit needs M, as a number, or a list by age or class"


def _tables(tables: dict[str, Any], by_length: bool, run: Run | None) -> list[str]:
    lines = ["", "[data]", *[_NO_M] * ("natural_mortality" not in tables and "tags" not in tables)]
    if by_length:
        lines += [
            "# length_weight = [1e-5, 3.0]  # an example: a and b of weight = a length^b",
            "# maturity = [30, 35]  # an example: the lengths at which 50% and 95% are mature",
        ]
        for name, entry in tables.items():
            lines += ["", f"[data.{name}]", *(toml_line(*pair) for pair in entry.items())]
        lines += [
            '# labels = "lower"  # or "midpoints": what the class labels are',
            '# length = "my column"  # examples: in a long table, the columns of lengths and of numbers',
            '# value = "my column"',
        ] * (run is None)
        return [*lines, '# where = { sex = "M" }  # an example: the rows to read']
    lines += [toml_line(name, entry) for name, entry in tables.items() if name != "surveys"]
    for survey in tables.get("surveys", ()):
        lines += ["", "[[data.surveys]]", *(toml_line(*pair) for pair in survey.items())]
        lines[-1] += '  # assumed: give the fraction of the year, [start, end] or "mean"'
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
    found: dict[str, Any] = {name: [own[0], own[-1]] for name, own in ends.items()}
    found |= {
        "oldest_ages": [frame.reference_ages[0], frame.reference_ages[-1]],
        "plus_group": frame.plus_group,
    }
    found |= {"plus_age": frame.ages[-1]} if frame.plus_group else {}
    return found | ({"fleets": names} if (names := [survey.name for survey in run.data.surveys]) else {})


def _choices(annotation: Any) -> list[str]:
    if typing.get_origin(annotation) is Literal:
        return [str(choice) for choice in typing.get_args(annotation)]
    return [choice for part in typing.get_args(annotation) for choice in _choices(part)]


def _settings(name: str, run: Run | None, with_m: bool) -> list[str]:
    kind = model_class(name)
    current = (run.model() if run else kind()).settings()
    derived = _for_data(run) if run else {}
    lacks_m = with_m and run is not None and np.isnan(run.data.natural_mortality).all()
    lines, unset = [_NO_M] * bool(lacks_m), []
    fields = [
        f for f in dataclasses.fields(kind) if f.name in current and f.name not in ("parameters", "surveys")
    ]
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
    return [
        *lines,
        *[f"# Also, with no default: {', '.join(unset)}. See the model's page of the manual."] * bool(unset),
    ]
