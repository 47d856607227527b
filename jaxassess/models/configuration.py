"""What a model offers where its configuration is a file of its own, and a choice that a workshop makes."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import pandas as pd

from jaxassess.engine.types import Data


class Configured(eqx.Module):
    """For `init`, `compare`, and the files of a result."""

    def configuration_source(self, data: Data) -> str:
        """The path of the file that it takes its settings from, or "none"."""
        raise NotImplementedError

    def whole_configuration(self, data: Data) -> dict[str, Any]:
        """The settings in use with their defaults written out. Given these, the model needs no such file."""
        raise NotImplementedError

    def configuration_files(self, data: Data) -> dict[str, str]:
        """The text of each file, by name, from which the model can be had again."""
        raise NotImplementedError


class Move(NamedTuple):
    """One change to a configuration, of the kind that an assessor would try."""

    entry: str  # the setting, and after a dot any fleet
    text: str  # in words. It also tells the move from every other
    settings: dict[str, Any]
    added: int  # parameters
    gain: float | None = None  # a rough fall in twice the objective. None leaves it to the derivatives
    compiles: bool = False  # whether it changes the structure
    starts: Mapping[str, float] = {}  # of any elements whose meaning it changes


class Searchable(eqx.Module):
    """For `search`. All but `with_explicit_keys` are called on what that returned, or on a move from it."""

    def moves(self, data: Data, estimates: pd.DataFrame, fitted: pd.DataFrame) -> list[Move]:
        """The tables are those of a fit of this configuration, or of one a few moves before it."""
        raise NotImplementedError

    def with_explicit_keys(self, data: Data) -> Self:
        """The same model, with every setting that a move may change written out. It reweights no more."""
        raise NotImplementedError

    def entries(self) -> dict[str, tuple[str, ...]]:
        """The settings that may move. Each has any other names for it, and the parameters that it governs."""
        raise NotImplementedError

    def facts(self) -> Collection[str]:
        """Any other names in its configuration file. They never move, so to freeze one does nothing."""
        return ()

    def places(self, data: Data) -> dict[Hashable, str]:
        """The element that serves each place, such as a survey's age, of the parameters that have keys."""
        raise NotImplementedError

    def saturated(self, data: Data, frozen: Collection[str]) -> Self:
        """With a parameter of its own at every place that a move could give one."""
        raise NotImplementedError

    def for_search(self, data: Data, frozen: Collection[str]) -> Self:
        """A model with the same objective, in a structure that as many moves as possible keep."""
        return self

    def search_notes(self, data: Data) -> list[str]:
        """Sentences on what the result of a search from this start rests on."""
        return []


def is_frozen(entry: str, frozen: Collection[str]) -> bool:
    return entry in frozen or entry.partition(".")[0] in frozen
