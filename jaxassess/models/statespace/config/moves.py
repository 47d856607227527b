"""The changes to a configuration that a search tries. No fact of the stock is among them."""

import itertools
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxassess.data.age import AgeData
from jaxassess.models.configuration import Move, Searchable, is_frozen
from jaxassess.models.statespace.config.entries import ENTRY_OF, KNOWN
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.settings import NONE, Group, Settings
from jaxassess.models.statespace.tables import design_of

# Each setting that may move, with the parameters that it governs.
_GOVERNS = {
    "f_groups": ("f_sd", "log_f"),
    "f_correlation": ("atanh_f_correlation",),
    "f_sd_groups": ("f_sd",),
    "process_sd_groups": ("process_sd",),
    "catchability_groups": ("catchability",),
    "observation_sd_groups": ("observation_sd",),
    "error_correlation": ("error_distance", "error_factor"),
    "distance_groups": ("error_distance",),
    "variance_link_groups": ("variance_link", "observation_sd"),
}
_KEYED = {
    "f_sd_groups": "the sd of F",
    "process_sd_groups": "the process sd",
    "catchability_groups": "the catchability",
    "observation_sd_groups": "the sd",
    "distance_groups": "the correlation",
}
_INDEPENDENT = {"fixed": 60.0, "upper": 60.0}  # a distance whose correlation, 0.5^60, is lost in rounding
_WEAK = 3.0  # a distance whose correlation might not be missed
_YEARS_AN_AGE = 3  # that a correlation for each pair of ages needs
_JOINS_OF_F = 2  # in a round, since each compiles


class _Row(NamedTuple):
    """A list of groups, and the ages at which it is used."""

    setting: str
    fleet: str | None
    groups: Sequence[Group]
    ages: dict[int, int]  # by position in the list

    @property
    def entry(self) -> str:
        return self.setting if self.fleet is None else f"{self.setting}.{self.fleet}"

    @property
    def whose(self) -> str:
        return "" if self.fleet is None else f" of '{self.fleet}'"


def _renumbered(groups: Sequence[Any]) -> list[Group]:
    own = list(dict.fromkeys(group for group in groups if group != NONE and not isinstance(group, str)))
    return [own.index(group) if group in own else group for group in groups]


def numbered_by_fleet(settings: dict[str, Any]) -> dict[str, Any]:
    """From 0 in each fleet, so that a change to one fleet's keys shows in no other's."""
    tables = (*_KEYED, "power_groups", "variance_link_groups")
    return settings | {
        name: {fleet: _renumbered(groups) for fleet, groups in settings[name].items()}
        for name in tables
        if isinstance(settings.get(name), dict)
    }


def _changed(model: Settings, setting: str, fleet: str | None, value: Any) -> dict[str, Any]:
    """A value of None takes the fleet out of the table."""
    if fleet is None:
        return {setting: value}
    table = {**(getattr(model, setting) or {}), fleet: value}
    return {setting: {name: own for name, own in table.items() if own is not None}}


def _by_fleet(given: Any) -> dict[str | None, Any]:
    return dict(given) if isinstance(given, dict) else {None: given}


def _rows(model: Settings, design: Design) -> Iterator[_Row]:
    ages, states = dict(enumerate(design.frame.ages)), _by_fleet(model.f_groups)
    yield _Row("process_sd_groups", None, model.process_sd_groups or (), ages)
    for fleet, groups in _by_fleet(model.f_sd_groups).items():
        own = list(states.get(fleet) or next(iter(states.values())))
        firsts = {at: age for at, age in ages.items() if own[at] != NONE and own.index(own[at]) == at}
        yield _Row("f_sd_groups", fleet, groups, firsts)
    for one in design.with_ages:
        for setting in ("catchability_groups", "observation_sd_groups", "distance_groups"):
            if groups := (getattr(model, setting) or {}).get(one.name):
                cells = one.cells[:-1] if setting == "distance_groups" else one.cells
                used: Any = {c.columns[0]: c.age for c in cells if groups[c.columns[0]] != NONE}
                yield _Row(setting, one.name, groups, used)


def _split(row: _Row, at: int, new: Any) -> list[Any]:
    """The ages from this position on get the new group, as far as the next that is in another."""
    stop = next((p for p in row.ages if p > at and row.groups[p] != row.groups[at]), len(row.groups))
    return [new if at <= p < stop and group != NONE else group for p, group in enumerate(row.groups)]


