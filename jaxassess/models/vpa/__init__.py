"""Virtual population analysis."""

from jaxassess.models.vpa.model import VPA

__all__ = ["VPA"]
