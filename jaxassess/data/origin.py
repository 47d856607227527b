"""Where data came from, and what was assumed in reading them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import PurePath
from typing import Any, Self

import equinox as eqx

from jaxassess.engine.compile.compiled import WithMetadata
from jaxassess.engine.types import changed


@dataclass(frozen=True, eq=False)
class Origin:
    """Only `later`, `beside` and `settings` can change a result, so only they take part in comparisons.

    Each is None where it is not known: in a compiled program, or in a batch whose data sets differ in it.
    """

    format: str = field(default="arrays", compare=False)
    sources: Mapping[str, str] = field(default_factory=dict, compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    plus: bool = field(default=False, compare=False)  # whether the catch's last age was labelled with a +
    # By table and year, the rows from the last catch year on, where a table runs past the catch.
    later: Mapping[str, Mapping[str, list[float]]] | None = field(default_factory=dict, compare=False)
    # The text of SAM's own files, by path.
    beside: Mapping[str, str] | None = field(default_factory=dict, compare=False)
    # Those of the program whose file this was, as JSON, for the model that reproduces it.
    settings: str | None = field(default="", compare=False)

    @property
    def compared(self) -> tuple[Any, ...]:
        """Those three, with `beside` without its folder. It is empty where all are."""
        files = self.beside and tuple(
            sorted((PurePath(path).name, text) for path, text in self.beside.items())
        )
        rows = self.later and repr(sorted(self.later.items())).replace("None", "nan")
        parts = rows, files, self.settings
        return tuple(None if part is None else part or () for part in parts) * (parts != ({}, {}, ""))

    def noted(self, *notes: str, **sources: str) -> Self:
        notes = tuple(dict.fromkeys((*self.notes, *notes)))
        return replace(self, notes=notes, sources={**self.sources, **sources})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Origin) and self.compared == other.compared

    def __hash__(self) -> int:
        return hash(self.compared)


class Sourced(WithMetadata):
    """The package's own kinds of data."""

    origin: Origin = eqx.field(static=True)

    @property
    def metadata(self) -> Origin:
        return self.origin

    @classmethod
    def _unchecked(cls, origin: Origin | None, values: Mapping[str, Any]) -> Self:
        """A field that `values` lack is None."""
        given = {own.name: values.get(own.name) for own in fields(cls)}
        return changed(object.__new__(cls), **given | {"origin": origin or Origin()})

    def without_metadata(self) -> Self:
        return changed(self, origin=Origin(later=None, beside=None, settings=None))

    def with_metadata_of(self, *others: Any) -> Self:
        first, *rest = (other.origin for other in others)
        for name in ("later", "beside", "settings"):
            if any(
                Origin(**{name: getattr(one, name)}) != Origin(**{name: getattr(first, name)}) for one in rest
            ):
                first = replace(first, **{name: None})
        return changed(self, origin=first)

    def source(self, name: str) -> str:
        """The file that a table came from, or else its name."""
        return self.origin.sources.get(name, name)

    def without_notes(self, *starts: str) -> Self:
        """A copy without the notes that start so."""
        notes = tuple(note for note in self.origin.notes if not note.startswith(starts))
        return changed(self, origin=replace(self.origin, notes=notes))

    def noted(self, *notes: str, **sources: str) -> Self:
        """A copy with more notes, each given once, and with the sources of more tables."""
        return changed(self, origin=self.origin.noted(*notes, **sources))
