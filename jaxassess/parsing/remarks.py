"""What readers have to tell the user, gathered from however deep they work."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """Dicts serve as ordered sets."""

    assumed: dict[str, None] = field(default_factory=dict)
    cautions: dict[str, None] = field(default_factory=dict)


_current: ContextVar[Remarks | None] = ContextVar("remarks", default=None)


@contextmanager
def remarks(only_cautions: bool = False) -> Iterator[Remarks]:
    """Gather the remarks made inside. An outer block does not get those that are gathered."""
    outer = _current.get()
    token = _current.set(gathered := Remarks(outer.assumed) if outer and only_cautions else Remarks())
    try:
        yield gathered
    finally:
        _current.reset(token)


def assume(text: str) -> None:
    """A choice that is very likely right. `inspect` lists it."""
    (_current.get() or Remarks()).assumed[text] = None


def caution(text: str) -> None:
    """A doubt, or something left out. Every command warns of it."""
    (_current.get() or Remarks()).cautions[text] = None
