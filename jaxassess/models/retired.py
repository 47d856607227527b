"""Inner methods that the built-in models had in version 0.1.0, and that nothing calls now."""

import warnings

from jaxassess.engine.fingerprint import is_library
from jaxassess.errors import AssessmentWarning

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
