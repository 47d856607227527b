"""What the sheet says, from an assessment's stored tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.advice.forecast import catch_options as plans
from jaxassess.advice.forecast.projections import gives_advice
from jaxassess.diagnostics.catalogue import ADVICE
from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import SERIES_COLUMNS
from jaxassess.report.advice_sheet.rounding import Kind, Number
from jaxassess.report.style import in_words

_FEWEST_UNITS = 100  # in the largest value of a series, below which whole units would hide too much
POINTS = ("btrigger", "ftarget", "fmsy_lower", "fmsy_upper", "blim", "bpa", "flim", "fpa")
CATCH_PARTS = ("catch", "landings", "discards")


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclass(frozen=True, eq=False)
class AdviceSheet:
    """`stock` is the run's table [stock], and `model` the name of the model's class."""

    title: str
    model: str
    stock: Mapping[str, Any]
    grade: Grade
    estimates: pd.DataFrame
    sections: Mapping[str, Section]

    @property
    def forecast(self) -> Section:
        return self.sections["projections"]

    @property
    def intermediate_year(self) -> int:
        return int(self.forecast["risk"]["year"][0])

    @property
    def assessment_year(self) -> int:
        return self.stock.get("year", self.intermediate_year)

    @property
    def names(self) -> list[str]:
        """Of the stock's size and of F."""
        return list(self.forecast["series"]["name"].unique()[:2])

    def label(self, name: str) -> str:
        if name == "fbar" and self.f_ages:
            return f"F (ages {self.f_ages.replace('-', '–')})"
        return {"ssb": "SSB", "f": "F", "fbar": "F"}.get(name) or capital(name.replace("_", " "))

    def with_units(self, label: str, name: str) -> str:
        units = self.stock.get("number_units" if name == "recruitment" else "weight_units")
        return f"{label} ({in_words(units)})" if units and name != self.names[1] else label

    @property
    def f_ages(self) -> str:
        inputs = self.forecast.tables.get("inputs", pd.DataFrame())
        ages = inputs["age"][inputs["f_weight"] > 0] if {"age", "f_weight"} <= set(inputs) else []
        return f"{min(ages)}-{max(ages)}" if len(ages) else ""

    @property
    def recruitment_age(self) -> int | None:
        return int(self.forecast["numbers"]["age"][0]) if "age" in self.forecast["numbers"] else None

    def history(self, name: str) -> pd.DataFrame:
        """By year: the fit's estimates and limits, and for the stock and recruits the intermediate year's."""
        series, last = self.forecast["series"], self.intermediate_year
        stop = last + (name != self.names[1])
        rows = series[(series["name"] == name) & (series["year"] < stop)]
        rows = rows.set_index("year")[list(SERIES_COLUMNS)]
        rows.loc[rows["lower"] == rows["upper"], ["lower", "upper"]] = np.nan
        own = self.estimates[self.estimates["name"] == name].dropna(subset=["year", "estimate"])
        own = own.astype({"year": int}).set_index("year")[list(SERIES_COLUMNS)]
        if not own.index.is_unique:
            return rows
        fitted = own["estimate"].get(last, 0)
        # The forecast may have another F before spawning, or an adjustment.
        if last in rows.index and not np.isclose(fitted, rows["estimate"][last], atol=0):
            own = own.drop(last, errors="ignore")
        return pd.concat([own[own.index < stop], rows.drop(own.index, errors="ignore")]).sort_index()

    @property
    def catches(self) -> pd.DataFrame:
        return self.forecast.tables.get("past", pd.DataFrame({"year": [], "catch": []})).set_index("year")

    @cached_property
    def points(self) -> pd.DataFrame:
        """Those that have a value, by name. Where their section was skipped, those of the rule."""
        if (table := self.sections["reference_points"].tables.get("points")) is None:
            used = self.forecast["risk"].loc[0, ["blim", "btrigger", "ftarget"]]
            table = pd.DataFrame({"name": used.index, "estimate": used.to_numpy(float), "basis": ""})
        return table.set_index("name")

    @property
    def levels(self) -> dict[str, float]:
        return {name: value for name, value in self.points["estimate"].dropna().items() if name in POINTS}

    @property
    def target_name(self) -> str:
        return "Target F" if "standing in" in self.points["basis"]["ftarget"] else "Fmsy"

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        largest = self.forecast["series"].groupby("name")["estimate"].max()
        kinds: dict[str, Kind] = {
            name: "whole" if top >= _FEWEST_UNITS else "rate" for name, top in largest.items()
        }
        return kinds | dict.fromkeys(CATCH_PARTS, kinds["catch"])

    def number(self, name: str, value: float) -> Number:
        """Of the series with this name."""
        return Number(float(value), self.kinds[name])

    @property
    def banner(self) -> list[str]:
        shown = self.grade.word != "sound" or self.grade.accepted
        return [self.grade.heading, *self.grade.lines] if shown else []

    @property
    def headline(self) -> list[str]:
        """The advice, and then how exact it is."""
        first = self.forecast["options"].iloc[0]
        year, units = first["year"], f" {self.stock['weight_units']}" if "weight_units" in self.stock else ""
        if not gives_advice(self.forecast.tables):
            why = self.points["basis"]["ftarget"]
            target = why if why.startswith("none") else "not known"
            return [f"No catch is advised for {year}.", f"The target F is {target}."]
        catch = f"{self.number('catch', first['catch'])}{units}"
        basis = "the MSY approach (the ICES rule)" if first["option"] == plans.ICES_RULE else first["option"]
        if first["option"] in (plans.GIVEN_F, plans.GIVEN_CATCH):
            lines = [f"Under {basis}, the catch in {year} is {catch}."]
        elif first["catch"] > 0:
            lines = [f"Under {basis}, the catch in {year} should be no more than {catch}."]
        else:
            return [f"Under {basis}, there should be no catch in {year}."]
        if first.get("discards", 0) > 0:
            landings = self.number("landings", first["landings"])
            lines.append(
                f"If discarding goes on as in recent years, that gives landings of {landings}{units}."
            )
        if first["catch_mcse"] > 0:
            error = Number(first["catch_mcse"], "rate")
            share = Number(100 * error.value / first["catch"], "rate")
            lines.append(f"The Monte Carlo error of the catch is {error}{units} ({share}%).")
        elif pd.isna(first["below_blim"]):
            lines.append("The forecast is deterministic, so it has no Monte Carlo error.")
        elif first["option"] != plans.GIVEN_CATCH:
            lines.append(
                "The Monte Carlo error of the catch is 0: independent sets of paths give the same median."
            )
        return lines

    @property
    def remarks(self) -> list[str]:
        """The messages of the points and of the forecast, and what the forecast assumes."""
        messages = [self.sections[name].message for name in ADVICE if self.sections[name].tables]
        return [*messages, *self.forecast["assumptions"]["assumption"]]
