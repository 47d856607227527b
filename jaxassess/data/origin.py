"""Where data came from, and what was assumed in reading them."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import equinox as eqx


@dataclass(frozen=True)
class Origin:
    """It takes no part in comparisons, so it never causes a recompilation."""

    format: str = field(default="arrays", compare=False)
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    plus: bool = field(default=False, compare=False)  # whether the catch's last age was labelled with a +
    # By table and year, the rows from the last catch year on, where a table runs past the catch.
    later: Mapping[str, Mapping[str, list[float]]] = field(default_factory=dict, compare=False)
    beside: Mapping[str, str] = field(
        default_factory=dict, compare=False
    )  # the text of SAM's own files, by path


class Sourced(eqx.Module):
    """The package's own kinds of data."""

    origin: Origin = eqx.field(static=True)

    def source(self, name: str) -> str:
        """The file that a table came from, or else its name."""
        return self.origin.sources.get(name, name)

    def without_notes(self, *starts: str) -> Self:
        """A copy without the notes that start so."""
        new, notes = copy.copy(self), tuple(note for note in self.origin.notes if not note.startswith(starts))
        object.__setattr__(new, "origin", replace(self.origin, notes=notes))
        return new

    def noted(self, *notes: str, **sources: str) -> Self:
        """A copy with more notes, each given once, and with the sources of more tables."""
        new, origin = copy.copy(self), self.origin
        notes = tuple(dict.fromkeys((*origin.notes, *notes)))
        object.__setattr__(new, "origin", replace(origin, notes=notes, sources={**origin.sources, **sources}))
        return new
