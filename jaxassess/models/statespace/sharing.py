"""A vector of parameters, and the places that each of them serves."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxassess.engine.labels import Axis, Labels, Quantity
from jaxassess.errors import InputError
from jaxassess.models.statespace.settings import NONE, Group


class Sharing(NamedTuple):
    """`matrix` has a 1 where a parameter serves a place. Each has the labels of its first place."""

    matrix: Float[np.ndarray, "*place parameter"]
    labels: list[Labels]

    @classmethod
    def of(
        cls, places: Iterable[tuple[Hashable | None, Labels]], shape: tuple[int, ...] = (-1,)
    ) -> "Sharing":
        groups = []
        first: dict[Hashable, Labels] = {}
        for group, labels in places:
            groups.append(group)
            first |= {group: labels} if group is not None and group not in first else {}
        matrix = np.array([[group == one for one in first] for group in groups], dtype=float)
        whole = np.empty(len(groups)).reshape(shape).shape
        return cls(matrix.reshape((*whole, len(first))), list(first.values()))

    @classmethod
    def required(cls, name: str, places: Sequence[tuple[Hashable | None, Labels]]) -> "Sharing":
        """Where every place needs a parameter, from the setting of this `name`."""
        for labels in (labels for group, labels in places if group is None):
            place = " ".join(f"{key} {label}" for key, label in labels.items())
            raise InputError(f"setting {name} gives {place} no group. Give it one.")
        return cls.of(places)

    @property
    def served(self) -> Bool[np.ndarray, "*place"]:
        return self.matrix.sum(-1) > 0

    def quantity(self, positive: bool = True) -> Quantity:
        return Quantity((as_axis(self.labels),), positive)


def as_axis(labels: Sequence[Labels]) -> Axis:
    columns = dict.fromkeys(column for own in labels for column in own)
    return {column: [own.get(column) for own in labels] for column in columns}


def sized(name: str, groups: Sequence[Any], count: int, what: str) -> Sequence[Any]:
    if len(groups) != count:
        raise InputError(f"setting {name} has {len(groups)} values. Give {count}: one for each {what}.")
    return groups


def owned(fleet: str, group: Group) -> Hashable | None:
    return None if group == NONE else group if isinstance(group, str) else (fleet, group)
