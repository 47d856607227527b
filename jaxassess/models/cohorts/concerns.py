"""Reasons to distrust cohorts that are rebuilt from their catches, each with the setting to try."""

import jax
import numpy as np
from jaxtyping import Float

from jaxassess.data.age import AgeData
from jaxassess.data.select import positions
from jaxassess.engine.types import Named
from jaxassess.errors import spans
from jaxassess.models.capabilities import Concern
from jaxassess.models.cohorts.frame import Frame

_RECENT = 5  # years, which are those that advice rests on
_HIGHEST_F = 3.0
_MANY_CELLS = 0.05
# The mean F of the ages that set the oldest's, as a share of the F just below the oldest.
_CLEAR_RISE, _SLIGHT_RISE = 0.8, 0.9
_USUAL_F = 0.4
# The plus group's numbers, as a multiple of the survivors that enter it.
_BALANCED, _FAR_TOO_MANY = (0.7, 1.2), 1.3
_LARGE_PLUS_GROUP = 0.05  # of the SSB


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


def empty_plus_group(frame: Frame, data: AgeData, years: range) -> list[str]:
    """A note, if it has no catch in any of these years that had a fishery."""
    catch = _catch(frame, data)
    fished = catch.any(1) & np.isin(frame.years, years)
    if not frame.plus_group or not (empty := fished & (catch[:, -1] == 0)).any():
        return []
    always_caught = np.flip((catch[fished, ::-1].cumsum(1) > 0).all(0))
    age = max(np.array(frame.ages)[always_caught].max(), frame.ages[2])
    return [
        f"the plus group, age {frame.ages[-1]}, has no catch in {spans(np.array(frame.years)[empty])}, so it "
        "holds fish that are never fished, which inflates SSB and the reference points. If those fish were "
        f"counted at a younger age, start the plus group there: --set 'plus_age={age}'."
    ]


def stock_concerns(frame: Frame, estimates: Named, data: AgeData) -> list[Concern]:
    found = [note[0].upper() + note[1:] for note in empty_plus_group(frame, data, frame.years[-_RECENT:])]
    high = ~(np.asarray(estimates["fishing_mortality"]) <= _HIGHEST_F)
    if high[-_RECENT:].any() or high.mean() > _MANY_CELLS:
        youngest = frame.ages[high.any(0).argmax()]
        remedy = "Check the catches and the surveys of those cohorts."
        if frame.plus_group and youngest >= max(frame.true_ages[-2], frame.ages[3:][:1].start):
            remedy = f"Few fish are caught at those ages, so pool them: --set 'plus_age={youngest}'."
        found.append(
            f"F is above {_HIGHEST_F:g}, or the catch is more than the stock can supply, "
            f"{frame.cells(high)}. {remedy}"
        )
    return [Concern("doubtful", reason) for reason in found]


def unbalanced_plus_group(frame: Frame, estimates: Named, data: AgeData) -> list[Concern]:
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
    reason = (
        f"The plus group holds {abs(held - 1):.0%} {more} fish than survive into it. Old fish seem to be "
        f"caught {readily} readily than is assumed, so the stock may be far too {size}. Try "
        f"--set 'oldest_ratio={ratio:.2g}', or another plus_ratio."
    )
    grave = held > _FAR_TOO_MANY and _plus_group_share(frame, numbers, data) > _LARGE_PLUS_GROUP
    return [Concern("unusable" if grave else "doubtful", reason)]


def _plus_group_share(frame: Frame, numbers: Float[np.ndarray, "year age"], data: AgeData) -> float:
    """Of the spawning biomass, or as near to that as the data allow."""
    for table in (data.stock_weight, data.maturity):
        if table is not None:
            numbers = numbers * np.asarray(table)[positions(frame.years, data.years), : len(frame.ages)]
    return float(np.nansum(numbers[:, -1]) / np.nansum(numbers))


def rising_selectivity(frame: Frame, estimates: Named, data: AgeData) -> list[Concern]:
    f = np.nan_to_num(np.asarray(estimates["fishing_mortality"])).mean(0)
    rule, below = f[positions(frame.reference_ages, frame.ages)].mean(), f[len(frame.true_ages) - 2]
    # The rule flattens the fitted pattern, so a slight rise counts where the catches show a clear one.
    if not rule < (_SLIGHT_RISE if rule_for_rising(frame, data) else _CLEAR_RISE) * below:
        return []
    reason = (
        f"F at age {frame.true_ages[-1]} is set to {rule / below:.0%} of that at age {frame.true_ages[-2]}, "
        f"which makes the stock too large unless old fish escape the fishery. {_rule(frame, data)}"
    )
    return [Concern("doubtful", reason)]


def rule_for_rising(frame: Frame, data: AgeData) -> str:
    """A better rule for the oldest age's F, if the catches alone show that the present one is too low."""
    f = _untuned_f(frame, data)
    rule = frame.oldest_ratio * f[positions(frame.reference_ages, frame.ages)].mean()
    return _rule(frame, data) if rule < _CLEAR_RISE * f[-2:].max() else ""


def _rule(frame: Frame, data: AgeData) -> str:
    *_, below, oldest = _untuned_f(frame, data)
    ratio = round(20 * float(np.clip(oldest / below, 1, 2))) / 20 if frame.plus_group and below > 0 else 1
    age = frame.true_ages[-2]
    return (
        f"Selectivity still rises over ages {spans(frame.reference_ages)}, which set the oldest age's F. "
        f"Take that F from age {age} alone: "
        f"--set 'oldest_ages=[{age},{age + frame.heinke}]' --set 'oldest_ratio={ratio:g}'."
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
