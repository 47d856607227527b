"""Names that other folders still import from here."""

from jaxassess.models.cohorts.frame import NotNegative, Positive, Span
from jaxassess.models.cohorts.quantities import geometric_mean, has_ssb, total
from jaxassess.models.spa.model import SPA
from jaxassess.models.vpa.model import VPA

CohortModel = SPA | VPA

__all__ = ["CohortModel", "NotNegative", "Positive", "Span", "geometric_mean", "has_ssb", "total"]
