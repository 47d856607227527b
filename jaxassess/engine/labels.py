"""What a quantity's axes mean, so that results can be given by label."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Axis = Mapping[str, Sequence[Any]]  # one or more columns of labels: {"fleet": [...], "age": [...]}
Labels = dict[str, Any]


@dataclass(frozen=True)
class Quantity:
    """The labels of each axis of a parameter or derived quantity.

    A `positive` quantity gets its interval on the log scale.
    """

    axes: tuple[Axis, ...] = ()
    positive: bool = True

    @classmethod
    def unlabelled(cls, shape: tuple[int, ...], positive: bool = False) -> "Quantity":
        return cls(({"index": range(math.prod(shape))},) if shape else (), positive)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(axis.values()))) for axis in self.axes)

    def labels(self) -> list[Labels]:
        """The labels of each element, in row-major order."""
        along = [
            [dict(zip(axis, row, strict=True)) for row in zip(*axis.values(), strict=True)]
            for axis in self.axes
        ]
        return [
            {column: label for part in parts for column, label in part.items() if label is not None}
            for parts in itertools.product(*along)
        ]

    def element_names(self, name: str) -> list[str]:
        """Names such as 'survivors.age_3', as settings and messages use them."""
        return [".".join([name, *(f"{k}_{v}" for k, v in labels.items())]) for labels in self.labels()]
