"""Reference points with their uncertainty, and the stock's status against them.

A point is missing if it is not reached by F = 3 (or twice the last F, if that is more), or by an exploitation
rate of 1. Fmsy is unsound, and the report says so, if yield has no peak, if the peak is within 10% of
`fcrash`, or if recruitment shows no plateau or is constant in the model. `Integrated`'s `b0` is that of its
own depletion; if M has changed since, `b0_recent` has the recent biology. Spawning is at the fit's own time
of year.
"""

import numpy as np
import pandas as pd

from jaxassess.advice import assumed
from jaxassess.advice.options import Options
from jaxassess.advice.points import reach
from jaxassess.advice.points.agreed import AGREED, LABELS
from jaxassess.advice.points.basis import TOLERATED_RISK, Basis, against, off_centre
from jaxassess.advice.points.equilibrium import sustained
from jaxassess.advice.stock import fished_years, interval, percent
from jaxassess.diagnostics.section import Section, Verdict
from jaxassess.errors import spans

TITLE = "Reference points"
NAMES = LABELS | {"ssb": "SSB", "f": "F", "fbar": "F", "ftarget": "the target F"}


def reference_points(basis: Basis, options: Options, source: str) -> Section:
    """`source` names the draws."""
    rows = [
        {"name": name, "estimate": draws[0], **interval(draws), "basis": words}
        for name, (draws, words) in basis.points.items()
    ]
    points = pd.DataFrame(rows)
    points.loc[points["basis"] == AGREED, ["lower", "upper"]] = np.nan
    tables = {"points": points, "status": _status(basis), "curves": _curves(basis)} | _recruitment(basis)
    tables |= basis.tables
    tables["assumptions"] = pd.DataFrame({"assumption": _assumptions(basis, options, source)})
    status = tables["status"].set_index("reference")
    bad = status["ratio"].where(status.index != "ftarget", 1 / status["ratio"]) < 1
    known, concerns = status.dropna(subset="ratio"), reach.of_points(basis, options)
    warnings = (
        [warning for warning in basis.warnings if not any(warning in one.reason for one in concerns)]
        + reach.of_computed_points(basis, options)
        + assumed.unfished_ages(basis.stock)
        + off_centre(basis)
    )
    clauses = [
        f"{NAMES.get(name, name.replace('_', ' '))} is "
        + " and ".join(f"{ratio:.2f} times {NAMES[point]}" for point, ratio in rows["ratio"].items())
        for name, rows in known.groupby("name", sort=False)
    ]
    sentences = [f"In {basis.stock.life.years[-1]}, {'; '.join(clauses)}."] * bool(clauses) + warnings
    if risky := (risk := status["risk"].get("blim", 0)) > TOLERATED_RISK and not bad["blim"]:
        sentences.insert(1, f"The risk that the stock is below Blim is {percent(risk)}.")
    verdict: Verdict = "attention" if bad.any() or risky or warnings or concerns else "pass"
    message = " ".join([concern.reason for concern in concerns] + sentences)
    return Section("reference_points", TITLE, verdict, message, tables, concerns=tuple(concerns))


def _status(basis: Basis) -> pd.DataFrame:
    stock, rows = basis.stock, []
    for reference in (name for name in ("blim", "btrigger", "ftarget") if name in basis.points):
        fishing = reference == "ftarget"
        last, level = (stock.f if fishing else stock.ssb)[:, -1], against(basis, reference)
        ratio = last / np.where(level > 0, level, np.nan)
        beyond = (ratio > 1 if fishing else ratio < 1)[1:]
        rows.append(
            {
                "name": stock.life.f_name if fishing else stock.life.ssb_name,
                "year": stock.life.years[-1],
                "estimate": last[0],
                "reference": reference,
                "value": level[0],
                "ratio": ratio[0],
                **interval(ratio),
                "risk": beyond.mean() if len(beyond) and np.isfinite(ratio[0]) else np.nan,
            }
        )
    return pd.DataFrame(rows)


def _curves(basis: Basis) -> pd.DataFrame:
    f = basis.equilibrium.grid.f[:1]
    at = basis.equilibrium.grid if basis.stock.life.own_step is None else basis.equilibrium.at(f)
    curves = {"yield_per_recruit": at.ypr, "spr": at.spr / at.spr[:, :1]} if "fmax" in basis.points else {}
    if basis.curve is not None:
        curves |= zip(("yield", "ssb"), sustained(at, basis.curve), strict=True)
    parts = (
        pd.DataFrame({"name": name, "f": f[0], "estimate": values[0], **interval(values)})
        for name, values in curves.items()
    )
    return pd.concat(parts, ignore_index=True)


def _recruitment(basis: Basis) -> dict[str, pd.DataFrame]:
    if basis.history is None or basis.curve is None or basis.stock.life.own_step is not None:
        return {}
    years, ssb, recruits, _ = basis.history
    sizes = np.linspace(0, 1.05 * ssb[0].max(), 106)
    curve = basis.curve(np.broadcast_to(sizes, (len(ssb), len(sizes))))
    pairs = {"year": years, "ssb": ssb[0], "recruits": recruits[0], "predicted": basis.curve(ssb)[0]}
    pairs["year_class"] = years - basis.stock.life.lag
    return {
        "stock_recruit": pd.DataFrame(pairs),
        "recruitment_curve": pd.DataFrame({"ssb": sizes, "estimate": curve[0], **interval(curve)}),
    }


def _assumptions(basis: Basis, options: Options, source: str) -> list[str]:
    stock, life = basis.stock, basis.stock.life
    recent = life.years[-options.recent_years :]
    means = f" Weights, maturity, M and F by class are the means of {spans(recent)}."
    lines = [
        f"Every F is on the scale of {life.f_name}.{means * (life.own_step is None)}",
        f"Intervals hold the middle 95% of {len(stock) - 1:,} draws ({source}). Whatever the model takes "
        "as known, such as weights, adds nothing to them."
        if len(stock) > 1
        else "There are no draws of the parameters, so the points have no intervals.",
    ]
    if basis.history is not None and (life.beverton_holt is None or options.shape):
        lines.append(f"The stock-recruit curve is fitted to the recruits of {spans(basis.history.years)}.")
    if len(left_out := np.unique(options.exclude_years)):
        lines.append(f"The year classes spawned in {spans(left_out)} are left out of the curve.")
    if (fished := fished_years(life, recent)) != recent:
        lines.append(f"The fishery was closed then, so F by class and catch weights are of {spans(fished)}.")
    if "b0_recent" in basis.points:
        lines.append(
            "The biology has changed since the first year. The unfished stock, and a Blim that is a share of "
            "it, are those of the fit's own depletion. The other points have the recent biology."
        )
    lines += assumed.left_out(stock)
    if stock.landed is not None:
        lines.append("Yield is landings: discards die, and are not counted.")
    return [*lines, *basis.notes, *(note[0].upper() + note[1:] for note in life.notes)]
