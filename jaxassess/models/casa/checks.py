"""What CASA refuses, and what it leaves out.

What is done with gaps:

- an empty sample, or an unobserved period: adds nothing, with a warning. Without effort, its F is the mean of
  its neighbours'.
- no effort, no landings, or a `catch` of 0 in every class: F is 0.
- a plus class, or classes wider than the model's: the first numbers are shared within each class as if the
  first period's rates had always held. Samples are raised by the model's own mean weights.
- a missing M: refused. Catches cannot determine it.
- a catch with one shape in every period: no cohort is seen to grow, so free growth parameters are named as
  not determined and get no error.

With `initial = "catch"`, the first catch's noise enters the numbers as if it were exact, and standard errors
leave that out. The study measures their coverage.
"""

from collections.abc import Mapping

import numpy as np

from jaxassess.data.length import LengthData, periods_of
from jaxassess.data.length_names import BIOLOGY
from jaxassess.engine.parameters import Parameter
from jaxassess.errors import InputError
from jaxassess.models.casa.tables import INDICES, Form, catch_name, closed, raised_catch
from jaxassess.models.lengths import checks as shared

_AUXILIARY = (*INDICES, "tags", "length_at_age")
_ENOUGH_TO_TELL = 5  # periods, and classes


def check_needs(data: LengthData) -> None:
    if data.catch is None and (
        data.catch_samples is None or data.landings is None or data.length_weight is None
    ):
        raise InputError(
            "casa needs the catch in numbers at length. Give catch, or catch_samples with the landings and "
            "length_weight that raise them."
        )
    if data.natural_mortality is None:
        raise InputError(
            "natural_mortality is missing, and catches cannot determine it. Give M a year, as in: "
            "natural_mortality = 0.3"
        )


def check(form: Form, given: Mapping[str, Parameter], data: LengthData) -> list[str]:
    source = catch_name(data)
    _check_settings(form, data)
    _check_errors(form, data, source)
    if form.selectivity_blocks.breaks and form.selectivity == "flat":
        raise InputError('setting selectivity_blocks needs a curve. Set selectivity = "logistic" or "gamma".')
    known = shared.is_known(given, "selectivity")
    shared.check_selectivity_blocks(form.selectivity_blocks, raised_catch(data), source, known)
    notes = shared.check_tables("casa", data, _AUXILIARY, (source, "landings", *BIOLOGY), form.weights or ())
    notes += shared.check_growth(form.growth, given, data)
    notes += shared.check_indices(data, form.catchability_blocks)
    notes += _check_catch(form, data, data.source(source))
    if leaves_growth_unseen(data) and (names := shared.free_growth(form.growth.law, given)):
        notes.append(
            f"{data.source(source)}: the catch has the same shape in every period, within its noise, so no "
            f"cohort is seen to grow. The data do not determine {', '.join(names)}: only the assumed curves "
            "do. Fix them, give priors, or add tags."
        )
    return notes


def leaves_growth_unseen(data: LengthData) -> bool:
    """Whether the stock is in a steady state, and nothing else informs its growth.

    The catch is then one shape plus noise, so its second singular value is below the threshold of Gavish and
    Donoho (2014).
    """
    if data.tags is not None or data.length_at_age is not None:
        return False
    catch = np.nan_to_num(np.asarray(raised_catch(data)))
    catch = catch[np.ix_(catch.any(1), catch.any(0))]
    if min(catch.shape) < _ENOUGH_TO_TELL:
        return False
    values, aspect = np.linalg.svd(catch, compute_uv=False), min(catch.shape) / max(catch.shape)
    threshold = np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(values)
    return not values[1] > max(threshold, 1e-4 * values[0])


def _check_settings(form: Form, data: LengthData) -> None:
    lengths, classes = form.growth.lengths, len(form.catch_lengths)
    if form.growth.edges[0] < data.edges[0]:
        raise InputError(
            f"casa's classes start with the catch's. Start the setting classes at {data.edges[0]:g}."
        )
    spans = [("full_selection", form.full_selection), *(("survey_lengths", f.lengths) for f in form.fleets)]
    for name, span in spans:
        if span and not ((lengths >= span[0]) & (lengths <= span[1])).any():
            raise InputError(
                f"setting {name} holds no class. Give [from, to] within {lengths[0]:g}-{lengths[-1]:g}."
            )
    if isinstance(form.catch_weights, tuple) and (
        len(form.catch_weights) != classes or not any(form.catch_weights)
    ):
        raise InputError(f"setting catch_weights needs one for each of the {classes} classes, not all zero.")
    if any(fleet.in_biomass for fleet in form.fleets) and data.length_weight is None:
        raise InputError("a survey of biomass needs weights. Add to the data: length_weight = [a, b]")
    if data.length_at_age is not None and ("l_inf" not in form.growth.law.names or form.growth.law.moulting):
        raise InputError(
            "length_at_age needs von-bertalanffy, gompertz or richards growth, without moulting."
        )


def _check_errors(form: Form, data: LengthData, source: str) -> None:
    if not form.in_shares:
        return
    clashes = {"process_error": form.process_error, "catch_weights": form.catch_weights != "equal"}
    for name in (name for name, given in clashes.items() if given):
        raise InputError(
            f'{name} belongs to least squares. Leave it out, or set catch_errors = "least-squares".'
        )
    if (np.asarray(raised_catch(data)) < 0).any():
        raise InputError(
            f"{data.source(source)}: a negative catch has no share. Correct it, or use least squares."
        )


def _check_catch(form: Form, data: LengthData, source: str) -> list[str]:
    periods, catch, shut = periods_of(data), np.asarray(raised_catch(data)), np.asarray(closed(data))
    catch = catch[:, sorted(set(form.columns))]
    absent = np.isnan(catch).all(1)
    sampled = (np.nan_to_num(catch) != 0).any(1)
    if sampled.sum() < 2:
        raise InputError(
            f"{source}: casa needs a catch at length in two periods or more, not {sampled.sum()}."
        )
    if (sampled & shut).any():
        raise InputError(
            f"{source}: there is a catch in {periods.names(sampled & shut)}, with no effort or no landings. "
            "Write NA for an effort or landings that are not known."
        )
    if not form.free_initial and (not sampled[0] or np.isnan(catch[0]).any()):
        whole = np.flatnonzero(sampled & ~np.isnan(catch).any(1))
        later = [periods.years[i] for i in whole if periods.years[i] > periods.years[i - 1]][:1]
        remedy = f"years = [{later[0]}, {periods.years[-1]}], or " if later else ""
        raise InputError(
            f"{source}: the first numbers come from the catch in {periods.name(0)}, which is empty or has "
            f'missing classes. Start the data later, or set {remedy}initial = "free".'
        )
    lists = {
        "there is no fishing in {}, so F is 0 there. Write NA for a catch that is not known.": shut,
        "the sample is empty in {}, which adds nothing to the objective.": ~sampled & ~absent & ~shut,
        "the catch at length is not known in {}, which adds nothing to the objective.": absent & ~shut,
    }
    return [
        f"{source}: {words.format(periods.names(flags))}" for words, flags in lists.items() if flags.any()
    ]
