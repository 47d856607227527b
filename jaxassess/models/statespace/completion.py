"""The settings that come with the data: model.cfg, weights, later biology, and two of SAM's defaults."""

import dataclasses
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxassess.data.age import AgeData
from jaxassess.engine.parameters import is_concrete
from jaxassess.engine.settings import check_names
from jaxassess.errors import InputError, placed
from jaxassess.formats.lowestoft.tables import read_table
from jaxassess.formats.sam.folder import chosen_config, configs_among, has_usual_name
from jaxassess.formats.text import read_text
from jaxassess.models.statespace.config.reader import settings_in
from jaxassess.models.statespace.fleets import fleets_in, frame_of
from jaxassess.models.statespace.settings import CATCH, NONE, Settings

Model = TypeVar("Model", bound=Settings)
_STARTS_AMONG_OPTIMA = 8
_BIOLOGY = (
    "natural_mortality",
    "stock_weight",
    "spawning_weight",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)


def _differing(what: str) -> InputError:
    return InputError(
        f"the data sets of this batch differ in {what}, so no one model suits them all. Give a list of "
        "models, such as each one's fit.model, or one fit.model for all."
    )


def _beside(data: AgeData) -> Mapping[str, str]:
    if data.origin.beside is None:
        raise _differing("their model.cfg or their files of weights")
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
    found, more = settings_in(text, path, data, model.plus_age)
    with placed(path):
        check_names(type(model), found)
        found.pop("config", None)
        type(model)(**found)
    usual = type(model)()
    for name, value in found.items():  # the user's own have the last word, fleet by fleet
        if (own := getattr(model, name)) != getattr(usual, name):
            found[name] = {**value, **own} if isinstance(own, dict) and own else own
    return found, notes + more


def _weights(data: AgeData) -> dict[str, Any]:
    """From weight-1.dat for the catch, weight-2.dat for the first survey, and so on."""
    fleets = [
        (CATCH, data.years, data.ages),
        *((s.name, s.years, None if s.pooled else s.ages) for s in data.surveys),
    ]
    found = {}
    for path, text in _beside(data).items():
        if not (match := re.search(r"weight-(\d+)\.dat$", path, re.I)):
            continue
        if not 1 <= int(match[1]) <= len(fleets):
            raise InputError(
                f"{path}: there is no fleet {match[1]}. The catch is 1, and the surveys follow it."
            )
        name, years, ages = fleets[int(match[1]) - 1]
        table = read_table(Path(path), text)
        table = table.on(years, ages) if ages else dataclasses.replace(table, ages=None).on(years, range(1))
        table.refuse(
            (table.values <= 0) | np.isinf(table.values), "is no weight. Give a positive one, or NA."
        )
        rows = zip(years, table.values.tolist(), strict=True)
        found[name] = {str(year): ["NA" if np.isnan(one) else one for one in row] for year, row in rows}
    return found


def _later_biology(model: Settings, data: AgeData) -> dict[str, Any]:
    if data.origin.later is None and frame_of(model, data).years.stop > data.years.stop:
        raise _differing("their biology after the last catch")
    given = {name: rows for name, rows in (data.origin.later or {}).items() if name in _BIOLOGY}
    return {
        name: {
            year: row
            for year, row in rows.items()
            if (np.array(row, dtype=float) >= 0).all() and np.isfinite(np.array(row, dtype=float)).all()
        }
        for name, rows in given.items()
    }


def _first(table: Any) -> np.ndarray:
    """Of a batch, its first replicate."""
    return np.asarray(table)[(0,) * (np.ndim(table) - 2)]


def _from_catches(model: Settings, data: AgeData) -> dict[str, Any]:
    """An F for each age with any catch, the last two shared; and fbar over the ages that matter most."""
    if model.f_groups is not None and model.fbar_ages is not None:
        return {}
    if not is_concrete(data.catch, data.catch_weight):
        raise InputError(
            "the defaults of f_groups and fbar_ages depend on the catches, which are not known under jit or "
            "vmap. Give both settings, or use the model of a fit: fit.model."
        )
    frame = frame_of(model, data)
    rows, count = (
        slice(frame.years.start - data.years.start, frame.catch_years.stop - data.years.start),
        len(frame.ages),
    )
    catch = np.nan_to_num(_first(data.catch)[rows])
    catch = np.column_stack([catch[:, : count - 1], catch[:, count - 1 :].sum(1)])
    caught = (catch > 0).any(0)
    groups = np.where(caught, np.minimum(np.cumsum(caught) - 1, max(caught.sum() - 2, 0)), NONE)
    weight = 1.0 if data.catch_weight is None else np.nansum(_first(data.catch_weight)[rows, :count], 0)
    score = np.log(np.where(catch > 0, catch, 1.0)).sum(0) * weight
    if score.min() < 0 or not score.any():  # SAM's rule fails where the catches' unit makes them less than 1
        score = caught + 1e-9
    first, last = (int((np.cumsum(own) >= 0.25 * score.sum()).argmax()) for own in (score, score[::-1]))
    usual = {"f_groups": groups.tolist(), "fbar_ages": sorted((frame.ages[first], frame.ages[-1 - last]))}
    return {name: value for name, value in usual.items() if getattr(model, name) is None}


def _with_gaps(model: Settings, data: AgeData) -> tuple[str, ...]:
    def has_gap(table: Any) -> bool:
        return not is_concrete(table) or bool((np.isnan(table) | (np.asarray(table) == 0)).any())

    fleets = fleets_in(model, frame_of(model, data), data)
    return tuple(
        one.name
        for one in fleets
        if has_gap(data.catch if one.place is None else data.surveys[one.place].index)
    )


def completed(model: Model, data: AgeData) -> Model:
    """The result stands alone: it reads no file, so a stored fit opens whole."""
    frame_of(model, data)
    if model.config is not False or model.weights is None or model.later_biology is None:
        found, notes = _config(model, data)
        found |= {"weights": _weights(data)} if model.weights is None and "weights" not in found else {}
        if model.later_biology is None:
            found.setdefault("later_biology", _later_biology(model, data))
        model = dataclasses.replace(model, **found, config=False, _notes=tuple(notes))
    if usual := _from_catches(model, data):
        model = model.replace(**usual)
    if model.starts is None:  # heavy tails and a hockey stick's corner each give a likelihood several optima
        several = any((model.heavy_tails or {}).values()) or model.recruitment == "hockey-stick"
        model = model.replace(starts=_STARTS_AMONG_OPTIMA if several else 1)
    if model._with_gaps is None and (model.heavy_tails or model.variance_link_groups):
        model = dataclasses.replace(model, _with_gaps=_with_gaps(model, data))
    return model
