"""Which observations share a catchability: a series' years within a block, and any ages that are joined."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxassess.engine.labels import Quantity
from jaxassess.models.spa.series import Series, over_years

ByBlock = Float[Array, "block series"]


@dataclass(frozen=True)
class Catchabilities:
    """Their values lie on a grid of blocks by series, on which a shared one is repeated."""

    series: tuple[Series, ...]
    years: range
    declared: bool  # they are parameters, because one is fixed or has a prior, and are not concentrated out

    @property
    def blocks(self) -> int:
        return max(len(one.blocks) for one in self.series)

    @property
    def shared(self) -> bool:
        return any(one.catchability != row for row, one in enumerate(self.series))

    @property
    def block_of(self) -> Int[np.ndarray, "series year"]:
        return np.array([np.searchsorted(one.blocks.firsts[1:], self.years, "right") for one in self.series])

    @property
    def members(self) -> Bool[np.ndarray, "block series year"]:
        return self.block_of[None] == np.arange(self.blocks)[:, None, None]

    @property
    def together(self) -> Float[np.ndarray, "series series"]:
        first = np.array([one.catchability for one in self.series])
        return (first[:, None] == first).astype(float)

    @property
    def elements(self) -> list[tuple[int, int]]:
        """The block and series of each that is reported. A parameter is not repeated."""
        rows = [row for row, one in enumerate(self.series) if one.catchability == row or not self.declared]
        return [(block, row) for row in rows for block in range(len(self.series[row].blocks))]

    @property
    def element_of(self) -> Int[np.ndarray, "block series"]:
        """Each one's place in the parameter."""
        place = {element: i for i, element in enumerate(self.elements)}
        blocks = range(self.blocks)
        return np.array(
            [[place.get((block, one.catchability), 0) for one in self.series] for block in blocks]
        )

    def by_block(self, values: Float[Any, "*batch series year"]) -> Float[Any, "*batch block series"]:
        values = values[..., None, :, :]
        if self.blocks > 1:
            values = values * self.members.reshape((1,) * (values.ndim - 3) + self.members.shape)
        return over_years(values)

    def pooled(self, values: Float[Any, "*batch series n"]) -> Float[Any, "*batch series n"]:
        """For each series, the sum over all that share its catchability."""
        return (values.swapaxes(-1, -2) @ self.together).swapaxes(-1, -2) if self.shared else values

    def total(self, values: Float[Any, "*batch series year"]) -> Float[Any, "*batch block series"]:
        """The sum over the observations of each."""
        return self.pooled(self.by_block(values)[..., None])[..., 0]

    def by_year(self, values: Float[Any, "*batch block series"]) -> Float[Any, "*batch series #year"]:
        if self.blocks == 1:
            return values[..., 0, :, None]
        return values[..., self.block_of, np.arange(len(self.series))[:, None]]

    def listed(self, values: ByBlock) -> Float[Array, " element"]:
        return values[tuple(np.transpose(self.elements))]

    def count(self, used: Bool[Any, "series year"]) -> Float[Array, " series"]:
        """How many of them the observations have to pay for, with a shared one counted at its first age."""
        first = np.array([[one.catchability == row for row, one in enumerate(self.series)]])
        return ((self.total(used) > 0) & first).sum(0, dtype=float)

    def labels(self) -> Quantity:
        chosen = [(block, self.series[row]) for block, row in self.elements]
        axis: dict[str, Any] = {
            "fleet": [one.fleet for _, one in chosen],
            "age": [one.ages[0] for _, one in chosen],
        }
        if self.blocks > 1:
            axis["from"] = [
                one.blocks.firsts[block] if len(one.blocks) > 1 else None for block, one in chosen
            ]
        return Quantity((axis,))
