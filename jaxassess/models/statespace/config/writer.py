"""A completed model as model.cfg, with every key written out and numbered as SAM numbers them."""

from typing import Any

import numpy as np
from jaxtyping import Int

from jaxassess.data.age import AgeData
from jaxassess.formats.sam.config import Rows, config_text
from jaxassess.models.statespace.config.entries import CHOICES, ENTRY_OF, PROCESSES, WITHOUT_A_POWER
from jaxassess.models.statespace.config.rows import FleetRows
from jaxassess.models.statespace.design import Design
from jaxassess.models.statespace.fleets import COMPONENT
from jaxassess.models.statespace.parts import biology_tables, components
from jaxassess.models.statespace.settings import CATCH, NONE, Settings
from jaxassess.models.statespace.sharing import Sharing
from jaxassess.models.statespace.tables import design_of

_NOT_IN_THE_OBJECTIVE = ("config", "solver", "covariance", "intervals", "max_iterations", "peel_rule")


def _keys(sharing: Sharing) -> Int[np.ndarray, "*place"]:
    return (sharing.matrix @ np.arange(1, len(sharing.labels) + 1)).astype(int) - 1


def _code(entry: str, choice: str) -> Any:
    return next(code for code, meaning in CHOICES[entry].items() if meaning == choice)


class _Writer:
    def __init__(self, design: Design, data: AgeData) -> None:
        self.design, self.model, self.ages = design, design.model, design.frame.ages
        self.surveys = {survey.name: survey for survey in data.surveys}
        separate, grounds = design.fleets[0].name != CATCH, self.model.component_surveys or ()
        self.rows = FleetRows.of(data, separate, bool(design.experiments), grounds)
        self.names = self.rows.names
        kinds = self.model.index_kinds or {}
        self.pooled = {name: kinds.get(name, self.surveys[name].units) for name in self.rows.pooled}
        self.totals = [name for name, kind in self.pooled.items() if kind in WITHOUT_A_POWER]

    def table(self, keys: Any, within: Any = NONE, outside: Any = NONE) -> Rows:
        """By fleet and age, from a key for each cell. An index without ages has the first column."""
        rows = {name: [outside] * len(self.ages) for name in self.names}
        for (fleet, cell), key in zip(self.design.cells, keys, strict=True):
            column = 0 if cell.age is None or fleet.kind == COMPONENT else cell.age - self.ages.start
            rows[fleet.name][column] = within if key == NONE else int(key)
        return list(rows.values())

    def of_the_catch(self, keys: Any) -> Rows:
        rows = np.reshape(keys, (-1, len(self.ages))).tolist()
        return rows + [[NONE] * len(self.ages)] * (len(self.names) - len(rows))

    def plus_groups(self) -> list[int]:
        """SAM wants a survey that reaches the last age to have the catch's flag, which changes nothing."""
        flags = [self.design.frame.plus_group] * len(self.rows.fishing)
        for name, survey in self.surveys.items():
            own = (self.model.survey_plus_groups or {}).get(name, survey.plus_group)
            flags.append(not survey.pooled and (flags[0] if self.ages[-1] in (survey.ages or ()) else own))
        return list(map(int, flags + flags[:1] * len(self.rows.sums) + [False] * len(self.rows.tags)))

    def states(self) -> dict[str, Rows]:
        design, states = self.design, _keys(self.design.f_states)
        recruitment = self.model.recruitment or "random-walk"
        return {
            "minAge": [[self.ages[0]]],
            "maxAge": [[self.ages[-1]]],
            "maxAgePlusGroup": [self.plus_groups()],
            "keyLogFsta": self.of_the_catch(states),
            "corFlag": [[_code("corFlag", kind) for kind in design.f_correlation.values()]],
            "keyVarF": self.of_the_catch(np.where(states == NONE, NONE, _keys(design.f_sd)[states])),
            "keyVarLogN": [_keys(design.process_sd).tolist()],
            "stockRecruitmentModelCode": [[_code("stockRecruitmentModelCode", recruitment)]],
            "constRecBreaks": [list(self.model.recruitment_breaks or ())],
            "fbarRange": [[design.fbar_ages[0], design.fbar_ages[-1]]],
        }

    def observations(self) -> dict[str, Rows]:
        design, model = self.design, self.model
        structures = {fleet.name: _code("obsCorStruct", design.structure(fleet)) for fleet in design.fleets}
        structures |= dict.fromkeys(self.rows.sums, "NA")
        tails = {name: share for name, share in (model.heavy_tails or {}).items() if name not in self.pooled}
        kinds = {name: _code("keyBiomassTreat", kind) for name, kind in self.pooled.items()}
        has_next = design.where(lambda fleet, cell: cell != fleet.cells[-1])
        distances = self.table(np.where(has_next, _keys(design.error_distance), -2), within="NA")
        of_biomass = design.where(lambda fleet, _: fleet.name in self.totals)
        return {
            "keyLogFpar": self.table(_keys(design.catchability)),
            "keyQpow": self.table(np.where(of_biomass, NONE, _keys(design.power))),
            "keyVarObs": self.table(_keys(design.observation_sd)),
            "obsCorStruct": [[f'"{structures.get(name, "ID")}"' for name in self.names]],
            "keyCorObs": [[NONE if key == -2 else key for key in row[:-1]] for row in distances],
            "predVarObsLink": self.table(_keys(design.variance_link), outside="NA"),
            "keyBiomassTreat": [[kinds.get(name, NONE) for name in self.names]],
            "obsLikelihoodFlag": [['"LN"'] * len(self.names)],
            "fixVarToWeight": [[int(name in (model.weights_are_variances or ())) for name in self.names]],
            "fracMixObs": [[tails.get(name, 0) for name in self.names]],
        }

    def parts(self) -> dict[str, Rows]:
        design, found = self.design, dict[str, Rows]()
        if self.rows.components:
            found["keyVarLogP"] = [_keys(components.sharing(design)["component_sd"]).tolist()]
        shared = biology_tables.sharing(design)
        for table in biology_tables.columns(design):
            (model, *names), kind = PROCESSES[table], dict(self.model.biology_processes or {})[table]  # type: ignore[index]
            found[model] = [[_code(model, kind)]]
            for name, role in zip(filter(None, names), ("mean", "sd"), strict=False):
                keys = _keys(shared[biology_tables.parameter_name(table, role)])
                found[name] = keys[keys != NONE].reshape(-1, len(self.ages)).tolist()
        return found

    def by_year(self) -> dict[str, Rows]:
        design, years = self.design, self.design.frame.years
        scaled = {
            year: np.max(self.table(keys), 0).tolist()
            for year, keys in zip(years, _keys(design.catch_scaling), strict=True)
            if keys.max() > NONE
        }
        extra = [
            [self.names.index(fleet.name) + 1, year, cell.age, int(key)]
            for year, keys in zip(years, _keys(design.extra_sd), strict=True)
            for (fleet, cell), key in zip(design.cells, keys, strict=True)
            if key != NONE and cell.age is not None
        ]
        return {
            "noScaledYears": [[len(scaled)]],
            "keyScaledYears": [list(scaled)],
            "keyParScaledYA": list(scaled.values()),
            "keyXtraSd": extra,
        }