def _splits_and_joins(model: Settings, row: _Row) -> Iterator[Move]:
    for young, old in itertools.pairwise(row.ages):
        first, second = row.groups[young], row.groups[old]
        where = f"{_KEYED[row.setting]}{row.whose} between ages {row.ages[young]} and {row.ages[old]}"
        if first == second:
            groups, added = _split(row, old, 0.5), 1
        elif isinstance(first, str) and isinstance(second, str):  # other fleets have a part in both
            continue
        else:
            kept, lost = (second, first) if isinstance(second, str) else (first, second)
            groups, added = [kept if group == lost else group for group in row.groups], -1
        settings = _changed(model, row.setting, row.fleet, _renumbered(groups))
        yield Move(row.entry, f"{'split' if added > 0 else 'join'} {where}", settings, added)


def _correlations(model: Settings, design: Design, estimates: pd.DataFrame) -> Iterator[Move]:
    distances = estimates[estimates["name"] == "error_distance"]
    for fleet in design.with_ages:
        name, now = fleet.name, design.structure(fleet)
        if now == "independent":
            kind, keys, added, gain = "ar1", [0] * (fleet.width - 1), 1, np.inf
        elif now == "ar1" and (distances["estimate"][distances["fleet"] == name] > _WEAK).all():
            kind, keys, added, gain = "independent", None, -1, 0.0
        else:
            continue
        settings = _changed(model, "error_correlation", name, kind)
        settings |= _changed(model, "distance_groups", name, keys)
        text = f"make the errors of '{name}' {'correlated between ages' if keys else kind}"
        yield Move(f"error_correlation.{name}", text, settings, added, gain)


