"""SAM's model.cfg, as this model's settings. What is not modelled is refused, and what is unused is noted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jaxassess.data.age import AgeData
from jaxassess.errors import spans
from jaxassess.formats.sam.config import Entry, own_settings, parse_config
from jaxassess.models.statespace.config import entries as sam
from jaxassess.models.statespace.config.rows import FleetRows, rows_in
from jaxassess.models.statespace.fleets import years_by_fleet
from jaxassess.models.statespace.settings import CATCH, NONE, Group


def _chosen(entry: Entry, value: Any) -> str:
    choices = sam.CHOICES[entry.name]
    if value not in choices:
        known = ", ".join(f"{code} ({meaning})" for code, meaning in choices.items())
        raise entry.error(f"is {value}, which jaxassess does not model. Choose from: {known}.")
    return choices[value]


def _as_groups(keys: Mapping[str, Sequence[int]]) -> dict[str, tuple[Group, ...]]:
    """A key that serves several fleets becomes a word."""
    uses = Counter(key for own in keys.values() for key in set(own) - {NONE})
    words = {key: f"shared {key}" for key, count in uses.items() if count > 1}
    return {name: tuple(words.get(key, key) for key in own) for name, own in keys.items()}


def _one_choice(entry: Entry) -> str:
    return _chosen(entry, entry.whole(*entry.exactly(1, "one code")))


def _flag(entry: Entry, word: str) -> bool:
    if entry.whole(word) not in (0, 1):
        raise entry.error(f"holds {word}. Give 0 or 1.")
    return entry.whole(word) == 1


def _of_fishing(values: Mapping[str, Any]) -> Any:
    """By catch fleet, unless there is only one."""
    return values.get(CATCH, values)


class _Reader:
    def __init__(self, entries: dict[str, Entry], data: AgeData, ages: range, rows: FleetRows) -> None:
        self.entries, self.rows = entries, rows
        self.ages, self.unused = ages, []  # type: ignore[var-annotated]
        surveys = {survey.name: survey for survey in data.surveys}
        self.years = years_by_fleet(data)
        # The file's columns that belong to each fleet. An index without ages has the first.
        self.columns: dict[str, Sequence[int]] = dict.fromkeys(rows.names, ())
        self.columns |= dict.fromkeys(rows.fishing, range(len(ages)))
        for name, survey in surveys.items():
            by_age = not (survey.pooled or name in rows.components)
            self.columns[name] = [age - ages.start for age in survey.ages or ()] if by_age else []
            self.columns[name] = self.columns[name] or [0] * survey.index.shape[-1]
        self.with_ages = [n for n in (*rows.fishing, *surveys) if n not in (*rows.pooled, *rows.components)]
        self.each_fleet = f"one for each of {', '.join(self.columns)}"

    def passed_over(self, entry: Entry, what: str) -> None:
        self.unused.append(f"${entry.name} ({what})")

    def by_fleet(self, entry: Entry, one_serves_all: bool = False) -> dict[str, str]:
        if one_serves_all and len(entry.words) == 1:
            return dict.fromkeys(self.columns, entry.words[0])
        return dict(zip(self.columns, entry.exactly(len(self.columns), self.each_fleet), strict=True))

    def keys(self, entry: Entry, fleets: Sequence[str], less: int = 0) -> dict[str, list[int]]:
        """Of these fleets, at each one's columns but for the last `less`."""
        columns = {name: self.columns[name][: -less or None] for name in fleets}
        rows = entry.matrix(len(self.columns), len(self.ages) - less, f"{self.each_fleet}, by age")
        named = dict(zip(self.columns, rows, strict=True))
        for name, row in named.items():
            if any(key != NONE for column, key in enumerate(row) if column not in columns.get(name, ())):
                self.passed_over(entry, f"keys of '{name}' that serve no observation or state")
        return {
            name: [named[name][c] if 0 <= c < len(self.ages) - less else NONE for c in own]
            for name, own in columns.items()
        }

    def check_ages(self) -> None:
        ends = {"minAge": self.ages[0], "maxAge": self.ages[-1]}
        for entry in (entry for name, entry in self.entries.items() if name in ends):
            if (age := entry.whole(*entry.exactly(1, "an age"))) != ends[entry.name]:
                raise entry.error(
                    f"is {age}, but the catch has ages {spans(self.ages)}. Make them agree, or merge the "
                    "older ages with the setting plus_age."
                )

    def states(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        get, fishing = self.entries.get, self.rows.fishing
        if entry := get("keyLogFsta"):
            if any(entry.key(word) != NONE for row in entry.rows[len(fishing) :] for word in row):
                raise entry.error(
                    f"gives F to more fleets than the data's {len(fishing)}. Put each fleet's catches in "
                    "cn_00001.dat, cn_00002.dat and so on."
                )
            keys = self.keys(entry, fishing)
            states = [sorted(set(own) - {NONE}) for own in keys.values()]
            if not all(states) or sorted(every := sum(states, [])) != list(range(len(every))):
                raise entry.error(
                    "must give each catch fleet its own states, numbered from 0 with no gaps. Correct it."
                )
            found["f_groups"] = _of_fishing(keys)
        if entry := get("keyVarF"):
            found["f_sd_groups"] = _of_fishing(_as_groups(self.keys(entry, fishing)))
        if entry := get("keyVarLogN"):
            listed = entry.exactly(len(self.ages), "one for each age")
            found["process_sd_groups"] = list(map(entry.key, listed))
        if entry := get("corFlag"):
            for_all = entry.words * len(fishing) if len(entry.words) == 1 else None
            codes = map(entry.whole, for_all or entry.exactly(len(fishing), "one code for each catch fleet"))
            kinds = {name: _chosen(entry, code) for name, code in zip(fishing, codes, strict=True)}
            found["f_correlation"] = _of_fishing(kinds)
        if entry := get("stockRecruitmentModelCode"):
            found["recruitment"] = _one_choice(entry)
        if (entry := get("keyVarLogP")) and self.rows.components:
            listed = entry.exactly(len(self.rows.components) - 1, "one for each component but the first")
            found["component_sd_groups"] = list(map(entry.key, listed))
        if (entry := get("constRecBreaks")) and found.get("recruitment") == "constant":
            found["recruitment_breaks"] = list(map(entry.number, entry.words))
        elif entry:
            self.passed_over(entry, "recruitment's mean is not constant")
        if entry := get("fbarRange"):
            listed = entry.exactly(2, "the first and last age")
            found["fbar_ages"] = first, last = list(map(entry.whole, listed))
            if not self.ages[0] <= first <= last <= self.ages[-1]:
                raise entry.error(f"is {first} to {last}. Give ages within {spans(self.ages)}.")
        if entry := get("maxAgePlusGroup"):
            words = {fishing[0]: entry.words[0]} if len(entry.words) == 1 else self.by_fleet(entry)
            flags = {name: _flag(entry, word) for name, word in words.items()}
            found["plus_group"] = flags[fishing[0]]
            surveys = [name for name in self.with_ages if name in flags and name not in fishing]
            found["survey_plus_groups"] = {name: flags[name] for name in surveys}
        return found

    def observations(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        get, rows = self.entries.get, self.rows
        fleets = {"keyVarObs": [*rows.fishing, *rows.surveys], "predVarObsLink": self.with_ages}
        for setting in sam.BY_FLEET_AND_AGE:
            if entry := get(sam.ENTRY_OF[setting]):
                keys = self.keys(entry, fleets.get(entry.name, rows.surveys))
                optional = entry.name in ("keyQpow", "predVarObsLink")
                found[setting] = _as_groups({n: k for n, k in keys.items() if max(k) > NONE or not optional})
        if entry := get("keyBiomassTreat"):
            codes = {name: entry.key(word) for name, word in self.by_fleet(entry).items()}
            found["index_kinds"] = {name: _chosen(entry, codes[name]) for name in rows.pooled}
            if any(code != NONE for name, code in codes.items() if name not in rows.pooled):
                self.passed_over(entry, "codes of fleets that have ages")
            for name, kind in found["index_kinds"].items():
                if kind in sam.WITHOUT_A_POWER and name in found.get("power_groups", ()):
                    raise self.entries["keyQpow"].error(
                        f"gives '{name}' a power, which SAM does not apply to a total. Remove it."
                    )
        structures = {}
        if entry := get("obsCorStruct"):
            words = self.by_fleet(entry)
            structures = {name: _chosen(entry, words[name]) for name in (*self.with_ages, *rows.pooled)}
            if {words[name] for name in words if name not in structures} - {"ID", "NA"}:
                self.passed_over(entry, "sums of fleets, components and tags have none of their own")
            found["error_correlation"] = {n: kind for n, kind in structures.items() if kind != "independent"}
        if entry := get("keyCorObs"):
            chains = [name for name in self.columns if structures.get(name) == "ar1"]
            found["distance_groups"] = _as_groups(self.keys(entry, chains, less=1))
        if entry := get("fixVarToWeight"):
            flags = {name: _flag(entry, word) for name, word in self.by_fleet(entry, True).items()}
            found["weights_are_variances"] = [name for name in flags if flags[name] and self.columns[name]]
        if entry := get("fracMixObs"):
            shares = {name: entry.number(word) for name, word in self.by_fleet(entry, True).items()}
            if not all(0 <= share <= 1 for share in shares.values()):
                raise entry.error("holds shares. Give each from 0 to 1.")
            found["heavy_tails"] = {name: shares[name] for name in self.with_ages if shares[name]}
            if any(share for name, share in shares.items() if name not in self.with_ages):
                self.passed_over(entry, "it reaches only the catches and surveys by age")
        return found | {"catch_scaling_groups": self.scaling(), "extra_sd_groups": self.extra_sds()}

    def biology(self) -> dict[str, Any]:
        found: dict[str, Any] = {"biology_processes": {}, "biology_mean_groups": {}, "biology_sd_groups": {}}
        for table, names in sam.PROCESSES.items():
            model, *keys = map(self.entries.get, names)
            if model and (kind := _one_choice(model)) != "none":
                found["biology_processes"][table] = kind
            for entry, setting in zip(keys, ("biology_mean_groups", "biology_sd_groups"), strict=True):
                if entry is None or not set(entry.words) - {"NA", "-1"}:
                    continue
                if table not in found["biology_processes"]:
                    self.passed_over(entry, "its process is switched off")
                    continue
                fleets = self.rows.fishing if table == "catch_weight" else [CATCH]
                rows = entry.matrix(len(fleets), len(self.ages), "a key for each age")
                own = {name: row[: len(self.ages)] for name, row in zip(fleets, rows, strict=True)}
                found[setting][table] = _of_fishing(_as_groups(own))
        return found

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
            fleet, year, age = map(entry.whole, row[:3])
            name, column = names[fleet - 1], age - self.ages.start
            if name not in self.with_ages or column not in self.columns[name] or year not in self.years[name]:
                self.passed_over(entry, f"years or ages that '{name}' does not have")
            else:
                cells.setdefault(name, {})[year, column] = entry.key(row[3])
        groups = _as_groups({name: list(own.values()) for name, own in cells.items()})
        found = {}
        for name, own in cells.items():
            keys, columns = dict(zip(own, groups[name], strict=True)), self.columns[name]
            found[name] = {str(year): [keys.get((year, at), NONE) for at in columns] for year, _ in own}
        return found


def settings_in(
    text: str,
    source: str,
    data: AgeData,
    plus_age: int | None = None,
    components: Sequence[str] | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """The settings that the file gives, and notes on any of its values that are absent or have no effect."""
    entries, own = parse_config(text, source), own_settings(text, source)
    sam.refuse_unknown_and_unmodelled(entries)
    last: Any = plus_age or own.get("plus_age")
    ages = range(data.ages.start, last + 1) if last in data.ages else data.ages
    filled = {name: entry for name, entry in entries.items() if entry.words}
    components = own.get("component_surveys") if components is None else components
    rows, found, inferred = rows_in(filled, data, components)
    reader = _Reader(filled, data, ages, rows)
    reader.check_ages()
    found |= reader.states() | reader.observations() | reader.biology()
    given = {name: value for name, value in found.items() if value not in ({}, [])}
    if "survey_plus_groups" in own:
        own["survey_plus_groups"] = given.get("survey_plus_groups", {}) | own["survey_plus_groups"]
    empty = [f"${name}" for name in entries if name not in (*filled, *sam.MAY_BE_EMPTY)]
    notes = {
        "these values have no effect, in SAM or here": "; ".join(dict.fromkeys(reader.unused)),
        "these entries have no value, so the default is taken": ", ".join(empty),
        "its comments give these settings, which SAM would not read": ", ".join(own),
    }
    remarks = [*inferred, *(f"{what}: {names}" for what, names in notes.items() if names)]
    return given | own, [f"{source}: {remark}." for remark in remarks]
