"""SAM's model.cfg, as this model's settings. What is not modelled is refused, and what is unused is noted."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxassess.data.age import AgeData
from jaxassess.errors import spans
from jaxassess.formats.sam.config import Entry, own_settings, parse_config
from jaxassess.models.statespace.config.entries import (
    BY_FLEET_AND_AGE,
    CHOICES,
    KEYS_OF_PROCESSES,
    MAY_BE_EMPTY,
    refuse_unknown_and_unmodelled,
)
from jaxassess.models.statespace.settings import CATCH, NONE, Group


def _chosen(entry: Entry, value: Any) -> str:
    choices = CHOICES[entry.name]
    if value not in choices:
        known = ", ".join(f"{code} ({meaning})" for code, meaning in choices.items())
        raise entry.error(f"is {value}, which jaxassess does not model. Choose from: {known}.")
    return choices[value]


def _as_groups(keys: Mapping[str, Sequence[int]]) -> dict[str, tuple[Group, ...]]:
    """A key that serves several fleets becomes a word."""
    shared = {
        key
        for own in keys.values()
        for key in own
        if key != NONE and sum(key in o for o in keys.values()) > 1
    }
    return {
        name: tuple(f"shared {key}" if key in shared else key for key in own) for name, own in keys.items()
    }


class _Reader:
    def __init__(self, entries: dict[str, Entry], data: AgeData, ages: range) -> None:
        self.entries = {name: entry for name, entry in entries.items() if entry.words}
        self.ages, self.unused = ages, []  # type: ignore[var-annotated]
        self.pooled = [survey.name for survey in data.surveys if survey.pooled]
        self.years = {CATCH: data.years} | {survey.name: survey.years for survey in data.surveys}
        # The file's columns that belong to each fleet. An index without ages has the first.
        self.columns = {CATCH: range(len(ages))} | {
            survey.name: range(1)
            if survey.pooled or survey.ages is None
            else range(survey.ages.start - data.ages.start, survey.ages.stop - data.ages.start)
            for survey in data.surveys
        }
        self.each_fleet = f"one for each of {', '.join(self.columns)}"

    def passed_over(self, entry: Entry, what: str) -> None:
        self.unused.append(f"${entry.name} ({what})")

    def by_fleet(self, entry: Entry, one_serves_all: bool = False) -> dict[str, str]:
        words = entry.words * len(self.columns) if one_serves_all and len(entry.words) == 1 else None
        return dict(
            zip(self.columns, words or entry.exactly(len(self.columns), self.each_fleet), strict=True)
        )

    def keys(self, entry: Entry, columns: Mapping[str, range], less: int = 0) -> dict[str, list[int]]:
        """Of these fleets at these columns."""
        rows = entry.matrix(len(self.columns), len(self.ages) - less, f"{self.each_fleet}, by age")
        named = dict(zip(self.columns, rows, strict=True))
        for name, row in named.items():
            if any(key != NONE for column, key in enumerate(row) if column not in columns.get(name, ())):
                self.passed_over(entry, f"keys of '{name}' that serve no observation or state")
        return {
            name: [named[name][c] if 0 <= c < len(self.ages) - less else NONE for c in own]
            for name, own in columns.items()
        }

    def check_the_rest(self) -> None:
        for name, entry in self.entries.items():
            if name in KEYS_OF_PROCESSES and set(entry.words) - {"NA", "-1"}:
                self.passed_over(entry, "its process is switched off")
            elif name in ("minAge", "maxAge"):
                age = entry.whole(*entry.exactly(1, "an age"))
                if age != self.ages[0 if name == "minAge" else -1]:
                    raise entry.error(
                        f"is {age}, but the catch has ages {spans(self.ages)}. Make them agree, or merge the "
                        "older ages with the setting plus_age."
                    )

    def states(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        get, catch = self.entries.get, {CATCH: self.columns[CATCH]}
        if entry := get("keyLogFsta"):
            if any(entry.key(word) != NONE for row in entry.rows[1:] for word in row):
                raise entry.error("gives F to a second fleet. jaxassess models one catch fleet.")
            found["f_groups"] = keys = self.keys(entry, catch)[CATCH]
            if set(keys) - {NONE} != set(range(max(keys) + 1)) or max(keys) == NONE:
                raise entry.error("must number its states from 0, with no gaps. Correct its first row.")
        if entry := get("keyVarF"):
            found["f_sd_groups"] = self.keys(entry, catch)[CATCH]
        if entry := get("keyVarLogN"):
            found["process_sd_groups"] = list(
                map(entry.key, entry.exactly(len(self.ages), "one for each age"))
            )
        for name, own in (("corFlag", "f_correlation"), ("stockRecruitmentModelCode", "recruitment")):
            if entry := get(name):
                found[own] = _chosen(entry, entry.whole(*entry.exactly(1, "one code")))
        if (entry := get("constRecBreaks")) and found.get("recruitment") == "constant":
            found["recruitment_breaks"] = list(map(entry.number, entry.words))
        elif entry:
            self.passed_over(entry, "recruitment's mean is not constant")
        if entry := get("fbarRange"):
            found["fbar_ages"] = first, last = list(
                map(entry.whole, entry.exactly(2, "the first and last age"))
            )
            if not self.ages[0] <= first <= last <= self.ages[-1]:
                raise entry.error(f"is {first} to {last}. Give ages within {spans(self.ages)}.")
        if entry := get("maxAgePlusGroup"):
            words = {CATCH: entry.words[0]} if len(entry.words) == 1 else self.by_fleet(entry)
            flags = {name: self.flag(entry, word) for name, word in words.items()}
            found["plus_group"] = flags.pop(CATCH)
            found["survey_plus_groups"] = {
                name: flag for name, flag in flags.items() if name not in self.pooled
            }
        return found

    @staticmethod
    def flag(entry: Entry, word: str) -> bool:
        if entry.whole(word) not in (0, 1):
            raise entry.error(f"holds {word}. Give 0 or 1.")
        return entry.whole(word) == 1

    def observations(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        get, surveys = self.entries.get, {name: own for name, own in self.columns.items() if name != CATCH}
        with_ages = {name: own for name, own in self.columns.items() if name not in self.pooled}
        for name, own in BY_FLEET_AND_AGE.items():
            if entry := get(name):
                keys = self.keys(
                    entry, {"keyVarObs": self.columns, "predVarObsLink": with_ages}.get(name, surveys)
                )
                optional = name in ("keyQpow", "predVarObsLink")
                found[own] = _as_groups({n: k for n, k in keys.items() if max(k) > NONE or not optional})
        if entry := get("keyBiomassTreat"):
            codes = {name: entry.key(word) for name, word in self.by_fleet(entry).items()}
            found["index_kinds"] = {name: _chosen(entry, codes[name]) for name in self.pooled}
            if any(code != NONE for name, code in codes.items() if name not in self.pooled):
                self.passed_over(entry, "codes of fleets that have ages")
            for name in (
                name for name, kind in found["index_kinds"].items() if kind in ("biomass", "numbers")
            ):
                if name in found.get("power_groups", ()):
                    raise self.entries["keyQpow"].error(
                        f"gives '{name}' a power, which SAM does not apply to a total. Remove it."
                    )
        structures = {}
        if entry := get("obsCorStruct"):
            structures = {name: _chosen(entry, word) for name, word in self.by_fleet(entry).items()}
            found["error_correlation"] = {
                name: kind for name, kind in structures.items() if kind != "independent"
            }
        if entry := get("keyCorObs"):
            columns = {name: own[:-1] for name, own in self.columns.items() if structures.get(name) == "ar1"}
            found["distance_groups"] = _as_groups(self.keys(entry, columns, less=1))
        if entry := get("fixVarToWeight"):
            found["weights_are_variances"] = [
                n for n, word in self.by_fleet(entry, True).items() if self.flag(entry, word)
            ]
        if entry := get("fracMixObs"):
            shares = {name: entry.number(word) for name, word in self.by_fleet(entry, True).items()}
            if not all(0 <= share <= 1 for share in shares.values()):
                raise entry.error("holds shares. Give each from 0 to 1.")
            found["heavy_tails"] = {name: share for name, share in shares.items() if share}
        return found | {"catch_scaling_groups": self.scaling(), "extra_sd_groups": self.extra_sds()}

    def scaling(self) -> dict[str, Any]:
        count, years, keys = map(self.entries.get, ("noScaledYears", "keyScaledYears", "keyParScaledYA"))
        if not (count and (size := count.whole(*count.exactly(1, "a count")))):
            for entry in filter(None, (years, keys)):
                self.passed_over(entry, "$noScaledYears is 0")
            return {}
        if not (years and keys):
            raise count.error(f"is {size}. Give $keyScaledYears and $keyParScaledYA too.")
        listed = list(map(years.whole, years.exactly(size, "as many as $noScaledYears says")))
        if len(set(listed)) < size:
            raise years.error("gives a year twice. Keep one.")
        if set(listed) - set(self.years[CATCH]):
            self.passed_over(years, "years that have no catch")
        rows = zip(listed, keys.matrix(size, len(self.ages), "one for each scaled year, by age"), strict=True)
        return {str(year): row[: len(self.ages)] for year, row in rows if year in self.years[CATCH]}

    def extra_sds(self) -> dict[str, Any]:
        if not (entry := self.entries.get("keyXtraSd")):
            return {}
        names, cells = list(self.columns), {}  # type: ignore[var-annotated]
        for row in entry.rows:
            if len(row) != 4 or not 1 <= entry.whole(row[0]) <= len(names):
                raise entry.error(
                    f"has the row '{' '.join(row)}'. Give a fleet from 1 to {len(names)}, a year, an age and "
                    "a key."
                )
            name, year, column = (
                names[entry.whole(row[0]) - 1],
                entry.whole(row[1]),
                entry.whole(row[2]) - self.ages.start,
            )
            if name in self.pooled or column not in self.columns[name] or year not in self.years[name]:
                self.passed_over(entry, f"years or ages that '{name}' does not have")
            else:
                cells.setdefault(name, {})[year, column] = entry.key(row[3])
        groups = _as_groups({name: list(own.values()) for name, own in cells.items()})
        cells = {name: dict(zip(own, groups[name], strict=True)) for name, own in cells.items()}
        return {
            name: {
                str(year): [own.get((year, column), NONE) for column in self.columns[name]] for year, _ in own
            }
            for name, own in cells.items()
        }


def settings_in(
    text: str, source: str, data: AgeData, plus_age: int | None = None
) -> tuple[dict[str, Any], list[str]]:
    """The settings that the file gives, and notes on any of its values that are absent or have no effect."""
    entries, own = parse_config(text, source), own_settings(text, source)
    refuse_unknown_and_unmodelled(entries)
    last: Any = plus_age or own.get("plus_age")
    reader = _Reader(entries, data, range(data.ages.start, last + 1) if last in data.ages else data.ages)
    reader.check_the_rest()
    found = reader.states() | reader.observations()
    given = {name: value for name, value in found.items() if value not in ({}, [])}
    if "survey_plus_groups" in own:
        own["survey_plus_groups"] = given.get("survey_plus_groups", {}) | own["survey_plus_groups"]
    empty = [f"${name}" for name, entry in entries.items() if not entry.words and name not in MAY_BE_EMPTY]
    notes = {
        "these values have no effect, in SAM or here": "; ".join(dict.fromkeys(reader.unused)),
        "these entries have no value, so the default is taken": ", ".join(empty),
        "its comments give these settings, which SAM would not read": ", ".join(own),
    }
    return given | own, [f"{source}: {what}: {names}." for what, names in notes.items() if names]
