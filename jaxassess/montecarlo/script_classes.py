"""Sends the classes that a user defines in a script or a notebook to a Dask worker, with their fields.

Dask rebuilds such a class empty and then fills it in, by when JAX has been told that it has no fields, so a
setting would fall back on its default without a word. A subclass made afterwards inherits the fields, and
takes the class's place.
"""

import sys
from typing import Any
from uuid import uuid4

import equinox as eqx

from jaxassess.engine.compile.fingerprint import is_library, reachable

_THIS_PROCESS = uuid4().hex
_STAND_INS: dict[type, type] = {}


class Parcel:
    """Its `contents` work on whichever process it is sent to."""

    def __init__(self, contents: Any) -> None:
        self.contents, self.sender = contents, _THIS_PROCESS
        parts = {id(part): part for part in reachable(contents)}.values()
        self.classes: list[Any] = [part for part in parts if isinstance(part, type) and _from_a_script(part)]
        self.objects = [part for part in parts if type(part) in self.classes]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self.sender == _THIS_PROCESS:  # a worker in a thread has the classes themselves
            return
        for kind in (kind for kind in self.classes if kind not in _STAND_INS):
            members = {"__module__": kind.__module__, "__init__": kind.__init__}
            _STAND_INS[kind] = type(kind)(kind.__name__, (kind,), members)
            kind.__new__ = staticmethod(_new)
        for one in self.objects:
            object.__setattr__(one, "__class__", _STAND_INS.get(type(one), type(one)))


def _from_a_script(kind: type) -> bool:
    importable = getattr(sys.modules.get(kind.__module__), kind.__qualname__, None) is kind
    own = issubclass(kind, eqx.Module) and not is_library(kind)
    return own and (kind.__module__ == "__main__" or not importable)


def _new(kind: type, *_: Any, **__: Any) -> Any:
    return eqx.Module.__new__(_STAND_INS.get(kind, kind))
