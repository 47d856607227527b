"""The hooks and names that models' methods had in earlier releases. No other module knows them."""

import warnings
from dataclasses import replace
from typing import Any

import equinox as eqx

from jaxassess.engine.compile.fingerprint import is_library
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Data, Named
from jaxassess.errors import AssessmentWarning
from jaxassess.findings import Concern, Finding, as_findings

# Users' models override and call these under their first names too.
_FIRST_NAMES = {
    "specialised": "tailor",
    "reweighted": "retuned",
    "slow_parameters": "costly",
    "cross_test_settings": "rival",
    "fixed_or_with_prior": "told",
}
# Inner methods that the built-in models had in version 0.1.0, and that nothing calls now.
_COHORTS = "ending has_plus_group mean_recruitment settings_until spawners_per_fish stock stock_quantities"
_LENGTHS = (
    "check_shared declare_growth derive_growth describe_growth draw_auxiliary fit_auxiliary forecast_under "
    "peeled resample_auxiliary score_auxiliary surveyed tag_moments transitions weight weighted"
)
_RETIRED = {
    "SPA": f"{_COHORTS} free informed parameter_labels survivor_ages",
    "VPA": _COHORTS,
    "CASA": f"{_LENGTHS} edges seen_recruits",
    "Integrated": f"{_LENGTHS} deviation_years fishery legal survey_selects",
    "BackCalculation": "basis plateau_class sampling",
}


class InWords(eqx.Module):
    """The hooks that `findings` replaced. Where a model writes one, it overrules them."""

    def review(self: Any, estimates: Named, data: Data) -> list[str]:
        """The warnings alone, in words."""
        return [str(one) for one in self.findings(estimates, data) if one.warns]

    def grade_concerns(self: Any, estimates: Named, se: Named, data: Data) -> list[Concern]:
        """What lowers the grade of a converged fit, in words."""
        found = self.findings(estimates, data)
        return [Concern(one.severity, one.reason) for one in found if one.severity != "note"]


def findings_of(model: Any, estimates: Named, se: Named | None, data: Data) -> list[Finding]:
    """A model's own, by whichever hooks it writes. A fit that failed has no `se`."""
    found = as_findings(model.findings(estimates, data), type(model).__name__)
    if has(model, InWords.grade_concerns) and se is not None:
        given = list(model.grade_concerns(estimates, se, data))
        known = [(one.severity, one.reason) for one in found]
        kept = [one.severity == "note" or (one.severity, one.reason) in given for one in found]
        found = [
            one if keep else replace(one, severity="note", trial=None)
            for one, keep in zip(found, kept, strict=True)
            if keep or one.warns
        ]
        found += [Finding.of(concern) for concern in given if concern not in known]
    if has(model, InWords.review):
        found = [replace(one, warns=False) for one in found]
        found += [Finding("model", "note", text, warns=True) for text in model.review(estimates, data)]
    return found


def under_both_names(kind: type) -> None:
    """Each class that writes one name gets the other, so that the usual order of inheritance holds."""
    for base in kind.__mro__:
        for names in _FIRST_NAMES.items():
            if len(written := [name for name in names if name in vars(base)]) == 1:
                (missing,) = set(names) - set(written)
                setattr(base, missing, vars(base)[written[0]])


def warn_of_idle_overrides(kind: type) -> None:
    """A subclass that overrides one would get the built-in model's numbers, with no sign of it."""
    own = {name for base in kind.__mro__ if not is_library(base) for name in vars(base)}
    for base in filter(is_library, kind.__mro__):
        if idle := sorted(own & set(_RETIRED.get(base.__name__, "").split())):
            warnings.warn(
                f"{kind.__name__} defines {', '.join(idle)}, which ja.{base.__name__} does not call, so it "
                "has no effect unless your own methods call it. To change the fit, override objective and "
                "derived; see docs/guides/own-model.md.",
                AssessmentWarning,
                stacklevel=2,
            )
