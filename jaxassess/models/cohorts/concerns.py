"""Reasons to distrust cohorts that are rebuilt from their catches, each with the setting to try."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.engine.types import Named
from jaxassess.errors import spans
from jaxassess.findings import BY_AN_ASSUMPTION, LIGHT_FISHING, Finding, SensitivityRun
from jaxassess.models.cohorts.frame import Frame

_RECENT = 5  # years, which are those that advice rests on
_HIGHEST_F = 3.0
_LOWEST_OLDEST_F = 0.01
# The mean F of the ages that set the oldest's, as a share of the F just below the oldest.
_CLEAR_RISE, _SLIGHT_RISE = 0.8, 0.9
_USUAL_F = 0.4
# The plus group's numbers, as a multiple of the survivors that enter it.
_BALANCED, _FAR_TOO_MANY = (0.7, 1.2), 1.3
# The factors by which the stock must move, for doubtful and for unusable.
_BY_A_BETTER_RULE = 1.25, 2.5
_UNDER_A_DOME = 1.15, 1.5  # of which the oldest age's ratio mends only a part


def _catch(frame: Frame, data: AgeData) -> Float[np.ndarray, "year age"]:
    catch = np.asarray(data.catch)[positions(frame.years, data.years)]
    return np.add.reduceat(catch, np.arange(len(frame.ages)), axis=1)


def catch_biomass(frame: Frame, data: AgeData) -> Float[np.ndarray, " year"] | None:
    """At the stock's weights, which are sure to be in the units of its biomass."""
    weight = data.spawning_weight if data.stock_weight is None else data.stock_weight
    if weight is None:
        return None
    catch, weight = jax.device_get((data.catch, weight))
    return np.where(catch > 0, catch * weight, 0.0).sum(1)[positions(frame.years, data.years)]


def empty_plus_group(frame: Frame, data: AgeData, years: range) -> list[Finding]:
    """If it has no catch in any of these years that had a fishery."""
    catch = _catch(frame, data)
    fished = catch.any(1) & np.isin(frame.years, years)
    if not frame.plus_group or not (empty := fished & (catch[:, -1] == 0)).any():
        return []
    always_caught = np.flip((catch[fished, ::-1].cumsum(1) > 0).all(0))
    age = max(np.array(frame.ages)[always_caught].max(), frame.ages[2])
    statement = (
        f"the plus group, age {frame.ages[-1]}, has no catch in {spans(np.array(frame.years)[empty])}, so it "
        "holds fish that are never fished, which inflates SSB and the reference points."
    )
    remedy = (
        f"If those fish were counted at a younger age, start the plus group there: --set 'plus_age={age}'."
    )
    trial = SensitivityRun({"plus_age": int(age)}, (_BY_A_BETTER_RULE[0], np.inf))
    return [Finding("plus_group", "doubtful", statement, remedy, trial=trial)]


def of_stock(frame: Frame, estimates: Named, data: AgeData) -> list[Finding]:
    if not np.isfinite(estimates["numbers"]).all():
        return []
    f = np.asarray(estimates["fishing_mortality"])
    found = empty_plus_group(frame, data, frame.years[-_RECENT:])
    in_last_fbar = (
        np.isin(frame.years, frame.years[-2:])[:, None] & np.isin(frame.ages, frame.fbar_ages)[None]
    )
    problems = {
        "the catch is more than the estimated numbers can supply, so F is not reported,": np.isnan(f),
        f"F is above {_HIGHEST_F:g}, which is hardly credible,": f > _HIGHEST_F,
    }
    for problem, high in ((problem, high) for problem, high in problems.items() if high.any()):
        youngest = frame.ages[high.any(0).argmax()]
        remedy = "Check the catches and the surveys of those cohorts."
        if frame.plus_group and youngest >= max(frame.true_ages[-2], frame.ages[3:][:1].start):
            remedy = f"Few fish are caught at those ages, so pool them: --set 'plus_age={youngest}'."
        severity: Any = "doubtful" if (high & in_last_fbar).any() else "note"
        found.append(Finding("high_f", severity, f"{problem} {frame.cells(high)}.", remedy, warns=True))
    if (low := (f > 0) & (f < _LOWEST_OLDEST_F) & (np.array(frame.ages) >= frame.true_ages[-1])).any():
        statement = (
            f"F at the oldest ages is below {_LOWEST_OLDEST_F:g}, so small catches imply great numbers, "
            f"{frame.cells(low)}."
        )
        remedy = "See oldest_ages and oldest_ratio if selectivity still rises there, and otherwise plus_age."
        found.append(Finding("low_f", "note", statement, remedy, warns=True))
    return found


def scale_by_rule(frame: Frame, estimates: Named, data: AgeData) -> list[Finding]:
    """Under light fishing cohorts never converge, so the rule for the oldest age's F may set the scale."""
    if not np.nanmean(np.append(estimates["fbar"], 0)) < LIGHT_FISHING:
        return []
    statement = "fishing is light, so the stock's scale rests on the rule for the oldest age's F."
    remedy = rule_for_rising(frame, data) or (
        "If a survey's catchability is known, fix it or give it a prior. Otherwise compare fits with other "
        "values of oldest_ratio."
    )
    trial = SensitivityRun(
        {"oldest_ratio": 1.1 * frame.oldest_ratio}, BY_AN_ASSUMPTION, "With that F 10% higher"
    )
    return [Finding("scale", "note", statement, remedy, trial=trial)]


