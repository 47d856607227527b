"""Users' models import the types that their methods return from here. All are public names of `jaxassess`."""

import sys
from typing import Any

__all__ = ["Deviance", "Expansion", "Fitted", "Input", "Model", "NotApplicable", "Peel", "Scored", "Term"]  # noqa: F822


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(sys.modules["jaxassess"], name)
