"""The settings that come with the data: model.cfg, weights, later biology, and two of SAM's defaults."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.settings import check_names
from jaxassess.errors import InputError, placed
from jaxassess.formats.lowestoft.tables import read_table
from jaxassess.formats.sam.folder import chosen_config, configs_among, has_usual_name
from jaxassess.formats.text import read_text
from jaxassess.models.ages.batches import differing, first_replicate
from jaxassess.models.blocks import for_fleet
from jaxassess.models.statespace.config.reader import settings_in
from jaxassess.models.statespace.fleets import Fleet, Frame, fleets_in, frame_of, separate_fleets
from jaxassess.models.statespace.observed import table_of
from jaxassess.models.statespace.settings import CATCH, NONE, Settings

Model = TypeVar("Model", bound=Settings)
_STARTS_AMONG_OPTIMA = 8
_BIOLOGY = ("natural_mortality", "stock_weight", "spawning_weight", "maturity")
_BEFORE_SPAWNING = ("f_before_spawning", "m_before_spawning")


def _beside(data: AgeData) -> Mapping[str, str]:
    if data.origin.beside is None:
        raise differing("their model.cfg or their files of weights")
    return data.origin.beside


def config_path(model: Settings, data: AgeData) -> str | None:
    if isinstance(model.config, bool):
        return chosen_config(_beside(data)) if model.config else None
    return str(model.config)


def _choice_notes(path: str | None, data: AgeData) -> list[str]:
    """Where the user left the choice of a file to us."""
    others = ", ".join(other for other in configs_among(_beside(data)) if other != path)
    if not others and (path is None or has_usual_name(path)):
        return []
    used = (
        f"{path} is read as the configuration" if path else "no configuration is read, so the defaults hold"
    )
    return [
        f"{used}{f'. These are passed over: {others}' * bool(others)}. To choose a file, give it in the "
        "setting config, as in --set config=FILE. For none, set config=false."
    ]


def _config(model: Settings, data: AgeData) -> tuple[dict[str, Any], list[str]]:
    path = config_path(model, data)
    notes = _choice_notes(path, data) if model.config is True else []
    if path is None:
        return {}, notes
    text = _beside(data)[path] if model.config is True else read_text(Path(path))
    found, more = settings_in(text, path, data, model.plus_age, model.component_surveys)
    if model.separate_fleets is False and isinstance(found.get("f_groups"), dict):
        raise InputError(f"{path} is for several catch fleets. To fit their total, set config=false too.")
    with placed(path):
        check_names(type(model), found)
        found.pop("config", None)
        type(model)(**found)
    usual = type(model)()
    for name, value in found.items():  # the user's own have the last word, fleet by fleet
        if (own := getattr(model, name)) != getattr(usual, name):
            by_fleet = isinstance(own, dict) and own and isinstance(value, dict)
            found[name] = {**value, **own} if by_fleet else own
    return found, notes + more


def _weights(model: Settings, data: AgeData) -> dict[str, Any]:
    """From weight-1.dat for the first catch fleet, and so on through those fleets and then the surveys."""
    catches = [(one.name, one.years, one.ages) for one in separate_fleets(model, data) if not one.sum_of]
    fleets = [
        *(catches or [(CATCH, data.years, data.ages)]),
        *((s.name, s.years, None if s.pooled else s.ages) for s in data.surveys),
    ]
    found = {}
    for path, text in _beside(data).items():
        if not (match := re.search(r"weight-(\d+)\.dat$", path, re.I)):
            continue
        if not 1 <= int(match[1]) <= len(fleets):
            raise InputError(
                f"{path}: there is no fleet {match[1]}. The catch is from 1, and the surveys follow it."
            )
        name, years, ages = fleets[int(match[1]) - 1]
        table = read_table(Path(path), text)
        table = table.on(years, ages) if ages else dataclasses.replace(table, ages=None).on(years, range(1))
        impossible = (table.values <= 0) | np.isinf(table.values)
        table.refuse(impossible, "is no weight. Give a positive one, or NA.")
        table = table.on(years, data.ages, gaps=True) if int(match[1]) <= len(catches) else table
        rows = zip(years, table.values.tolist(), strict=True)
        found[name] = {str(year): ["NA" if np.isnan(one) else one for one in row] for year, row in rows}
    return found


def _later_biology(model: Settings, data: AgeData) -> dict[str, Any]:
    if data.origin.later is None and frame_of(model, data).years.stop > data.years.stop:
        raise differing("their biology after the last catch")
    found: dict[str, Any] = {}
    for name, rows in (data.origin.later or {}).items():
        if name in (*_BIOLOGY, *_BEFORE_SPAWNING):  # only a table that is estimated can have gaps
            found[name] = {
                year: [value if np.isfinite(value) else "NA" for value in values.tolist()]
                for year, row in rows.items()
                if np.isfinite(values := np.array(row, dtype=float)).all() or name in model._processes()
            }
    return found


def _caught(frame: Frame, data: AgeData, table: Any) -> np.ndarray:
    catch = np.nan_to_num(first_replicate(table)[positions(frame.catch_years, data.years)])
    return np.add.reduceat(catch, np.arange(len(frame.ages)), axis=1)


def _usual_f_groups(catch: np.ndarray) -> list[int]:
    caught = (catch > 0).any(0)
    return np.where(caught, np.minimum(np.cumsum(caught) - 1, max(caught.sum() - 2, 0)), NONE).tolist()


def _from_catches(model: Settings, data: AgeData) -> dict[str, Any]:
    """An F for each age with any catch, the last two shared; and fbar over the ages that matter most."""
    tables = {one.name: one.catch for one in separate_fleets(model, data) if not one.sum_of}
    tables = tables or {CATCH: data.catch}
    lacking = [name for name in tables if for_fleet(model.f_groups, name, None) is None]
    if not lacking and model.fbar_ages is not None:
        return {}
    if not is_concrete(tables, data.catch, data.catch_weight):
        raise InputError(
            "the defaults of f_groups and fbar_ages depend on the catches, which are not known under jit or "
            "vmap. Give both settings, or use the model of a fit: fit.model."
        )
    frame, usual = frame_of(model, data), dict[str, Any]()
    by_fleet = {name: _caught(frame, data, table) for name, table in tables.items()}
    if groups := {name: _usual_f_groups(by_fleet[name]) for name in lacking}:
        given: Any = model.f_groups or {}
        usual["f_groups"] = {**given, **groups} if given else groups.get(CATCH, groups)
    rows, count = positions(frame.catch_years, data.years), len(frame.ages)
    catch = np.maximum(_caught(frame, data, data.catch), sum(by_fleet.values()))
    score = np.log(np.where(catch > 0, catch, 1.0)).sum(0)
    if data.catch_weight is not None:
        score *= np.nansum(first_replicate(data.catch_weight)[rows, :count], 0)
    if score.min() < 0 or not score.any():  # SAM's rule fails where the catches' unit makes them less than 1
        score = (catch > 0).any(0) + 1e-9
    first, last = (int((np.cumsum(own) >= 0.25 * score.sum()).argmax()) for own in (score, score[::-1]))
    return usual | {"fbar_ages": model.fbar_ages or sorted((frame.ages[first], frame.ages[-1 - last]))}


def _with_gaps(model: Settings, data: AgeData) -> tuple[str, ...]:
    def has_gap(fleet: Fleet) -> bool:
        table, years = table_of(fleet, data)
        if not is_concrete(table):
            return True
        own = np.asarray(table)
        if fleet.place is None and fleet.name != CATCH:  # it has zeros outside its own years and ages
            own = own[..., positions(fleet.years, years), :][..., [cell.columns[0] for cell in fleet.cells]]
        return bool((np.isnan(own) | (own == 0)).any())

    return tuple(fleet.name for fleet in fleets_in(model, frame_of(model, data), data) if has_gap(fleet))


def completed(model: Model, data: AgeData) -> Model:
    """The result stands alone: it reads no file, so a stored fit opens whole."""
    frame_of(model, data)
    if model.config is not False or model.weights is None or model.later_biology is None:
        found, notes = _config(model, data)
        model = dataclasses.replace(model, **found, config=False, _notes=tuple(notes))
        if model.weights is None:
            model = model.replace(weights=_weights(model, data))
        if model.later_biology is None:
            model = model.replace(later_biology=_later_biology(model, data))
    if usual := _from_catches(model, data):
        model = model.replace(**usual)
    if model.starts is None:  # heavy tails and a hockey stick's corner each give a likelihood several optima
        several = any((model.heavy_tails or {}).values()) or model.recruitment == "hockey-stick"
        model = model.replace(starts=_STARTS_AMONG_OPTIMA if several else 1)
    sums = any(fleet.sum_of for fleet in separate_fleets(model, data))
    if model._with_gaps is None and (model.heavy_tails or model.variance_link_groups or sums):
        model = dataclasses.replace(model, _with_gaps=_with_gaps(model, data))
    return model
