"""Kim, Breen and Andrew (2002): the paua model, tested on a stock that is simulated animal by animal.

`bias_pct` is the paper's PB, and `sd_pct` its CI2. The estimator `default` starts from the data, and
`from-truth` at the true values, as the paper did. In case 2, `recommended` has the Dirichlet-multinomial,
random recruitment and lognormal index errors, and M's bias under `default` has the other sign from the
paper's. Fits with M on a bound are set aside and counted. The cases, by their stock and estimator:

- 1: No index error, constant recruitment, 10,000 tags, lengths in every year; no deviations.
- 2: Index CV 0.25, recruitment sd 0.4, 713 tags, 8 catch and 5 survey samples; deviations from 1984.
- 3, 4: CPUE is biomass to the power 0.5; h estimated; h = 1.
- 5, 6: ρ = 0.5; ρ estimated; no autocorrelation.
- 7, 8: Growth slows in strong cohorts; M falls with length; as 2.
- 9, 10: 2,500 tags; 18 more samples; as 2.

The simulator follows every animal from 1914, and shares no dynamics with the estimator. It departs from the
paper here:

- The paper prints no exploitation rates. Ours run in straight lines, and were chosen to come close to its
  biomasses.
- Tagged animals are drawn apart from the stock, so many for each millimetre from 90 mm, with the growth of
  the first cohorts.
- The lower bounds on α and σ_min are 0.01 and 0.2, not 0, where the likelihood is flat or undefined.
- The robust normal's 0.01 stands outside the exponential, and the deviations' prior has a mean of 0. Both are
  misprinted.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import jaxassess as ja
from jaxassess.dynamics.selectivity import logistic
from jaxassess.engine.parameters import as_numbers
from jaxassess.engine.types import Named
from jaxassess.models.integrated.model import Integrated
from jaxassess.studies.kim.stock import CASES, REFERENCE_YEARS, indicators, paua, weight_and_maturity
from jaxassess.studies.kim.tables import PUBLISHED, QUANTITIES

_M_BOUNDS = (0.01, 0.5)
_MEASURES = {"bias_pct": "Bias (the paper's PB)", "sd_pct": "Spread (the paper's CI2)"}
_SHOWN = {"M": "M", "l_inf": "L∞", "k": "K", "B0": "B0", "B01": "B01"}
_RATIOS = ("S01/Sref", "S01/S0", "B01/Bref", "B01/B0")  # of the paper's Figures 16 and 17
_ALIASES = {
    "M": "natural_mortality",
    "alpha": "growth_cv",
    "sigma_min": "growth_sd",
    "S50IS": "survey_l50",
    "h": "cpue_power",
}
_TABLE_3_STARTS = {
    "r0": np.exp(7),
    "natural_mortality": 0.13,
    "l_inf": 155.95,
    "k": 0.2,
    "growth_cv": 0.4,
    "growth_sd": 1.0,
    "survey_l50": 99.1,
    "S95IS": 116.35,
}


class PauaModel(Integrated):
    """With the paper's weights at lower edges, its names for results, and its S95IS, which has bounds."""

    # 1 starts at Table 3's true values. It is a number, so that both estimators share a compilation.
    from_truth: Any = eqx.field(default=0.0, converter=as_numbers, kw_only=True)

    def prepare(self, data: ja.LengthData) -> Any:
        tables = super().prepare(data)
        return eqx.tree_at(
            lambda t: (t.weight, t.mature), tables, tuple(map(jnp.asarray, weight_and_maturity(tables.edges)))
        )

    def declare(self, data: Any) -> dict[str, ja.Parameter]:
        declared = super().declare(data)
        most = declared["survey_l50"].start + declared.pop("survey_width").start
        return declared | {"S95IS": ja.Parameter(most, spread=0.03)}

    def refine(self, params: Named, data: Any) -> Named:
        own = params | super().refine(params, data)
        return {name: jnp.where(self.from_truth, true, own[name]) for name, true in _TABLE_3_STARTS.items()}

    def survey_selection(
        self, params: Named, lengths: Float[np.ndarray, " length"]
    ) -> Float[Array, " length"]:
        return logistic(lengths, params["survey_l50"], params["S95IS"] - params["survey_l50"])

    def derived(self, params: Named, data: Any) -> Named:
        derived = super().derived(params, data)
        derived |= {alias: params[name] for alias, name in _ALIASES.items()} | indicators(derived, data.years)
        return derived | {"lnR0": jnp.log(params["r0"])} | ({} if "rho" in params else {"rho": jnp.zeros(())})

    def describe(self, data: ja.LengthData) -> dict[str, ja.Quantity]:
        return super().describe(data) | dict.fromkeys(QUANTITIES, ja.Quantity())


