"""The section of projections: its tables, its message and its assumptions."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxassess.advice import assumed
from jaxassess.advice.forecast import catch_options
from jaxassess.advice.forecast.catch_options import ICES_RULE, falls_short, middle
from jaxassess.advice.forecast.future import Future
from jaxassess.advice.options import Options, listed
from jaxassess.advice.points import reach
from jaxassess.advice.points.basis import TOLERATED_RISK, Basis, off_centre
from jaxassess.advice.stock import Stock, amount, percent
from jaxassess.advice.year import Path
from jaxassess.diagnostics.section import Section, Verdict
from jaxassess.errors import InputError, spans

TITLE = "Projections"
_RECENT = 10  # years whose recruits are compared with the curve
_NOTICEABLE = 0.05  # in the mean or the spread of recruitment's errors


def projections(
    basis: Basis, options: Options, random: np.random.Generator, source: str, bias: str = ""
) -> Section:
    """`source` names the draws, and `bias` is what the retrospective has to add to the message."""
    check_rates(basis.stock, options)
    future, life = Future(basis, options, random), basis.stock.life
    plans, last = catch_options.plans(basis, options, future), catch_options.last_catch(basis.stock, options)
    years = np.arange(options.horizon + 1) + life.years.stop
    met = {name: plan for name, plan in plans.items() if plan is not None}
    choices = pd.DataFrame(
        {"option": name, "year": years[1], **catch_options.outcome(future, plan, last)}
        for name, plan in met.items()
    )
    path = future.under(next(iter(met.values())).steps, options.horizon)
    risk = pd.DataFrame(
        {
            "year": years,
            **{name: basis.points[name].draws[0] for name in ("blim", "btrigger", "ftarget")},
            "below_blim": (path.ssb < future.limit[:, None]).mean(0),
            "below_btrigger": (path.ssb < future.trigger[:, None]).mean(0),
        }
    )
    assumptions = _assumptions(basis, options, future, path, source)
    if unmet := [f"'{name}'" for name in plans if name not in met]:
        assumptions.append(f"No catch gives {' or '.join(unmet)}, so the options have no such row.")
    tables = {"options": choices, "series": _series(basis.stock, path, years), "risk": risk}
    tables |= _details(basis.stock, path, years) | {"assumptions": pd.DataFrame({"assumption": assumptions})}

    concerns = reach.of_targets(basis, options)
    doubted = [concern.reason for concern in reach.of_points(basis, options) + concerns]
    warnings = [bias] * bool(bias) + _warnings(basis, options, path, risk) + _of_options(choices, options)
    warnings += assumed.share_of_catch(future.stock, path) + assumed.unfished_ages(basis.stock)
    if life.own_step is not None:
        warnings += ["The model has no process error, so the risks are understated."] * (
            life.process_sd is None
        )
    elif options.forecast_recruitment == "curve":
        warnings += _of_recruits(basis, future.recruits.errors[0])
    elif options.forecast_recruitment == "geometric-mean":
        warnings.append("Recruitment is held at its geometric mean, so the later risks are understated.")
    risky = risk["below_blim"][:3].max() > TOLERATED_RISK
    verdict: Verdict = "attention" if doubted or warnings or risky else "pass"
    message = " ".join([*doubted, _headline(choices.iloc[0], risk, options), *warnings])
    return Section("projections", TITLE, verdict, message, tables, concerns=tuple(concerns))


def _headline(chosen: pd.Series, risk: pd.DataFrame, options: Options) -> str:
    sentence = f"Under {chosen['option']}, the catch in {chosen['year']} is {amount(chosen['catch'])}"
    if chosen["option"] == ICES_RULE and chosen["catch"] == 0:
        sentence += f", as even that leaves the stock below Blim in {chosen['year'] + 1}"
    elif np.isfinite(change := chosen["catch_change_pct"]):
        sentence += f" ({change:+.0f}% on {chosen['year'] - 1 - (options.current_catch is None)})"
    risks = [f"{percent(row.below_blim)} in {row.year}" for row in risk[:3].itertuples()]
    return f"{sentence}. The risk of being below Blim is {risks[0]}, {risks[1]} and {risks[2]}."


def check_rates(stock: Stock, options: Options) -> None:
    for name in ("fmsy", "current_f", "f", "f_options"):
        if stock.life.harvest and max(listed(getattr(options, name)), default=0) > 1:
            raise InputError(f"setting {name} is above 1, but this model's F is the share that is caught.")


def _named(stock: Stock, path: Path) -> dict[str, np.ndarray]:
    recruits = {"recruitment": path.recruitment} if stock.life.own_step is None else {}
    return {stock.life.ssb_name: path.ssb, stock.life.f_name: path.f, **recruits, "catch": path.catch}


def _series(stock: Stock, path: Path, years: np.ndarray) -> pd.DataFrame:
    """The fit's own history, and then the projection."""
    life = stock.life
    series = _named(stock, path)
    if stock.landed is not None:
        series |= {"landings": path.landings, "discards": path.catch - path.landings}
    past = {life.ssb_name: stock.ssb, life.f_name: stock.f, "recruitment": np.asarray(life.recruits)}
    if life.catch is not None:
        past["catch"] = np.broadcast_to(life.catch[0], stock.f.shape)
    parts = []
    for name, values in series.items():
        if name in past:
            fitted = middle(past[name][len(stock) > 1 :]) | {"median": past[name][0]}
            parts.append(pd.DataFrame({"name": name, "year": life.years, "projected": False, **fitted}))
        parts.append(pd.DataFrame({"name": name, "year": years, "projected": True, **middle(values)}))
    return pd.concat(parts, ignore_index=True).rename(columns={"median": "estimate"})


