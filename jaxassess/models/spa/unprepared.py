"""Users' programs may hand SPA's methods the data as they were read, and may prepare data twice."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from jaxassess.models.spa.tables import SPATables

Kind = TypeVar("Kind", bound=type)
_ON_TABLES = ("declare", "objective", "residuals", "fitted", "derived", "variances", "n_observations")


def also_unprepared(kind: Kind) -> Kind:
    """Convert the data on their way in, so that each method is written for one type."""
    prepare = vars(kind)["prepare"]

    def converting(method: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(method)

        @functools.wraps(method)
        def call(self: Any, *arguments: Any, **named: Any) -> Any:
            bound = signature.bind(self, *arguments, **named)
            if not isinstance(bound.arguments["data"], SPATables):
                bound.arguments["data"] = self.prepare(bound.arguments["data"])
            return method(*bound.args, **bound.kwargs)

        return call

    def once(self: Any, data: Any) -> SPATables:
        return data if isinstance(data, SPATables) else prepare(self, data)

    for name, method in {
        "prepare": once,
        **{name: converting(vars(kind)[name]) for name in _ON_TABLES},
    }.items():
        setattr(kind, name, method)
    return kind
