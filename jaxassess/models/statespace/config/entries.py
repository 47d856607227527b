"""The entries of model.cfg that SAM's versions write, and the codes in them."""

import difflib
from collections.abc import Mapping
from typing import Any

from jaxassess.errors import InputError
from jaxassess.formats.sam.config import Entry

# The entry that holds each setting. Any other setting goes in a comment, which only jaxassess reads.
ENTRY_OF = {
    "plus_group": "maxAgePlusGroup",
    "survey_plus_groups": "maxAgePlusGroup",
    "fbar_ages": "fbarRange",
    "f_groups": "keyLogFsta",
    "f_sd_groups": "keyVarF",
    "f_correlation": "corFlag",
    "process_sd_groups": "keyVarLogN",
    "recruitment": "stockRecruitmentModelCode",
    "recruitment_breaks": "constRecBreaks",
    "catchability_groups": "keyLogFpar",
    "power_groups": "keyQpow",
    "index_kinds": "keyBiomassTreat",
    "catch_scaling_groups": "keyParScaledYA",
    "observation_sd_groups": "keyVarObs",
    "error_correlation": "obsCorStruct",
    "distance_groups": "keyCorObs",
    "variance_link_groups": "predVarObsLink",
    "extra_sd_groups": "keyXtraSd",
    "heavy_tails": "fracMixObs",
    "weights_are_variances": "fixVarToWeight",
    "component_sd_groups": "keyVarLogP",
    "biology_processes": "stockWeightModel",
    "biology_mean_groups": "keyStockWeightMean",
    "biology_sd_groups": "keyStockWeightObsVar",
}
# By table, the entries of its model, its means and the sds of its observations.
PROCESSES = {
    "stock_weight": ("stockWeightModel", "keyStockWeightMean", "keyStockWeightObsVar"),
    "catch_weight": ("catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    "maturity": ("matureModel", "keyMatureMean", ""),
    "natural_mortality": ("mortalityModel", "keyMortalityMean", "keyMortalityObsVar"),
}
CHOICES: dict[str, dict[Any, str]] = {
    "corFlag": {0: "independent", 1: "constant", 2: "ar1"},
    "stockRecruitmentModelCode": {
        0: "random-walk",
        1: "ricker",
        2: "beverton-holt",
        3: "constant",
        61: "hockey-stick",
    },
    "obsCorStruct": {"ID": "independent", "AR": "ar1", "US": "unstructured"},
    "keyBiomassTreat": {0: "ssb", 2: "fishable", 5: "biomass", 6: "numbers"},
    **{entries[0]: {0: "none", 1: "cohorts", 2: "plus-group"} for entries in PROCESSES.values()},
}
BY_FLEET_AND_AGE = ("catchability_groups", "power_groups", "observation_sd_groups", "variance_link_groups")
WITHOUT_A_POWER = ("biomass", "numbers")  # the indices without ages that SAM gives none
_NO_KEY = ("NA", -1)
_BOUNDS = [f"keyLogFbound{tac}_{part}" for tac in ("", "TAC") for part in ("kappa", "alpha", "tau")]
# Each with the values at which it does nothing, and what it is otherwise.
NOT_MODELLED: dict[str, tuple[tuple[Any, ...], str]] = {
    "obsLikelihoodFlag": (("LN",), "errors other than lognormal"),
    "fracMixF": ((0,), "heavy tails in the steps of F"),
    "fracMixN": ((0,), "heavy tails in the process error"),
    "logNMeanAssumption": ((0,), "a shift in the mean of log N"),
    "initState": ((0,), "a distribution for the first year's states"),
    **dict.fromkeys(("keyLogFmu", "keyLogFrho"), (_NO_KEY, "an F that returns to a mean")),
    **dict.fromkeys(_BOUNDS, (_NO_KEY, "bounds on F")),
    "keyLogFseason": (_NO_KEY, "F by season"),
    "seasonTimes": ((0, 1), "several seasons"),
    "isFishingSeason": ((1,), "a season without fishing"),
    "seasonFirstYear": ((float("-inf"),), "a first year for seasons"),
    "seasonFixedEffect": ((0,), "effects of seasons"),
    "keyMatureObsVar": (_NO_KEY, "variances of maturity by age"),
    "mortalityModelMeanStructure": (_NO_KEY, "a structure in the mean of natural mortality"),
    "keyMortalityCovariate": (_NO_KEY, "covariates of natural mortality"),
    "keyScaleMModel": ((0,), "a scale on natural mortality"),
    "recruitmentAutocorrelation": ((0,), "autocorrelated recruitment"),
    "recVarScaleDegree": ((0,), "a variance of recruitment that follows SSB"),
    "fecundityScaling": ((1,), "fecundity that is not proportional to weight"),
}
KEYS_OF_PROCESSES = [name for _, *keys in PROCESSES.values() for name in keys if name]
# SAM itself writes these with no value. hockeyStickCurve serves only recruitment codes that are refused.
MAY_BE_EMPTY = [
    *("constRecBreaks", "keyScaledYears", "keyParScaledYA", "keyXtraSd", "hockeyStickCurve", "keyVarLogP"),
    *NOT_MODELLED,
    *KEYS_OF_PROCESSES,
]
KNOWN = {"minAge", "maxAge", "noScaledYears", *ENTRY_OF.values(), *CHOICES, *MAY_BE_EMPTY}


def _value(word: str) -> str | float:
    try:
        return float(word)
    except ValueError:
        return word


def refuse_unknown_and_unmodelled(entries: Mapping[str, Entry]) -> None:
    """All in one message."""
    problems = []
    for name, entry in entries.items():
        if name not in KNOWN:
            nearest = difflib.get_close_matches(name, KNOWN, n=1)
            remedy = f"Did you mean '{nearest[0]}'?" if nearest else "If it does nothing, remove it."
            problems.append(f"{entry.place}: unknown entry '{name}'. {remedy}")
        elif name in NOT_MODELLED and set(map(_value, entry.words)) - set(NOT_MODELLED[name][0]):
            problem = f"asks for {NOT_MODELLED[name][1]}, which jaxassess does not model."
            problems.append(str(entry.error(f"{problem} To fit without, remove the entry.")))
    if problems:
        raise InputError("\n".join(problems))
