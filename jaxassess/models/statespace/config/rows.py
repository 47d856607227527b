"""Which fleet each row of model.cfg stands for: catch fleets, surveys, sums of catches, and then the tags."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxassess.data.age import AgeData
from jaxassess.formats.sam.config import Entry
from jaxassess.models.statespace.config.entries import BY_FLEET_AND_AGE, ENTRY_OF
from jaxassess.models.statespace.parts.tags import TAGS
from jaxassess.models.statespace.settings import CATCH, NONE


class FleetRows(NamedTuple):
    fishing: list[str]
    surveys: list[str]
    sums: list[str]
    tags: list[str]  # one row, or none
    components: list[str]  # among the surveys
    pooled: list[str]  # the other surveys that have no ages

    @classmethod
    def of(cls, data: AgeData, separate: bool, tags: bool, components: Sequence[str] = ()) -> "FleetRows":
        fleets = data.catch_fleets if separate else ()
        fishing, sums = ([one.name for one in fleets if bool(one.sum_of) == of] for of in (False, True))
        surveys = [survey.name for survey in data.surveys]
        pooled = [one.name for one in data.surveys if one.pooled and one.name not in components]
        return cls(fishing or [CATCH], surveys, sums, [TAGS] * tags, list(components), pooled)

    @property
    def names(self) -> list[str]:
        return [*self.fishing, *self.surveys, *self.sums, *self.tags]


def _components(entries: Mapping[str, Entry], data: AgeData, rows: FleetRows) -> list[str]:
    """$keyVarLogP tells how many there are. Their periods count from 0, and only column 1 has their keys."""
    if not (entry := entries.get("keyVarLogP")) or set(map(entry.key, entry.words)) == {NONE}:
        return []
    keys, count = entries.get("keyLogFpar"), len(entry.words) + 1
    by_fleet = dict(zip(rows.names, keys.rows if keys else (), strict=False))
    likely = [
        survey.name
        for survey in data.surveys
        if (survey.ages or [None])[0] == 0 and set(by_fleet.get(survey.name, ())[1:]) <= {"-1", "NA"}
    ]
    if len(likely) < count:
        raise entry.error(
            f"is for {count} surveys of spawning components. Name them in the setting component_surveys."
        )
    return likely[-count:]


def rows_in(
    entries: Mapping[str, Entry], data: AgeData, components: Sequence[str] | None
) -> tuple[FleetRows, dict[str, Any], list[str]]:
    """With the settings that follow from them, and notes on those. The user may name the `components`."""
    found, notes = dict[str, Any](), []
    by_fleet = [ENTRY_OF[setting] for setting in ("f_groups", *BY_FLEET_AND_AGE)]
    counts = [len(entries[name].rows) for name in by_fleet if name in entries]
    counts += [len(entries[name].words) for name in ("obsCorStruct", "keyBiomassTreat") if name in entries]
    separate, tags = len(data.catch_fleets) > 1, data.recaptures is not None
    fished = 0
    if states := entries.get("keyLogFsta"):
        fished = sum(any(states.key(word) != NONE for word in row) for row in states.rows)
    if separate and counts and fished < 2 and counts[0] - len(data.surveys) in (1, 1 + tags)[: 1 + fished]:
        separate = found["separate_fleets"] = False
        notes.append("it is for one catch fleet, so the total of the data's fleets is fitted")
    if tags and counts and counts[0] == len(FleetRows.of(data, separate, False).names):
        tags = found["use_recaptures"] = False
        notes.append(f"it has no row for tags, so those of {data.source('recaptures')} are not fitted")
    rows = FleetRows.of(data, separate, tags, components or ())
    if components is None and (likely := _components(entries, data, rows)):
        rows, found["component_surveys"] = FleetRows.of(data, separate, tags, likely), likely
        notes.append(
            f"$keyVarLogP is for {len(likely)} spawning components, whose surveys are taken to be "
            f"{', '.join(likely)}. To confirm or change them, give the setting component_surveys"
        )
    return rows, found, notes
