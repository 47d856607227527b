"""Fit each public length stock that has catches, and print its grade and its last SSB.

python benchmarks/length_stocks.py [NAME]...
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
from peers import heading, row

import jaxassess as ja

RUNS, SHARED = Path(__file__).parents[1] / "tests/reference", Path(__file__).parents[2] / "shared/data/length"
CRAB = SHARED / "crab-norton-sound"


def crab() -> ja.Fit:
    """With GMACS's biology. The catches are in numbers, so the retained lengths give them weights."""
    catch, cpue, surveys, lengths, classes = (
        pd.read_csv(CRAB / f"{name}.csv")
        for name in ("catch", "cpue", "survey_index", "length_comps", "size_classes")
    )
    years = pd.Index(range(1976, 2025), name="year")

    def samples(fleet: str, kind: str) -> dict:
        chosen = lengths[(lengths["fleet"] == fleet) & (lengths["type"] == kind)]
        return {
            "table": chosen.groupby(["year", "mid_mm"], as_index=False)["count"].sum(),
            "length": "mid_mm",
        }

    retained = samples("Summer_Com", "retained")["table"].pivot(
        index="year", columns="mid_mm", values="count"
    )
    weight = (retained.fillna(0) @ classes["weight_lb"].to_numpy() / retained.sum(axis=1)).reindex(years)
    numbers = catch.query("type == 'retained'").groupby("year")["catch_thousands"].sum().reindex(years)
    series = {}
    for fleet, survey in surveys.groupby("fleet"):
        name = "survey_" + fleet.removesuffix("_Trawl").lower()
        series |= {name: survey[["year", "value", "cv"]], f"{name}_samples": samples(fleet, "total")}
    data = ja.LengthData(
        landings=(numbers.fillna(0) * weight.interpolate(limit_direction="both")).reset_index(
            name="landings"
        ),
        cpue=cpue[["year", "value", "cv"]],
        catch_samples=samples("Summer_Com", "retained"),
        natural_mortality=classes["natural_mortality"].to_numpy(),
        length_weight=classes[["mid_mm", "weight_lb"]].to_numpy().tolist(),
        maturity=classes[["mid_mm", "mature"]].to_numpy().tolist(),
        **series,
    )
    fixed = {"growth_intercept": 35.059, "growth_slope": 0.22267, "growth_sd": 3.87}
    fixed |= {"moult_l50": 124.98, "moult_width": 46.3}
    # The trawls take all classes alike, and GMACS takes the state's to catch every crab in its path.
    fixed |= {f"survey_{name}_{key}": 2.0 for name in ("adfg", "nbs", "nmfs") for key in ("l50", "width")}
    fixed["catchability.fleet_survey_adfg"] = 1.0
    model = ja.Integrated(
        catchability="estimated",
        growth="linear",
        growth_spread="constant",
        moulting=True,
        recruit_lengths=(63.5, 83.5),
        composition_errors="dirichlet-multinomial",
        catchability_blocks={"cpue": [1993, 2007]},
        parameters={name: {"fixed": value} for name, value in fixed.items()},
    )
    return ja.fit(model, data)


def mqmf() -> ja.Fit:
    """The source gives no M or weights, so they are those of the western zone."""
    series = pd.read_csv(SHARED / "abalone-mqmf/abdat.csv")
    data = ja.LengthData(
        landings={"table": series, "value": "catch"},
        cpue={"table": series, "value": "cpue", "cv": 0.1},
        tags=pd.read_csv(SHARED / "abalone-mqmf/blackisland.csv"),
        natural_mortality=0.15,
        length_weight=[5.64e-5, 3.183611],
        maturity=[109.9, 125.8],
        size_limit=140,
    )
    return ja.fit(ja.Integrated(classes=(60, 215), class_width=5, growth="inverse-logistic"), data)


STOCKS: dict[str, Callable[[], ja.Fit]] = {
    "abalone-mqmf": mqmf,
    "abalone-tasmania-west": partial(ja.fit, RUNS / "abalone-recommended.toml"),
    "crab-norton-sound": crab,
    "ling-iceland": partial(ja.fit, RUNS / "ling.toml"),
    "nephrops-fu2829": partial(ja.fit, RUNS / "nephrops-recommended.toml"),
}


def main() -> None:
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    gmacs = pd.read_csv(CRAB / "reference_summary.csv")["mature_male_biomass_1000lb"].iloc[-1]
    print(heading("stock", "model", "grade", "year", "SSB", "published"))
    for name in sys.argv[1:] or STOCKS:
        fit = STOCKS[name]()
        print(fit, *fit.warnings, sep="\n", file=sys.stderr)
        size = "ssb" if "ssb" in fit.derived else "biomass"
        last = fit.estimates().query(f"name == '{size}'").iloc[-1]
        value = f"{last['estimate']:,.0f}" + " (total biomass)" * (size != "ssb")
        value = value if fit.converged else "not converged"
        published = f"{gmacs:,.0f} (GMACS)" * name.startswith("crab")
        print(row(name, fit.model.name, fit.grade, last["year"], value, published), flush=True)


if __name__ == "__main__":
    main()