def _unstructured(model: Settings, design: Design, fitted: pd.DataFrame) -> Iterator[Move]:
    """The gain is that of the residuals' whole correlation matrix over the chain of their neighbours'."""
    for fleet in (one for one in design.with_ages if one.cells[2:] and design.structure(one) == "ar1"):
        name, rows = fleet.name, fitted[fitted["fleet"] == fleet.name]
        errors = rows.assign(error=np.log(rows["observed"] / rows["predicted"]))
        errors, ages = errors.pivot(index="year", columns="age", values="error").dropna(), len(fleet.cells)
        if len(errors) < _YEARS_AN_AGE * ages or errors.shape[1] < ages:
            continue
        whole = errors.corr().to_numpy()
        chain = np.log1p(-(np.maximum(np.diag(whole, 1), 0) ** 2)).sum()
        gain = float(len(errors) * (chain - np.linalg.slogdet(whole)[1]))
        now = sum(at["fleet"] == name for at in design.error_distance.labels)
        settings = _changed(model, "error_correlation", name, "unstructured")
        settings |= _changed(model, "distance_groups", name, None)
        text = f"give the errors of '{name}' a correlation for each pair of ages"
        yield Move(f"error_correlation.{name}", text, settings, ages * (ages - 1) // 2 - now, gain, True)


def _of_f(model: Settings, design: Design, estimates: pd.DataFrame) -> Iterator[Move]:
    """These change the random effects, so no derivative tests them. The most alike ages are joined first."""
    log_f, joins = estimates[estimates["name"] == "log_f"], []
    for fleet, groups in _by_fleet(model.f_groups).items():
        ages = {at: age for at, age in enumerate(design.frame.ages) if groups[at] != NONE}
        row, own = _Row("f_groups", fleet, groups, ages), log_f[log_f["fleet"] == fleet] if fleet else log_f
        table = own.pivot(index="year", columns="age", values=["estimate", "se"])
        for young, old in itertools.pairwise(ages):
            split = groups[young] == groups[old]
            new = [groups[young] if group == groups[old] else group for group in groups]
            new = _split(row, old, groups[old] + 0.5) if split else new
            ranks = sorted({*new, NONE})
            settings = _changed(model, "f_groups", fleet, [ranks.index(group) - 1 for group in new])
            text = f"{'split' if split else 'join'} F{row.whose} between ages {ages[young]} and {ages[old]}"
            move = Move(row.entry, text, settings, 0, np.inf, True)
            pair = [ages[list(groups).index(groups[at])] for at in (young, old)]
            if split:
                yield move
            elif set(pair) <= set(own["age"]):
                apart = table["estimate"][pair[0]] - table["estimate"][pair[1]]
                joins.append(((apart**2 / (table["se"][pair] ** 2).sum(axis=1)).mean(), move))
    yield from (move for apart, move in sorted(joins, key=lambda pair: pair[0])[:_JOINS_OF_F] if apart < 1)
    for fleet, now in _by_fleet(model.f_correlation).items():
        row = _Row("f_correlation", fleet, (), {})
        for kind in (kind for kind in ("ar1", "constant") if kind != now):
            settings = _changed(model, row.setting, fleet, kind)
            text = f"give the steps in F{row.whose} {kind} correlation"
            yield Move(row.entry, text, settings, int(now == "independent"), np.inf, True)


def _links(model: Settings, design: Design, estimates: pd.DataFrame, fitted: pd.DataFrame) -> Iterator[Move]:
    """The gain is the score test of a trend in the squared residuals, as if the states were known."""
    names = np.array(design.observation_sd.quantity().element_names("observation_sd"))
    sds = estimates[estimates["name"] == "observation_sd"]["estimate"].to_numpy()
    for fleet in (fleet for fleet in design.with_ages if fleet.name not in (model.weights or {})):
        name, entry = fleet.name, f"variance_link_groups.{fleet.name}"
        keys = design.observation_sd.matrix[design.cells_of(fleet)]
        shared = any(isinstance(group, str) for group in (model.observation_sd_groups or {}).get(name, ()))
        if name in (model.variance_link_groups or {}) or shared or len(sds) != len(names):
            continue
        rows = fitted[fitted["fleet"] == name]
        key = rows["age"].map(dict(zip((cell.age for cell in fleet.cells), keys.argmax(1), strict=True)))
        level, square = np.log(rows["predicted"]), rows["residual"] ** 2
        level -= level.groupby(key).transform("mean")
        square /= square.groupby(key).transform("mean")
        gain = float((level * (square - 1)).sum() ** 2 / (2 * (level**2).sum()))
        starts = {str(names[at]): float(np.expm1(sds[at] ** 2)) for at in np.flatnonzero(keys.any(0))}
        settings = _changed(model, "variance_link_groups", name, [0] * fleet.width)
        yield Move(entry, f"link the variance of '{name}' to its prediction", settings, 1, gain, True, starts)


class KeyMoves(Settings, Searchable):
    def entries(self) -> dict[str, tuple[str, ...]]:
        return {setting: (ENTRY_OF[setting], *names) for setting, names in _GOVERNS.items()}

    def facts(self) -> Collection[str]:
        return KNOWN

    def with_explicit_keys(self, data: AgeData) -> Self:
        model: Any = self.completed_from(data)
        whole = model.whole_configuration(data)
        return model.replace(**{name: whole[name] for name in _GOVERNS if name in whole})

    def moves(self, data: AgeData, estimates: pd.DataFrame, fitted: pd.DataFrame) -> list[Move]:
        design = design_of(self, data)
        found = [move for row in _rows(self, design) for move in _splits_and_joins(self, row)]
        found += [*_correlations(self, design, estimates), *_of_f(self, design, estimates)]
        return [*found, *_links(self, design, estimates, fitted), *_unstructured(self, design, fitted)]

    def places(self, data: AgeData) -> dict[Hashable, str]:
        design, found = design_of(self, data), dict[Hashable, str]()
        for name in (_GOVERNS[setting][0] for setting in _KEYED):
            sharing = getattr(design, name)
            matrix = design.f_states.matrix @ sharing.matrix if name == "f_sd" else sharing.matrix
            names = sharing.quantity().element_names(name) if sharing.labels else []
            found |= {(name, int(place)): names[key] for place, key in np.argwhere(matrix)}
        return found

    def saturated(self, data: AgeData, frozen: Collection[str]) -> Self:
        settings = {setting: getattr(self, setting) for setting in _KEYED}
        for row in (row for row in _rows(self, design_of(self, data)) if not is_frozen(row.entry, frozen)):
            own = [group if group == NONE else at for at, group in enumerate(row.groups)]
            settings[row.setting] = own if row.fleet is None else {**settings[row.setting], row.fleet: own}
        return self.replace(**settings)

    def for_search(self, data: AgeData, frozen: Collection[str]) -> Self:
        """Independent errors are the limit of correlated ones, so to switch between them compiles nothing."""
        design = design_of(self, data)
        names = [fleet.name for fleet in design.with_ages if design.structure(fleet) == "independent"]
        names = [name for name in names if not is_frozen(f"error_correlation.{name}", frozen)]
        model = self.replace(error_correlation=(self.error_correlation or {}) | dict.fromkeys(names, "ar1"))
        distances = design_of(model, data).error_distance
        elements = distances.quantity().element_names("error_distance") if names else []
        held = [one for one, at in zip(elements, distances.labels, strict=False) if at["fleet"] in names]
        return model.replace(parameters={**self.parameters, **dict.fromkeys(held, _INDEPENDENT)})
