"""The section of projections: its tables and its message.

Intervals and risks come from at least 1,000 paths that start from the draws. Medians come from 8,192 or more
that start from the estimates, or from your own draws, with their noise spread evenly in eight independent
groups. The groups give the advised catch's Monte Carlo error, and the message warns if another seed may move
it by 0.5%. A simulated Fmsy moves with the seed too, until it is given as `fmsy`.

Recruits are the draw's curve times an error drawn from its history, independently each year. The errors are
scaled to a mean of 1, so that a long projection agrees with the reference points; with `recruitment_years`,
they keep those years' level. `Integrated`'s errors are its estimated deviations, which vary less than
`recruitment_sd` where the data say little. Recruits that a survey has already seen are kept. Those that a
model only assumes are left out of the curve, and the message says so when a tenth or more of the catch is of
assumed cohorts. A model with process error adds it in every step after its last estimated numbers. Weights,
maturity and M that it estimates for the years to come replace the recent means. Catches are on the scale of
the reports, and the message gives the removals too if the fit scales the last catch.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.advice import assumed
from jaxassess.advice.forecast import assumptions, biology, reported, tables
from jaxassess.advice.forecast.catch_options import (
    GIVEN_CATCH,
    GIVEN_F,
    ICES_RULE,
    FishingPlan,
    Planner,
    central_future,
    ices_in_later_years,
)
from jaxassess.advice.forecast.future import Future
from jaxassess.advice.forecast.tables import falls_short
from jaxassess.advice.options import Options, listed
from jaxassess.advice.points import agreed, reach
from jaxassess.advice.points.basis import TOLERATED_RISK, Basis, off_centre
from jaxassess.advice.stock import StockDraws, amount, percent
from jaxassess.advice.year import Path
from jaxassess.diagnostics.section import Section, Verdict
from jaxassess.engine.compile.compiled import short_job
from jaxassess.errors import InputError, spans

TITLE = "Projections"
_RECENT = 10  # years whose recruits are compared with the curve
_NOTICEABLE = 0.05  # in the mean or the spread of recruitment's errors
_IMPRECISE = 0.0015  # a relative Monte Carlo error with which seeds may differ by over 0.5%


def central_seed(random: np.random.Generator) -> int:
    """The same however many numbers the draws have taken."""
    return int(random.spawn(1)[0].integers(2**63))


@short_job()
def projections(
    basis: Basis,
    options: Options,
    random: np.random.Generator,
    source: str,
    bias: str = "",
    from_fit: bool = False,
) -> Section:
    """`source` names the draws, and `bias` is what the retrospective has to add to the message.

    With `from_fit` the medians start from the estimates, and the draws give only intervals and risks.
    """
    check_options(basis.stock, options)
    central = central_future(basis, options, central_seed(random), from_fit or len(basis.stock) == 1)
    drawn = central if options.deterministic else Future.drawn(basis, options, random)
    planner, life = Planner(basis, options, central, drawn), basis.stock.life
    plans, years = planner.plans(), np.arange(options.horizon + 1) + life.years.stop
    met = {name: plan for name, plan in plans.items() if isinstance(plan, FishingPlan)}
    choices = pd.DataFrame(tables.option(planner, name, plan) for name, plan in met.items())
    middle, path = _to_the_horizon(planner, *next(iter(met.items())))
    medians = tables.medians(central, middle)
    risks = {
        "below_blim": (path.ssb < drawn.limit[:, None]).mean(0),
        "below_btrigger": (path.ssb < drawn.trigger[:, None]).mean(0),
    }
    levels = {name: basis.points[name].draws[0] for name in ("blim", "btrigger", "ftarget")}
    risk = pd.DataFrame(
        {"year": years, **levels, **(dict.fromkeys(risks, np.nan) if options.deterministic else risks)}
    )
    found = {"options": choices, "series": tables.series(planner, middle, path, years), "risk": risk}
    found |= tables.details(planner, middle, path, years)
    found["intermediate"] = assumptions.intermediate_year(planner, medians)
    if life.fleets:
        advised = (
            tables.by_fleet(central, name, central.under(plan.central, 1), 1) for name, plan in met.items()
        )
        now = tables.by_fleet(central, "the intermediate year", middle, 0)
        found["fleets"] = pd.concat([now, *advised], ignore_index=True)
    lines = assumptions.sentences(planner, medians, source)
    if unmet := {name: why for name, why in plans.items() if name not in met}:
        found["unmet"] = pd.DataFrame({"option": list(unmet), "note": list(unmet.values())})
        lines.append(f"No catch gives {' or '.join(map(repr, unmet))}, so the options have no such row.")
    found["assumptions"] = pd.DataFrame({"assumption": lines})

    concerns = reach.of_targets(basis, options)
    doubted = [concern.reason for concern in reach.of_points(basis, options) + concerns]
    warnings = [bias] * bool(bias) + _of_the_catch(planner, choices.iloc[0], middle)
    warnings += [basis.unsafe] * bool(basis.unsafe and options.fmsy)
    warnings += _of_the_paths(options, path, risk) + _of_options(choices, options)
    warnings += assumed.share_of_catch(drawn.stock, path) + assumed.unfished_ages(basis.stock)
    warnings += [] if options.deterministic else _of_variation(basis, options, central)
    if life.own_step is None and options.recruits == "curve":
        warnings += _of_recruits(basis, central.recruits.errors[0])
    risky = risks["below_blim"][:3].max() > TOLERATED_RISK
    verdict: Verdict = "attention" if doubted or warnings or risky else "pass"
    message = " ".join([*doubted, _headline(found, options), *warnings])
    return Section("projections", TITLE, verdict, message, found, concerns=tuple(concerns))


def _to_the_horizon(planner: Planner, name: str, plan: FishingPlan) -> tuple[Path, Path]:
    """The central paths, and those from the draws."""
    paths, options = [], planner.options
    for future, steps in ((planner.central, plan.central), (planner.drawn, plan.drawn)):
        if name == ICES_RULE:
            steps = ices_in_later_years(future, steps[0], planner.target, options)
        paths.append(future.under(steps, options.horizon))
    return paths[0], paths[1]


def gives_advice(found: Mapping[str, pd.DataFrame]) -> bool:
    """With no target F, the first option is no advice unless the user chose it."""
    return pd.notna(found["risk"]["ftarget"][0]) or found["options"]["option"][0] in (GIVEN_F, GIVEN_CATCH)


def _headline(found: dict[str, pd.DataFrame], options: Options) -> str:
    chosen, risk = found["options"].iloc[0], found["risk"]
    sentence = f"Under {chosen['option']}, the catch in {chosen['year']} is {amount(chosen['catch'])}"
    if not gives_advice(found):
        sentence = f"There is no advice for {chosen['year']}. The projection is under {chosen['option']}"
    elif chosen["option"] == ICES_RULE and chosen["catch"] == 0:
        sentence += f", as even that leaves the stock below Blim in {chosen['year'] + 1}"
    elif np.isfinite(change := chosen["catch_change_pct"]):
        sentence += f" ({change:+.0f}% on {chosen['year'] - 1 - (options.current_catch is None)})"
    if gives_advice(found) and chosen["catch"] > 0 and not (options.deterministic or options.catch):
        error = chosen["catch_mcse"] / chosen["catch"]
        sentence += f", with a Monte Carlo error {f'of {error:.2%}' if error >= 1e-4 else 'under 0.01%'}"
    if options.deterministic:
        return (
            f"{sentence}. That leaves {chosen['ssb_after'] / risk['blim'][0]:.2f} times Blim in "
            f"{chosen['year'] + 1}."
        )
    risks = [f"{percent(row.below_blim)} in {row.year}" for row in risk[:3].itertuples()]
    return f"{sentence}. The risk of being below Blim is {risks[0]}, {risks[1]} and {risks[2]}."


def check_options(stock: StockDraws, options: Options) -> None:
    biology.check(stock, options)
    for name in (*agreed.RATES, "current_f", "f", "f_options"):
        if stock.life.harvest and max(listed(getattr(options, name)), default=0) > 1:
            raise InputError(f"setting {name} is above 1, but this model's F is the share that is caught.")


def _of_the_catch(planner: Planner, chosen: pd.Series, path: Path) -> list[str]:
    stock, options, removed = planner.central.stock, planner.options, chosen["catch"]
    if (scaling := stock.life.catch_scaling) is not None and removed > 0:
        numbers, f = path.numbers[:, 1], path.f[:, 1]
        removed *= stock.catch(numbers * scaling, f).sum() / stock.catch(numbers, f).sum()
    warnings = reported.warnings(planner.basis.stock, options, chosen["catch"], removed)
    if chosen["catch_mcse"] > _IMPRECISE * chosen["catch"]:
        warnings.append(
            "Another seed may move that catch by over 0.5%. For one that repeats, set deterministic."
        )
    if "scan" in planner.basis.tables and not options.fmsy and chosen["option"] not in (GIVEN_F, GIVEN_CATCH):
        warnings.append(
            "The target F is simulated, so it moves with the seed, and the catch with it. Once it is "
            "agreed, give fmsy."
        )
    return warnings


def _of_variation(basis: Basis, options: Options, future: Future) -> list[str]:
    """What the risks leave out."""
    life, errors, warnings = basis.stock.life, future.recruits.errors[0], off_centre(basis)
    if len(basis.stock) == 1:
        varying = "recruitment" if life.own_step is None else "the process error"
        warnings.append(
            f"Only {varying} varies, as the estimates have no draws, so the risks are understated."
        )
    if life.own_step is not None:
        if life.process_sd is None:
            warnings.append("The model has no process error, so the risks are understated.")
    elif options.recruits == "curve" and errors.std() < _NOTICEABLE * errors.mean():
        warnings.append("Recruitment hardly varies in this fit, so the risks are understated.")
    elif options.recruits not in ("curve", "resample"):
        level = "its geometric mean" if options.recruits == "geometric-mean" else "the given number"
        warnings.append(f"Recruitment is held at {level}, so the later risks are understated.")
    return warnings


def _of_the_paths(options: Options, path: Path, risk: pd.DataFrame) -> list[str]:
    warnings, later = [], risk[3:]
    if risk["below_blim"][2] <= TOLERATED_RISK < later["below_blim"].max():
        worst = later["below_blim"].idxmax()
        warnings.append(f"The risk reaches {later['below_blim'][worst]:.0%} in {later['year'][worst]}.")
    wanted = np.full(options.horizon + 1, np.nan)
    wanted[0] = np.nan if options.current_catch is None else options.current_catch
    for year, catch in enumerate(listed(options.catch), start=1):
        wanted[year:] = catch
    if (short := falls_short(path.catch, wanted)).any():
        warnings.append(
            f"In {short.any(1).mean():.1%} of the paths the stock cannot supply the catch, first in "
            f"{risk['year'][short.any(0).argmax()]}."
        )
    return warnings


def _of_options(choices: pd.DataFrame, options: Options) -> list[str]:
    """The options that the user asked for, and the one advised."""
    asked = choices["option"].str.contains(" = ") | ((choices.index == 0) & (options.catch is None))
    rows = choices[asked & (choices["short"] > 0)]
    shares = [f"'{row.option}' in {row.short:.1%}" for row in rows.itertuples()]
    return [f"The stock cannot supply {', '.join(shares)} of the paths."] if shares else []


def _of_recruits(basis: Basis, errors: Float[np.ndarray, " year"]) -> list[str]:
    assert basis.history is not None and basis.curve is not None
    (years, ssb, recruits, _), level, warnings = basis.history, errors.mean(), []
    ratio = recruits[0, -_RECENT:].sum() / (level * basis.curve(ssb)[0, -_RECENT:].sum())
    if not 0.7 < ratio < 1 / 0.7:
        warnings.append(
            f"The recruits of {spans(years[-_RECENT:])} were {ratio:.2f} times what the curve gives, so "
            f"those projected may be too {'many' if ratio < 1 else 'few'}: see forecast_years."
        )
    if abs(level - 1) > _NOTICEABLE:
        warnings.append(
            f"Recruits are projected at {level:.2f} times the model's own curve, as in {spans(years)}, but "
            "the reference points rest on that curve itself."
        )
    return warnings
