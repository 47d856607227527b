"""The tables of length data that have several columns: indices, tags and length at age."""

import equinox as eqx
from jaxtyping import Array, Float


class Index(eqx.Module):
    """A series that is proportional to something in the stock. NaN is a missing value."""

    value: Float[Array, " period"]
    cv: Float[Array, " period"]


class Tags(eqx.Module):
    length: Float[Array, " tag"]  # at release
    increment: Float[Array, " tag"]  # NaN for a tag that is left out
    years: Float[Array, " tag"]  # at liberty
    released: Float[Array, " tag"] | None  # in years, for seasonal growth

    def grown(self, increment: Float[Array, " tag"]) -> "Tags":
        """With other increments. Tags that are left out stay so."""
        return Tags(self.length, increment + 0 * self.increment, self.years, self.released)


class LengthAtAge(eqx.Module):
    age: Float[Array, " age"]
    length: Float[Array, " age"]
    sd: Float[Array, " age"]  # of the mean
