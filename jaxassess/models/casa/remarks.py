"""What CASA tells its user about a fit, and the settings to try."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.engine.parameters import Parameter
from jaxassess.findings import Finding
from jaxassess.models.casa.tables import Form
from jaxassess.models.lengths import concerns as shared
from jaxassess.models.lengths.checks import is_known
from jaxassess.models.records import Symptom

RECOMMENDED: dict[str, tuple[Any, str]] = {
    "catch_errors": ("dirichlet-multinomial", "the total catch and its lengths each have their own error"),
    "random_recruitment": shared.RANDOM_RECRUITMENT,
}
_IN_SHARES = "--set 'catch_errors=dirichlet-multinomial'"
_MOST_UNEVEN = 3.0  # the residuals' sd in the larger half of the catches, over that in the smaller


def findings(form: Form, residuals: pd.DataFrame) -> list[Finding]:
    found = shared.of_indices(residuals, form.catchability_blocks)
    also = " with --set 'selectivity=logistic'" * (form.selectivity == "flat")
    found += shared.of_lengths(residuals, "catch", {"fishery": form.selectivity_blocks}, also)
    cells = residuals[residuals["fleet"] == "catch"]
    large = cells["predicted"] > cells["predicted"].median()
    high, low = (np.sqrt((cells["residual"][half] ** 2).mean()) for half in (large, ~large))
    exact = np.allclose(cells["observed"], cells["predicted"], atol=1e-3 * cells["observed"].mean())
    if not form.in_shares and not form.process_error and not exact and high > _MOST_UNEVEN * low:
        statement = (
            f"the residuals of the larger catches are {high / low:.0f} times those of the smaller, which "
            "least squares does not allow for, so the intervals are too narrow."
        )
        found.append(Finding("residuals", "doubtful", statement, f"Try {_IN_SHARES}."))
    return found


def remedy(symptom: Symptom, form: Form, given: Mapping[str, Parameter]) -> str:
    free = [name for name in form.growth.law.names[:2] if not is_known(given, name)]
    growth = f"Catches tell little of growth, so fix {' and '.join(free)} or give a prior." * bool(free)
    if symptom not in ("unconverged", "scale", "imprecise"):
        return ""
    if not form.in_shares and not form.process_error and form.catch_weights == "equal":
        return f"Try {_IN_SHARES}, which weights each kind of data by its own error. {growth}".strip()
    return growth or "Add effort or a survey, or give f a prior in a year for which it is known."
