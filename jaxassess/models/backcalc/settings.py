"""BackCalculation's settings, and the tables that it makes from the data once for each fit."""

from typing import Annotated, ClassVar, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from annotated_types import Ge, Le
from jaxtyping import Array, Bool, Float
from scipy.interpolate import CubicSpline

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.selectivity import midpoints
from jaxassess.engine.factor import whitener
from jaxassess.engine.settings import setting
from jaxassess.engine.types import Matrix, Scalar, Vector
from jaxassess.models.backcalc import pilot
from jaxassess.models.backcalc.errors import ASSUMED_CV, Errors, Seen, sampling_variance
from jaxassess.models.backcalc.paths import ByClass, Cells, Density, Paths
from jaxassess.models.backcalc.pilot import Basis, Pilot
from jaxassess.models.base import Model


class Form(NamedTuple):
    density: Density
    catchability: str
    weighting: str
    estimate_z: bool
    nonnegative: bool


_FORMS = {
    "default": Form("sloped", "smooth", "generalised", False, True),
    "as-printed": Form("trapezoid", "free", "survey", True, False),
}


class Weights(NamedTuple):
    whitener: Matrix | Vector  # a vector where the cells are independent
    precision: Matrix | None  # its square
    sd: Cells
    catch_noise: Float[Array, "length length"]  # what errors in the catch add to the sum of squares
    other_noise: Scalar


class Tables(NamedTuple):
    data: DatedData
    paths: Paths
    observed: Cells  # 0 where it is not seen
    seen: Seen
    stocked: Bool[Array, " length"]  # the classes up to the largest that a survey found
    z: Scalar  # as given, or its start
    start: Pilot
    weights: Weights
    freedom: Scalar  # the values that are not zero, less the parameters that they fit


class Settings(Model):
    """`form` sets those of the others that are left at None."""

    reads: ClassVar[type] = DatedData

    form: Literal["default", "as-printed"] = setting("default")
    density: Density | None = setting(None)
    catchability: Literal["smooth", "plateau", "free"] | None = setting(None)
    plateau: Annotated[float, Ge(0)] | None = setting(None)
    knots: Annotated[int, Ge(2), Le(100)] = setting(6)
    weighting: Literal["generalised", "survey"] | None = setting(None)
    estimate_z: bool | None = setting(None)
    nonnegative: bool | None = setting(None)

    @property
    def chosen(self) -> Form:
        own = {name: getattr(self, name) for name in Form._fields if getattr(self, name) is not None}
        if (z := self.parameters.get("z")) is not None and (z.fixed is not None or z.prior is not None):
            own["estimate_z"] = not z.fixed
        return _FORMS[self.form]._replace(**own)

    def lanes(self) -> int:
        return 1  # one fit's matrices fill the vector units

    def plateau_class(self, data: DatedData) -> int:
        """The first of the classes that share one catchability."""
        edges = np.array(data.edges)
        if self.chosen.catchability == "free":
            return len(edges) - 2
        length = (edges[0] + edges[-1]) / 2 if self.plateau is None else self.plateau
        return int(np.clip(np.searchsorted(edges, length + 1e-9) - 1, 0, len(edges) - 2))

    def basis(self, data: DatedData) -> tuple[Float[np.ndarray, " knot"], Basis]:
        """The lengths at which catchability is a parameter, and the map from there to the classes."""
        lengths, top = midpoints(np.array(data.edges)), self.plateau_class(data)
        if self.chosen.catchability != "smooth" or top < self.knots:
            return lengths[: top + 1], np.eye(top + 1)[np.minimum(np.arange(len(lengths)), top)]
        knots = np.linspace(lengths[0], lengths[top], self.knots)
        spline = CubicSpline(knots, np.eye(self.knots), bc_type=("natural", "clamped"))
        return knots, spline(np.minimum(lengths, lengths[top]))

    def given_z(self, data: DatedData) -> Scalar | None:
        """A z that is estimated without a prior does not start from the data's, which may be the truth."""
        z = self.parameters.get("z")
        if z is not None and z.start is not None:
            return jnp.asarray(z.start)
        if z is not None and z.prior is not None:
            return jnp.asarray(z.prior.median if hasattr(z.prior, "median") else z.prior.mean)
        return None if self.chosen.estimate_z else data.natural_mortality

    def prepare(self, data: DatedData) -> Tables:
        form, basis, size = self.chosen, self.basis(data)[1], len(data.edges) - 1
        found = (jnp.nan_to_num(data.survey) != 0).any(0)
        stocked = jnp.arange(size) <= (found * np.arange(size)).max()
        seen = ~jnp.isnan(data.survey) & stocked[None]
        index, paths = jnp.where(seen, data.survey, 0.0), Paths.of(data, form.density)
        size_of = jnp.maximum(index, 0)  # a simulated index can be negative
        rough = paths if form.density != "trapezoid" else Paths.of(data, "flat")
        z = self.given_z(data)
        z = pilot.loss_rate(data, rough, size_of, seen) if z is None else z
        sampling = self.sampling(data, size_of, seen)
        start = pilot.pilot(data, rough, size_of, seen, z, basis)
        if form.weighting == "survey":
            sd = jnp.sqrt(sampling)
            weights = Weights((seen / sd).ravel(), None, sd, jnp.zeros((size, size)), jnp.ones(()))
        else:
            q = jnp.exp(basis @ jnp.log(start.q))
            numbers = rough.numbers(data, start.final, z, "flat")
            weights = _generalised(Errors.about(data, seen, sampling, q, numbers, z), q, seen)
        fitted = (index[-1] != 0).sum() + ((basis != 0) & found[:, None]).any(0).sum() + form.estimate_z
        freedom = jnp.maximum((index != 0).sum() - fitted, 1)
        return Tables(data, paths, index, seen, stocked, z, start, weights, freedom)

    def sampling(self, data: DatedData, index: Cells, seen: Seen) -> Cells:
        """Generalised weights allow for other errors, so they can do without any from sampling."""
        return sampling_variance(data, index, seen, ASSUMED_CV * (self.chosen.weighting == "survey"))


def _generalised(errors: Errors, q: ByClass, seen: Seen) -> Weights:
    covariance = errors.rest + errors.catch
    root = whitener(covariance, len(q))
    precision = root.T @ root
    by_class = (precision * errors.catch_unbiased).reshape(seen.shape * 2).sum((0, 2)) / jnp.outer(q, q)
    other, count = seen.sum() - (precision * errors.catch).sum(), seen.sum()
    sd = jnp.sqrt(jnp.diagonal(covariance)).reshape(seen.shape)
    return Weights(root, precision, sd, by_class / count, other / count)
