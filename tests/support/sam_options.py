"""SAM's reference cases with fleets, biology, tags and components, and its parameters in our terms."""

import dataclasses
from pathlib import Path

import numpy as np

import jaxassess as ja
from jaxassess.studies.demos.statespace import example_stock

CASES = [
    ("sam-cod-stock-weights", ""),
    ("sam-cod-stock-weights", "-2"),
    ("sam-cod-biology", ""),
    ("sam-herring-baltic-fleets", ""),
    ("sam-herring-baltic-sum", ""),
    ("sam-mackerel-tags", ""),
    ("sam-herring-components", ""),
    ("sam-herring-baltic-hockey", ""),
]
LOGGED = {
    "logFpar": "catchability",
    "logSdLogFsta": "f_sd",
    "logSdLogN": "process_sd",
    "logSdLogObs": "observation_sd",
    "transfIRARdist": "error_distance",
    "logScale": "catch_scaling",
    "logAlphaSCB": "period_ratio",
}
TABLES = {"SW": "stock_weight", "CW": "catch_weight", "NM": "natural_mortality"}


def case(folder: Path, name: str, suffix: str = ""):
    data = ja.read(folder / name)
    return ja.StateSpace(config=folder / name / f"model{suffix}.cfg").completed_from(data), data


def _in_our_order(values, name, tables, model):
    """Ours are numbered by first use, and SAM's by the file's keys."""
    given = {
        "catchability": model.catchability_groups,
        "observation_sd": model.observation_sd_groups,
        "error_distance": model.distance_groups,
    }.get(name)
    if given is None:
        return values
    firsts = (tables.design.cells[at] for at in tables.keys[name].argmax(0))
    return values[[int(str(given[fleet.name][cell.columns[0]]).split()[-1]) for fleet, cell in firsts]]


def as_ours(sam, tables):
    vectors = {name: np.array(values, float) for name, values in sam["parameter_vectors"].items()}
    states = {name: np.array(values, float) for name, values in sam["states"].items()}
    found = {
        ours: _in_our_order(np.exp(vectors[theirs]), ours, tables, tables.design.model)
        for theirs, ours in LOGGED.items()
        if theirs in vectors
    }
    rho = vectors["itrans_rho"]
    found |= {"log_numbers": states["logN"], "log_f": states["logF"]}
    found["atanh_f_correlation"] = rho if len(tables.by_fleet) > 1 else rho[0]
    if "sigmaObsParUS" in vectors:
        found["error_factor"] = vectors["sigmaObsParUS"]
    if "rec_pars" in vectors:
        found["recruitment_plateau"], found["recruitment_breakpoint"] = np.exp(vectors["rec_pars"])
    if "logitRecapturePhi" in vectors:
        found["logit_tag_survival"] = vectors["logitReleaseSurvival"]
        found["tag_overdispersion"] = np.exp(-vectors["logitRecapturePhi"])
    if "logP" in states:
        found["component_sd"], found["component_correlation"] = (
            np.exp(2 * vectors["logSdLogP"]),
            vectors["rhop"][0],
        )
        earlier = len(states["logN"]) - len(states["logP"])
        found["component_logits"] = np.pad(states["logP"], ((earlier, 0), (0, 0)), "edge")
    for code, table in (TABLES | {"MO": "maturity"}).items():
        if f"logPhi{code}" not in vectors:
            continue
        scale = "Logit" if code == "MO" else "Log"
        effects = states[f"{scale.lower()}{code}"]
        found[f"{scale.lower()}_{table}"] = effects[0] if effects.ndim == 3 else effects
        ties = zip(("year", "cohort", "oldest"), np.exp(vectors[f"logPhi{code}"]), strict=False)
        found |= {f"{table}_{along}_tie": tie[None] for along, tie in ties}
        found[f"{table}_process_sd"] = np.exp(vectors[f"logSdProc{scale}{code}"])
        found["maturity_odds" if code == "MO" else f"{table}_mean"] = np.exp(vectors[f"mean{scale}{code}"])
        if code == "MO":
            found["maturity_precision"] = 1000 / (1 + np.exp(-vectors["logSdMO"]))
        else:
            found[f"{table}_sd"] = np.exp(vectors[f"logSdLog{code}"])
    return found


