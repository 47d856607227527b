"""Fits each demo as a user's process would, and prints its objective and how many programs it traced."""

import json
import sys
import warnings
from pathlib import Path

import jax

import jaxassess as ja
from jaxassess import _loaded
from jaxassess.api.demo import DEMOS, write_demo_input

traced, found = [], {}
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **named: (
        event.endswith("jaxpr_to_mlir_module_duration") and traced.append(named["fun_name"])
    )
)


def record(name, *given):
    before = len(traced)
    fit = ja.fit(*given)
    programs = [one for one in traced[before:] if "abs" not in one]  # that only tries the compiler's options
    found[name] = {"status": fit.status, "objective": fit.objective, "se": fit.estimates()["se"].sum()}
    found[name]["programs"] = programs
    return fit


warnings.simplefilter("ignore", ja.AssessmentWarning)
fits = {}
for demo in DEMOS:
    if not (folder := Path(sys.argv[1]) / demo).exists():
        write_demo_input(demo, folder, overwrite=False)
    fits[demo] = record(demo, folder / "run.toml")
record("vpa", ja.VPA(terminal_f=0.5), fits["spa"].data)

model, data = fits["spa"].model, fits["spa"].data
record("spa, other numbers", model.replace(oldest_ratio=0.9, max_iterations=99, starts=2), data)
record("spa, a fixed value", model.replace(parameters={"survivors.age_3": {"fixed": 1e4}}), data)
model, data = fits["statespace"].model, fits["statespace"].data
first, *_ = data.surveys
for name, settings in {
    "other keys": {"observation_sd_groups": {"catch": list(data.ages)}, "f_sd_groups": [0, 1, 1, 1, 2, 2]},
    "a fixed value": {"parameters": {"f_sd": {"fixed": 0.2}, "process_sd.age_1": {"lower": 0.1}}},
    "a prior": {"parameters": {"f_sd": {"prior": ja.LogNormal(0.2, 0.3)}}},
    "six years fewer": {"years": [data.years[0], data.years[-7]]},
    "a survey left out": {"fleets": [first.name]},
}.items():
    record(f"statespace, {name}", model.replace(**settings), data)
model, data = fits["catch-at-age"].model, fits["catch-at-age"].data
record("catch-at-age, other blocks", model.replace(selectivity_blocks={"Trawl": [2003, 2010, 2018]}), data)
print(json.dumps(found | {"replaced": len(_loaded.replacements())}))
