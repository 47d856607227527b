"""Parrack, "Estimating stock abundance from size data": its 20 Monte Carlo tests, from honest starts.

With `--set half_width=0.02`, each test adds replicates until its bias is known so closely, as the paper did.
z can be estimated only roughly: freeing it multiplies the standard deviation by about seven. The paper's
exp(z) looks precise because z is small.

Departures from the paper:

- Fish above the asymptote do not shrink, in the estimator or the simulator.
- A fish caught by continuous fishing is measured when it dies, not at a uniform date in that period.
- Catches and survey means that are drawn below zero are set to zero.
- Where the paper lists fewer catchabilities than classes, the last holds for all larger ones.
- `classes-20` has the gear of `classes-2`, averaged over its wider classes, so that catchability is level
  from 40 cm.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray

import jaxassess as ja
from jaxassess.engine.types import Named
from jaxassess.operating.fish_by_fish import SURVEY_DATES, FishByFish
from jaxassess.studies.parrack import tables as paper
from jaxassess.studies.parrack.stocks import TESTS

_PRINTED = ("as-printed", "as-printed-from-truth")
_BY_CLASS = ("final_numbers", "catchability")
_MEASURES = ("bias_pct", "median_bias_pct", "sd_pct", "error_90_pct", "coverage_pct", "bias_within_10_p")
_ALL_FITS = "within_10_pct"


class Trial(eqx.Module):
    """A class with no fish has no ratio of estimate to truth, so its truth is left out."""

    stock: FishByFish
    l_inf_cv: Any = None  # as the estimators are told it
    at_once: ClassVar[int] = FishByFish.at_once

    def __call__(self, key: PRNGKeyArray) -> tuple[ja.DatedData, Named]:
        data, truth = self.stock(key)
        data = data.replace(l_inf_cv=self.l_inf_cv)
        return data, {name: jnp.where(value > 0, value, jnp.nan) for name, value in truth.items()}


class ToldZ(ja.BackCalculation):
    """The default form, given a multiple of the true mean z. All multiples share a compilation."""

    multiple: Any = eqx.field(default=1.0, converter=np.float64, kw_only=True)

    def prepare(self, data: ja.DatedData) -> Any:
        return super().prepare(data.replace(natural_mortality=self.multiple * data.natural_mortality))


def from_truth(truth: Named) -> dict[str, Any]:
    return {
        "final_numbers": np.nan_to_num(truth["final_numbers"]),
        "q": truth["catchability"],
        "z": truth["z"],
    }


def _within_10(fits: ja.Outcome) -> np.ndarray:
    """Where each fit stopped, converged or not."""
    return np.abs(fits.estimates["total_abundance"] / fits.truth["total_abundance"] - 1) < 0.1


def _published(row: Mapping[str, Any]) -> float | None:
    """The paper's one estimator was not given z. Its figures stand beside every estimator here."""
    test, (name, _, labels) = row["test"], row["quantity"].partition(".")
    found = {"total_abundance": paper.TOTAL_ABUNDANCE, "exp_z": paper.EXP_Z}.get(name, {}).get(test)
    if name in (*_BY_CLASS, "numbers"):
        length, (first, _, width) = float(labels.rpartition("length_")[2]), TESTS[test].classes
        if name == "numbers":
            by_date = dict(zip(SURVEY_DATES, paper.HISTORY.get(int(length), ()), strict=False))
            found = by_date.get(float(labels.split(".")[0].removeprefix("year_")))
        else:
            found = dict(enumerate(paper.BY_CLASS.get((test, name), ()))).get(int(length - first) // width)
    if found is None:
        return None
    printed = {"bias_pct": round(100 * (found[0] - 1), 1), "sd_pct": round(100 * found[1] ** 0.5, 1)}
    return printed.get(row["measure"])


def _is_reported(scenario: Mapping[str, Any], quantity: str, measure: str) -> bool:
    return quantity != "numbers" or (scenario["test"] == "example-4" and measure in ("bias_pct", "sd_pct"))


def _exhibits() -> list[ja.Exhibit]:
    within = "Fits, converged or not, with total abundance within 10%"
    tables = [
        ("converged", "Fits that converged", "replicates", "converged_pct", 95),
        ("within-10", within, "replicates", _ALL_FITS, None),
        ("median-bias", "Median bias of total abundance", "total_abundance", "median_bias_pct", 0),
        ("bias", "Bias of total abundance", "total_abundance", "bias_pct", 0),
        ("sd", "Standard deviation of total abundance", "total_abundance", "sd_pct", None),
        ("coverage", "Coverage of total abundance's 95% interval", "total_abundance", "coverage_pct", 95),
    ]
    estimating_z = {"estimator": ["z-estimated", *_PRINTED]}
    shown = {"test": ["uniform", "protracted", "example-1"]}
    by_class = partial(ja.Exhibit, measure="median_bias_pct", x="length", rows="test", where=shown)
    return [
        *(
            ja.Exhibit(name, f"{title}, %", quantity, measure, "test", reference=reference, printed=1)
            for name, title, quantity, measure, reference in tables
        ),
        ja.Exhibit("exp-z", "Bias of exp(z), %", "exp_z", "bias_pct", "test", where=estimating_z, printed=1),
        by_class("numbers", "Median bias of the last numbers, %", "final_numbers"),
        by_class("catchability", "Median bias of catchability, %", "catchability"),
    ]


def study(half_width: float | None = None, l_inf_cv: bool = False) -> ja.Study:
    """With a `half_width`, a test stops when the 95% interval of its mean estimate / truth is so narrow.

    With `l_inf_cv`, the estimators are also told each test's CV of growth between fish, and the paper's own
    is left out.
    """
    if not isinstance(l_inf_cv, bool):
        raise ja.InputError(f"setting l_inf_cv cannot be {l_inf_cv!r}. Give true or false.")
    if half_width is not None and (isinstance(half_width, bool | str) or not 0 < half_width < 1):
        raise ja.InputError(f"setting half_width cannot be {half_width!r}. Give a share, such as 0.02.")

    def told(multiple: float) -> ja.Estimator:
        return ja.Estimator(
            lambda scenario: ToldZ(multiple=multiple, plateau=TESTS[scenario["test"]].plateau)
        )

    def tested_stock(scenario: Mapping[str, Any]) -> Trial:
        test = TESTS[scenario["test"]]
        return Trial(test.stock(), np.array(test.growth_cv) if l_inf_cv else None)

    printed = ja.BackCalculation(form="as-printed", intervals="normal")
    papers: dict[str, Any] = dict(zip(_PRINTED, (printed, ja.Estimator(printed, from_truth)), strict=True))
    return ja.Study(
        name="parrack",
        scenarios=[
            {"test": name, "classes": "{}-{} by {}".format(*test.classes)} for name, test in TESTS.items()
        ],
        operating_model=tested_stock,
        estimators={
            "default": told(1.0),
            "z-estimated": lambda s: ja.BackCalculation(estimate_z=True, plateau=TESTS[s["test"]].plateau),
            "z-low": told(0.5),
            "z-high": told(1.5),
            **({} if l_inf_cv else papers),
        },
        quantities=("total_abundance", "exp_z", "abundance", *_BY_CLASS, "numbers"),
        measures=_MEASURES,
        replicates=200,
        together=None if half_width else "classes",
        until=None if half_width is None else ("total_abundance", "bias_pct", 100 * half_width / 1.96),
        tallies={_ALL_FITS: _within_10},
        paired=False,
        is_reported=_is_reported,
        published=_published,
        exhibits=_exhibits(),
        findings=_findings,
    )


def _findings(summary: pd.DataFrame) -> list[str]:
    findings = []
    if {"default", "z-low", "z-high"} & set(summary["estimator"]):
        findings.append(
            "default is given the true mean z, and z-low and z-high 0.5 and 1.5 times it. They and "
            "z-estimated are told where catchability levels off, and the catch's CV. The paper's estimator "
            "had none of these."
        )
    if set(_PRINTED) <= set(summary["estimator"]):
        close = summary[summary["measure"] == _ALL_FITS].groupby("estimator")["value"].mean()
        rows = summary[(summary["quantity"] == "total_abundance") & (summary["measure"] == "sd_pct")]
        rows = rows[rows["estimator"] == _PRINTED[1]]
        precise = (rows["value"] <= 2 * rows["published"]).sum()
        findings.append(
            f"As printed, {close[_PRINTED[0]]:.0f}% of fits end within 10% of the total from a start in the "
            f"data, and {close[_PRINTED[1]]:.0f}% from the truth. Those from the truth that converge have at "
            f"most twice the paper's sd in {precise} of {len(rows)} tests."
        )
    return findings