def _details(stock: Stock, path: Path, years: np.ndarray) -> dict[str, pd.DataFrame]:
    life, (paths, _, kinds) = stock.life, path.numbers.shape

    def long(labels: dict[str, object], columns: dict[str, np.ndarray]) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()

    kind = {"class": range(1, kinds + 1)} if life.ages is None else {"age": life.ages}
    tables = {
        "numbers": long({"year": years, **kind}, middle(path.numbers)).rename(columns={"median": "estimate"}),
        "paths": long({"path": range(paths), "year": years}, _named(stock, path)),
    }
    if life.catch is not None:
        tables["past"] = pd.DataFrame({"year": life.years, "catch": np.asarray(life.catch[0])})
    return tables


def _warnings(basis: Basis, options: Options, path: Path, risk: pd.DataFrame) -> list[str]:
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
    warnings += off_centre(basis)
    if len(basis.stock) == 1:
        varying = "recruitment" if basis.stock.life.own_step is None else "the process error"
        warnings.append(
            f"Only {varying} varies, as the estimates have no draws, so the risks are understated."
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
            f"those projected may be too {'many' if ratio < 1 else 'few'}: see recruitment_years."
        )
    if abs(level - 1) > _NOTICEABLE:
        warnings.append(
            f"Recruits are projected at {level:.2f} times the model's own curve, as in {spans(years)}, but "
            "the reference points rest on that curve itself."
        )
    if errors.std() < _NOTICEABLE * level:
        warnings.append("Recruitment hardly varies in this fit, so the risks are understated.")
    return warnings


def _assumptions(basis: Basis, options: Options, future: Future, path: Path, source: str) -> list[str]:
    life = basis.stock.life
    given = "F" if options.current_f is not None else "catch" if options.current_catch is not None else ""
    current = f"F stays that of {life.years[-1]}" if life.next_f is None else "F is as estimated"
    current = f"the {given} is as given" if given else current
    start = f"the draws ({source})" if len(basis.stock) > 1 else "the estimates"
    by_f = "is turned into a quota too" if options.rule == "ices" else "is met exactly in every path"
    return [
        f"In {life.years.stop}, {current}: the median F is "
        f"{np.median(path.f[:, 0]):.3g}, and the median catch {amount(np.median(path.catch[:, 0]))}.",
        f"{len(path.f):,} paths start from {start}. {future.recruits.words}",
        "The hockey-stick rule fishes at the target F, reduced in proportion when the stock is below "
        "Btrigger. It sees each path's true stock.",
        "The ICES rule applies that F to the estimated stock and sets a quota, so its risk includes the "
        f"estimate's error. It advises less, or nothing, to keep the stock at Blim. Another F {by_f}.",
        "Weights are in the units of the data's numbers times its weights.",
    ]