def with_missing(sam, tables):
    """SAM's values for the missing cells, put in as observations."""
    design = tables.design
    inside = np.array(
        [
            [year in fleet.years and fleet.kind != "component" for fleet, _ in design.cells]
            for year in design.frame.years
        ]
    )
    logs, gaps = np.array(tables.log_observed), inside & ~tables.used
    logs[gaps] = sam["states"].get("missing", [])
    return dataclasses.replace(tables, log_observed=logs, used=tables.used | gaps)


GROUNDS = ("North", "Middle", "South")


def stock_with_everything(years=14, ages=4, seed=1):
    """Two catch fleets and their early sum, noisy biology, tags, and surveys of three components."""
    data, truth = example_stock(seed, years, ages)
    random, span, age = np.random.default_rng(seed), np.array(data.years), np.array(data.ages)

    def noisy(values, sd):
        return values * random.lognormal(0, sd, np.shape(values))

    def drifting(table, sd):
        return noisy(table * np.exp(np.cumsum(random.normal(0, sd, (years, 1)), 0)), sd)

    share = np.minimum(drifting(np.linspace(0.7, 0.2, ages) * np.ones((years, 1)), 0.1), 0.9)
    early, weight = np.array(data.catch[:4]), np.asarray(data.stock_weight)
    early[1, 2] = np.nan
    labels = {"years": span[4:], "ages": age}
    fleets = [
        ja.CatchFleet(
            name,
            noisy(data.catch * part, 0.15)[4:],
            catch_weight=drifting(weight * size, 0.05)[4:],
            f_before_spawning=before,
            landed_fraction=0.5 if name == "Seine" else None,
            **labels,
        )
        for name, part, size, before in (("Seine", share, 0.9, 0.1), ("Trawl", 1 - share, 1.1, 0.3))
    ]
    fleets.append(ja.CatchFleet("Both", early, years=span[:4], ages=age, sum_of=["Seine", "Trawl"]))
    shares = np.exp(np.cumsum(random.normal(0, 0.3, (years, 3)), 0))
    larvae = (truth["ssb"][:-1, None] * shares / shares.sum(1, keepdims=True))[2:]
    surveys = [
        ja.Survey(name, noisy(larvae[:, [at]] * np.array([[0.6, 0.4]]), 0.2), years=span[2:], ages=[0, 1])
        for at, name in enumerate(GROUNDS)
    ]
    release, gap = np.repeat(span[:-2], 6), np.tile([1, 1, 1, 2, 2, 2], years - 2)
    scanned = random.uniform(1e5, 5e5, len(release))
    mean = 0.5 * 2000 * scanned / (1000 * truth["recruitment"][release - span[0]])
    tags = {
        "release_year": release,
        "recapture_year": release + gap,
        "year_class": release - 1,
        "experiment": gap,
    }
    tags |= {
        "scanned": scanned,
        "released": 2000 + 0 * gap,
        "recaptured": random.negative_binomial(mean, 0.5),
    }
    return ja.AgeData(
        None,
        drifting(np.asarray(data.natural_mortality), 0.05),
        years=span,
        ages=age,
        stock_weight=drifting(weight, 0.05),
        maturity=1 / (1 + drifting(1 / np.asarray(data.maturity) - 1, 0.3)),
        m_before_spawning=0.25,
        surveys=[*data.surveys, *surveys],
        catch_fleets=fleets,
        recaptures=ja.Recaptures(tags),
    )


EVERYTHING = {
    "component_surveys": GROUNDS,
    "error_correlation": {"Trawl": "ar1"},
    "f_correlation": {"Seine": "independent"},
    "biology_processes": {
        "stock_weight": "plus-group",
        "catch_weight": "cohorts",
        "maturity": "cohorts",
        "natural_mortality": "cohorts",
    },
}
