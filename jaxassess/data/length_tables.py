"""The tables of length data that have several columns: indices, tags and length at age.

What class labels need:

- ranges: `20-22`, `[20,22)`, or `20-21` followed by `22-23`: nothing.
- single lengths: `labels = "lower"` or `"midpoints"`, unless the column's name has `lower` or `mid`.
- with empty classes left out: `width = 2` too.
- of unequal widths: `edges = [20, 22, 25, 30]`.
- renamed by R: `X20.25`, `X25.30`, `X30.`: nothing.
- a plus class: `60+`, `>60`, `60plus`: nothing; with another label, `plus = true`, or `inf` as the last of
  `edges`.
"""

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