def _beyond_sam(model: Settings, usual: Settings, writer: _Writer) -> dict[str, Any]:
    """The settings that no entry holds. SAM also has fewer choices for an index without ages."""
    given, usual_values = model.settings(), usual.settings()
    found = {
        name: value
        for name, value in given.items()
        if name not in (*ENTRY_OF, *_NOT_IN_THE_OBJECTIVE) and value not in (None, usual_values[name])
    }
    for name in ("power_groups", "variance_link_groups", "extra_sd_groups", "heavy_tails"):
        if set(given[name] or ()) & set(writer.totals if name == "power_groups" else writer.pooled):
            found[name] = given[name]
    if plus := {f: flag for f, flag in (model.survey_plus_groups or {}).items() if f in writer.pooled}:
        found["survey_plus_groups"] = plus
    return found


def as_config(model: Settings, usual: Settings, data: AgeData) -> str:
    """`usual` is the model with only what the data's own files give it."""
    writer = _Writer(design_of(model, data), data)
    entries = writer.states() | writer.observations() | writer.by_year() | writer.parts()
    heading = [
        "The configuration of a state-space model in SAM's format, written by jaxassess.",
        "Columns are ages. Equal keys share a parameter, and -1 stands for none. The rows are the fleets:",
        *(f"  {number}: {name}" for number, name in enumerate(writer.names, 1)),
    ]
    return config_text(heading, entries, _beyond_sam(model, usual, writer))