def unbalanced_plus_group(frame: Frame, estimates: Named, data: AgeData) -> list[Finding]:
    """A backward plus group comes from its catch, so nothing makes it agree with the fish that enter it."""
    if not frame.plus_group or frame.forward_plus_group:
        return []
    numbers, f = np.asarray(estimates["numbers"])[:-1], np.asarray(estimates["fishing_mortality"])
    last = len(frame.ages)
    m = np.asarray(data.natural_mortality)[positions(frame.years, data.years), last - 2 : last]
    entering = (numbers[:, -2:] * np.exp(-f[:, -2:] - m))[:-1].sum()
    if not entering > 0 or _BALANCED[0] <= (held := numbers[1:, -1].sum() / entering) <= _BALANCED[1]:
        return []
    untuned = _untuned_f(frame, data)
    ratio = max(untuned[-1], 0.01) / max(untuned[positions(frame.reference_ages, frame.ages)].mean(), 0.01)
    ratio = min(ratio, 0.8 * frame.oldest_ratio) if held > 1 else max(ratio, 1.1 * frame.oldest_ratio)
    more, readily, size = ("more", "less", "small") if held > 1 else ("fewer", "more", "large")
    statement = (
        f"the plus group holds {abs(held - 1):.0%} {more} fish than survive into it. Old fish seem to be "
        f"caught {readily} readily than is assumed, so the stock may be too {size}."
    )
    remedy = f"Try --set 'oldest_ratio={ratio:.2g}', or another plus_ratio."
    limits = _UNDER_A_DOME if held > _FAR_TOO_MANY else _BY_A_BETTER_RULE
    trial = SensitivityRun(
        {"oldest_ratio": float(f"{ratio:.2g}")}, limits, "With the ratio that this suggests"
    )
    return [Finding("plus_group", "doubtful", statement, remedy, trial=trial)]


def rising_selectivity(frame: Frame, estimates: Named, data: AgeData) -> list[Finding]:
    f = np.nan_to_num(np.asarray(estimates["fishing_mortality"])).mean(0)
    rule, below = f[positions(frame.reference_ages, frame.ages)].mean(), f[len(frame.true_ages) - 2]
    # The rule flattens the fitted pattern, so a slight rise counts where the catches show a clear one.
    if not rule < (_SLIGHT_RISE if rule_for_rising(frame, data) else _CLEAR_RISE) * below:
        return []
    statement = (
        f"F at age {frame.true_ages[-1]} is set to {rule / below:.0%} of that at age {frame.true_ages[-2]}, "
        "which makes the stock too large unless old fish escape the fishery."
    )
    trial = SensitivityRun(
        _better_rule(frame, data), _BY_A_BETTER_RULE, "With the rule that the catches suggest"
    )
    return [Finding("oldest_age", "doubtful", statement, _rule(frame, data), trial=trial)]


def rule_for_rising(frame: Frame, data: AgeData) -> str:
    """A better rule for the oldest age's F, if the catches alone show that the present one is too low."""
    f = _untuned_f(frame, data)
    rule = frame.oldest_ratio * f[positions(frame.reference_ages, frame.ages)].mean()
    return _rule(frame, data) if rule < _CLEAR_RISE * f[-2:].max() else ""


def _better_rule(frame: Frame, data: AgeData) -> dict[str, Any]:
    *_, below, oldest = _untuned_f(frame, data)
    ratio = round(20 * float(np.clip(oldest / below, 1, 2))) / 20 if frame.plus_group and below > 0 else 1
    return {"oldest_ages": (frame.true_ages[-2], frame.true_ages[-2] + frame.heinke), "oldest_ratio": ratio}


def _rule(frame: Frame, data: AgeData) -> str:
    (age, last), ratio = _better_rule(frame, data).values()
    return (
        f"Selectivity still rises over ages {spans(frame.reference_ages)}, which set the oldest age's F. "
        f"Take that F from age {age} alone: "
        f"--set 'oldest_ages=[{age},{last}]' --set 'oldest_ratio={ratio:g}'."
    )


def _untuned_f(frame: Frame, data: AgeData) -> Float[np.ndarray, " true_age"]:
    """The usual F at each age by an untuned VPA, over the earlier years, which forget its terminal F.

    The oldest true age has the F of the plus group, whose survivors it shares. Without one it is a guess.
    """
    catch, true = _catch(frame, data), len(frame.true_ages)
    m = np.asarray(data.natural_mortality)[positions(frame.years, data.years), : len(frame.ages)]
    removed, f = catch * np.exp(m / 2), np.zeros(catch.shape)
    guessed = removed / -np.expm1(-_USUAL_F)
    later = guessed[-1]
    with np.errstate(all="ignore"):
        for year in reversed(range(len(catch) - 1)):
            left = np.append(later[1:] * np.exp(m[year, :-1]), guessed[year, -1] - removed[year, -1])
            if frame.plus_group:
                left[-2:] = left[-2] * np.nan_to_num(catch[year, -2:] / catch[year, -2:].sum(), nan=0.5)
            later, f[year] = left + removed[year], np.log1p(removed[year] / left)
    earlier = np.ma.masked_invalid(f[: max(1, 2 * len(catch) // 3), :true])
    return np.asarray(np.ma.median(earlier, axis=0).filled(_USUAL_F))
