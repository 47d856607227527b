"""Doubts about a fit's growth, set beside the lengths in its data. Each is a warning and lowers the grade."""

from collections.abc import Iterator, Mapping

import numpy as np

from jaxassess.data.dated import DatedData
from jaxassess.data.length import LengthData
from jaxassess.data.length_names import BY_CLASS
from jaxassess.data.size_mistakes import lengths, percent_doubt
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.types import Named
from jaxassess.findings import Finding, in_table
from jaxassess.models.lengths.checks import known
from jaxassess.models.lengths.growth import ClassGrowth, curve_names

MUCH_ABOVE = 0.25  # of the animals, above l_inf
_SPREAD, _MUCH_BEYOND = 1.1, 0.1  # of l_inf, which single animals often reach; and the share beyond that
_FAR_ABOVE = 3.0  # l_inf, over the longest animal
_YEARS_IN_LAST, _LOST_WEIGHT = 2.0, 0.02
NOTABLE_SHARE = 0.05  # of the catch, in a plus class


def of_low_asymptote(data: LengthData, l_inf: float, fixed: bool) -> Iterator[Finding]:
    """Tagged animals may be mostly full-grown, and so lie on both sides of the l_inf that they give."""
    for name, own in lengths(data).items():
        if name == "tags" and not fixed:
            continue
        if (above := own.share_above(l_inf)) > MUCH_ABOVE or own.share_above(_SPREAD * l_inf) > _MUCH_BEYOND:
            text = (
                f"{above:.0%} of the fish in {name} are above l_inf, {l_inf:.4g}, where growth cannot take "
                "them. Raise l_inf, and check that it is in the unit of the lengths."
            )
            yield in_table(data.source(name), text, "unusable" if above > 2 * MUCH_ABOVE else "doubtful")
            return


def of_high_asymptote(data: LengthData | DatedData, l_inf: float) -> Iterator[Finding]:
    ends = {name: own.upper.max() for name, own in lengths(data).items()}
    if isinstance(data, DatedData) and data.plus:  # whose last edge is l_inf itself
        ends = {"survey": data.edges[-2]}
    if ends and l_inf > _FAR_ABOVE * ends[name := max(ends, key=ends.__getitem__)]:
        text = (
            f"the longest fish in {name} is {ends[name]:.4g}, but l_inf is {l_inf:.4g}. Check l_inf, and "
            "that it is in the unit of the lengths."
        )
        yield in_table(data.source(name), text)


def of_growth(estimates: Named, given: Mapping[str, Parameter], data: LengthData) -> list[Finding]:
    found = []
    if "l_inf" in estimates:
        l_inf, fixed = float(estimates["l_inf"]), "l_inf" in known(given)
        found += [*of_low_asymptote(data, l_inf, fixed), *(of_high_asymptote(data, l_inf) if fixed else ())]
    if given.get("growth_cv", Parameter()).fixed:
        found += percent_doubt("[parameters]", "growth_cv", float(estimates["growth_cv"]))
    return found


def plus_class_words(lower: float, share: float, name: str, weight: float) -> str:
    return (
        f"the class {lower:g}+ holds {share:.0%} of {name}, and its fish are taken to weigh {weight:.3g} each"
    )


def label_as_plus(lower: float) -> str:
    return f"If it holds all longer fish, label it {lower:g}+, or give plus = true beside the table."


def of_last_class(
    growth: ClassGrowth, estimates: Named, given: Mapping[str, Parameter], data: LengthData
) -> Iterator[Finding]:
    """Where its fish would outgrow the model's classes, or the data cannot say what they weigh."""
    name = next(iter(data.plus or data.tables(BY_CLASS)), None)
    if name is None or name not in (measured := lengths(data)):
        return
    middles, lower, top = growth.lengths, data.edges_of(name)[-2], growth.edges[-1]
    weight = middles**3 if data.length_weight is None else np.asarray(data.weight(middles))
    numbers = np.maximum(np.asarray(estimates["numbers"]), 0).sum(0)
    if not numbers[-1] > 0:
        return
    share, last = measured[name].share_above(lower), middles > lower
    words = plus_class_words(lower, share, name, np.average(weight[last], weights=numbers[last]))
    if data.length_weight is None:
        words = words.partition(", and")[0]
    longer = _YEARS_IN_LAST * float(estimates["growth_increment"][-1]) / middles[-1]
    if (
        3 * longer * numbers[-1] * weight[-1] / (numbers @ weight) > _LOST_WEIGHT
        and share > NOTABLE_SHARE / 2
    ):
        remedy = f"Reach further with classes = [{growth.edges[0]:g}, to]."
        if not data.plus:
            words = words.replace(f"{lower:g}+", f"{lower:g}-{data.edges[-1]:g}")
            remedy = label_as_plus(lower)
        yield in_table(
            data.source(name), f"{words}. They would grow past {top:g}, where the classes end. {remedy}"
        )
    elif data.plus and share > NOTABLE_SHARE:
        free = [key for key in curve_names(growth.law) if key not in known(given)]
        if (table := np.asarray(data.length_weight)).ndim == 2 and table[-1, 0] < middles[-1]:
            text = (
                f"{words}, as length_weight ends at {table[-1, 0]:g}. Add rows up to {top:g}, or give [a, b]."
            )
            yield in_table(data.source(name), text, "note")
        elif free and data.tags is None and data.length_at_age is None:
            text = (
                f"{words}. That rests on {' and '.join(free)}, which no class above it shows. Fix growth, or "
                "add tags."
            )
            yield in_table(data.source(name), text, "doubtful" if share > 2 * NOTABLE_SHARE else "note")