def estimator(case: int) -> PauaModel:
    """Table 3's bounds. Its priors are uniform, so only R0 is left on the logarithmic scale."""
    bounds = {
        "natural_mortality": (*_M_BOUNDS, 0.15),
        "l_inf": (100, 250, 150),
        "k": (0.01, 0.8, 0.2),
        "survey_l50": (70, 125, 100),
        "S95IS": (70, 125, 100),
        "growth_cv": (0.01, 1, 0.4),
        "growth_sd": (0.2, 10, 1),
    }
    if case != 1:
        bounds["recruitment_deviation"] = (-2.3, 2.3, 1)
    parameters = {
        name: ja.Parameter(lower=low, upper=high, scale=size) for name, (low, high, size) in bounds.items()
    }
    parameters["r0"] = ja.Parameter(lower=np.exp(5), upper=np.exp(50))
    if case == 3:
        parameters["cpue_power"] = ja.Parameter(lower=0, upper=2, fixed=False)
    return PauaModel(
        recruit_lengths=(70, 80),
        shrinking=True,
        deviations=case != 1 and (1984, 2001),
        autocorrelation=case == 5,
        index_errors="fat-tailed",
        reference_years=REFERENCE_YEARS,
        parameters=parameters,
    )


def recommended(case: int) -> PauaModel:
    """With random recruitment and samples that weight themselves, within the same bounds."""
    paper = estimator(case)
    return paper.replace(
        deviations=True,
        random_recruitment=True,
        composition_errors="dirichlet-multinomial",
        index_errors="lognormal",
        parameters={name: p for name, p in paper.parameters.items() if name != "recruitment_deviation"},
    )


def _m_on_bound(fits: ja.Outcome) -> np.ndarray:
    return np.isclose(fits.estimates["M"][:, None], np.array(_M_BOUNDS)[None]).any(1)


def _is_reported(scenario: Mapping[str, Any], quantity: str, measure: str) -> bool:
    """The rows that the paper's table for this case has values in."""
    return quantity == "replicates" or ("bias_pct", quantity, scenario["case"]) in PUBLISHED


def _published(row: Mapping[str, Any]) -> float | None:
    if row.get("estimator") == "recommended":
        return None
    return PUBLISHED.get((row["measure"], row["quantity"], row["case"]))


def _exhibits() -> Iterator[ja.Exhibit]:
    title = "Fits that converged, %"
    yield ja.Exhibit("converged", title, "replicates", "converged_pct", "case", reference=95, printed=1)
    for quantity, words in (_SHOWN | {ratio: ratio for ratio in _RATIOS}).items():
        printed = 1 if quantity in (*_SHOWN, "B01/Bref") else None
        for measure, title in _MEASURES.items():
            name = f"{quantity}-{measure[:-4]}".lower().replace("_", "-").replace("/", "-to-")
            yield ja.Exhibit(name, f"{title} of {words}, %", quantity, measure, "case", printed=printed)


def study() -> ja.Study:
    return ja.Study(
        name="kim",
        scenarios={"case": list(CASES)},
        operating_model=lambda scenario: paua(scenario["case"]),
        estimators={
            "default": lambda scenario: estimator(scenario["case"]),
            "from-truth": lambda scenario: estimator(scenario["case"]).replace(from_truth=1.0),
            "recommended": ja.Estimator(lambda scenario: recommended(scenario["case"]), where={"case": [2]}),
        },
        quantities=QUANTITIES,
        replicates=100,
        screens={"m_on_bound": _m_on_bound},
        paired=False,
        is_reported=_is_reported,
        published=_published,
        exhibits=list(_exhibits()),
    )
