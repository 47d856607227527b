"""`search`."""

import hashlib
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import equinox as eqx
from annotated_types import Ge, Gt, Le

from jaxassess._version import __version__
from jaxassess.advice.options import Options as Options
from jaxassess.api.fit import fit_quietly, model_and_data, warn_if_unusable
from jaxassess.api.read import Run, read_run, warn
from jaxassess.api.search import outcome
from jaxassess.api.search.coverage import coverage
from jaxassess.api.search.run_file import run_toml
from jaxassess.diagnostics.search.candidates import VariantFitter
from jaxassess.diagnostics.search.walk import Journal, Walk
from jaxassess.engine.batch.replicates import seed_key
from jaxassess.engine.protocol import Estimable, has
from jaxassess.engine.settings import check_names, check_settings, setting, setting_names
from jaxassess.engine.types import Data
from jaxassess.errors import InputError, Location, NotApplicable, unknown
from jaxassess.formats.output import as_json
from jaxassess.formats.stored.folder import EDITABLE, claim, records_in, reserved, save_result
from jaxassess.formats.stored.record import Record, read_record
from jaxassess.models.base import Model
from jaxassess.models.configuration import Searchable
from jaxassess.models.registry import MODELS, model_class
from jaxassess.results.fit import Fit
from jaxassess.results.search import FILES, SearchResult, save_search
from jaxassess.results.stored_model import data_record, stored_settings

Progress = Callable[[str, bool], None]  # a line, and whether it is a step of the path
_SECONDS_BETWEEN_SAVES = 2.0


class SearchOptions(eqx.Module):
    criterion: Literal["aic", "bic"] = setting("aic")
    freeze: tuple[str, ...] | str = setting(())
    margin: Annotated[float, Ge(0), Le(1e6)] = setting(2.0)
    minutes: Annotated[float, Gt(0)] = setting(5.0)
    replicates: Annotated[int, Ge(0), Le(10**5)] = setting(0)
    seed: int = setting(0)

    def __check_init__(self) -> None:
        check_settings(self)
        seed_key(self.seed)


def for_searching(run: Run) -> Run:
    """Data by age get the state-space model, unless the input names a model."""
    return run if run.named_model else run.changed("statespace", {})


def _frozen(model: Any, data: Data, names: Sequence[str] | str) -> tuple[list[str], list[str]]:
    """The entries that may not move, and a note on any that the user's parameters hold."""
    entries, found = model.entries(), []
    fleets = [*dict.fromkeys(one.get("fleet") for q in model.describe(data).values() for one in q.labels())]
    for given in [names] if isinstance(names, str) else names:
        name, dot, fleet = given.removeprefix("$").partition(".")
        own = [entry for entry, others in entries.items() if name in (entry, others[0])]
        if not own and name not in setting_names(type(model)) and name not in model.facts():
            raise unknown("entry to freeze:", name, [*entries, *(others[0] for others in entries.values())])
        if dot and fleet not in fleets:
            raise unknown(f"fleet to freeze in {name}:", fleet, filter(None, fleets))
        found += [f"{entry}{dot}{fleet}" for entry in own]
    held = {name.partition(".")[0] for name in model.parameters}
    by_user = [entry for entry, others in entries.items() if held & set(others[1:]) and entry not in found]
    note = f"{', '.join(by_user)} did not move, as the setting parameters fixes or bounds what they govern."
    return sorted({*found, *by_user}), [note] * bool(by_user)


def _start(model: Any, data: Data) -> Any:
    """Without any starts by element, which a move would leave without a meaning."""
    if not has(model, Searchable):
        able = [name for name in MODELS if has(model_class(name), Searchable)]
        raise NotApplicable(f"{model.name} has no configuration to search. Choose from: {', '.join(able)}.")
    model.check(data)
    given = model.completed_from(data).parameters
    if any(parameter.prior is not None for parameter in given.values()) or not model.has_likelihood():
        raise InputError("with a prior or a penalty, the objective gives no AIC. Search without it.")
    kept = {name: one for name, one in given.items() if set(one.to_plain()) != {"start"}}
    if has(model, Estimable.reweighted):  # AICs compare only under one set of weights
        model = fit_quietly(model, data).model
    return model.with_explicit_keys(data).replace(parameters=kept)


