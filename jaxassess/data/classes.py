"""The limits of length classes."""

from jaxassess.parsing.classes import MOST_CLASSES, as_edges

__all__ = ["MOST_CLASSES", "as_edges"]
