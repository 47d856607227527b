"""The stocks on which EqSim was run, each as an exact VPA with EqSim's settings."""

import json

import pandas as pd

import jaxassess as ja

SHAPES = {"Ricker": "ricker", "Segreg": "hockey-stick", "Bevholt": "beverton-holt"}


def eqsim_stock(folder):
    """The fit, our options for EqSim's run, and EqSim's record."""
    tables = {file.stem: pd.read_csv(file, index_col="year") for file in folder.glob("*.csv")}
    f, record = tables.pop("fishing_mortality").to_numpy(), json.loads((folder / "eqsim.json").read_text())
    del tables["numbers"]
    given = record["settings"]
    model = ja.VPA(
        terminal_f=f[-1, :-1], oldest_f=f[:, -2], fbar_ages=given["fbar_ages"], catch_equation="baranov"
    )
    options = {"method": "eqsim", "curves": [SHAPES[name] for name in given["models"]]}
    names = {"biology_years": "bio_years", "selectivity_years": "sel_years", "f_cv": "fcv", "f_phi": "fphi"}
    options |= {ours: given[theirs] for ours, theirs in names.items()}
    return ja.fit(model, ja.AgeData(**tables)), options | {k: given[k] for k in ("blim", "btrigger")}, record