class _Checkpoint:
    """A search's own record, as far as it has come."""

    def __init__(self, folder: Path | None, definition: Record, overwrite: bool) -> None:
        self.folder, self.overwrite, self.saved = folder, overwrite, -math.inf
        self.digest = hashlib.sha256(as_json(definition).encode()).hexdigest()
        held: Record = {}
        if folder is not None:
            claim(folder, "search", (*FILES, *EDITABLE), lambda old: old["digest"] == self.digest, overwrite)
            if not overwrite and "search" in records_in(folder):
                held = read_record(folder / "search.json")[1]
        self.journal = Journal.of(held["journal"]) if held else Journal()
        self.replicates: list[Record] = held.get("replicates", [])
        self.began = time.monotonic() - held.get("seconds", 0.0)

    def content(self) -> Record:
        own = {"digest": self.digest, "journal": asdict(self.journal), "replicates": self.replicates}
        return own | {"seconds": time.monotonic() - self.began}

    def save(self, at_once: bool) -> None:
        if self.folder is not None and (at_once or time.monotonic() > self.saved + _SECONDS_BETWEEN_SAVES):
            save_result(self.folder, "search", self.content(), {}, self.overwrite)
            self.saved = time.monotonic()


def search_run(
    model: Model,
    data: Data,
    run: Run | None,
    given: Mapping[str, Any],
    out: Path | None,
    overwrite: bool,
    progress: Progress | None,
) -> SearchResult:
    given = dict(given)
    advice = given.pop("advice", None) or (run.assess.get("advice") if run else None) or {}
    check_names(SearchOptions, given)
    options, start, _ = SearchOptions(**given), _start(model, data), Options.of(advice)
    frozen, notes = _frozen(start, data, options.freeze)
    if has(model, Estimable.reweighted):
        notes.append("The weights are those of the start's own reweighting, and were held.")
    notes += start.search_notes(data)
    asked = {"criterion": options.criterion, "freeze": frozen, "margin": options.margin, "seed": options.seed}
    definition = asked | {"model": stored_settings(start), "data": data_record(data), "version": __version__}
    kept, tell = _Checkpoint(out, definition, overwrite), progress or (lambda *_: None)

    def walk_on(data: Data, journal: Journal, note: Callable[[], None]) -> Walk:
        def fit(model: Model, overrides: Any) -> Fit:
            return fit_quietly(model, data, overrides)

        deadline = time.monotonic() + 60 * options.minutes
        return Walk(
            VariantFitter(start, data, frozen),
            journal,
            fit,
            options.criterion,
            options.margin,
            deadline,
            note,
        )

    shown = {*kept.journal.path}

    def note() -> None:
        last = kept.journal.current
        kept.save(at_once=last.number not in shown)
        state = f"{options.criterion.upper()} {walk.criterion(last):.2f}"
        if last.number not in shown:
            shown.add(last.number)
            tell(f"{state}: {last.move}", True)
        tell(f"Searching: {len(kept.journal.candidates)} candidates, {state}", False)

    if shown:
        tell(f"Going on from an earlier run, with its {len(kept.journal.candidates)} candidates.", True)
    walk = walk_on(data, kept.journal, note)
    walk.run()
    tell("Fitting the best from its own starts, and the runners-up", False)
    best = outcome.best_fit(walk)
    result = outcome.result_of(walk, best, asked | {"minutes": options.minutes}, notes, advice)
    if options.replicates and best.converged:

        def each(number: int) -> None:
            kept.save(at_once=True)
            tell(f"Searching in replicate {number} of {options.replicates}", False)

        measured = coverage(walk, best, walk_on, kept.replicates, options.replicates, options.seed, each)
        result = replace(result, coverage=measured[0], findings=[*result.findings, measured[1]])
    result = replace(result, seconds=kept.content()["seconds"])
    if out is not None:
        save_search(result, kept.content(), run_toml(best, run, out), out, overwrite)
    return result


def search(
    model: Fit | Model | Location,
    data: Data = None,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> SearchResult:
    """Look for a configuration with a lower AIC, from that of a fit, a model with `data`, or a path.

    The `options` are `criterion`, `freeze`, `margin`, `minutes`, `replicates`, `seed` and `advice`; see
    docs/guides/workshop.md. It returns a `SearchResult`. With `out`, that is saved with its report, and the
    same call resumes. `progress` is given each line of progress, and whether it is a step that was kept.
    """
    model, data, run = model_and_data(model, data, lambda path: for_searching(read_run(path)))
    if not isinstance(model, Model) or data is None:
        raise InputError("give a model and its data, as in ja.search(ja.StateSpace(), data), or a path.")
    with reserved(out):
        result = search_run(
            model, data, run, options, None if out is None else Path(out), overwrite, progress
        )
    warn([*model.check(data), *result.fit.warnings])
    warn_if_unusable(result.fit, result.fit.converged)
    return result
