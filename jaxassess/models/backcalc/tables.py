"""What is made from the data once for each fit: the fishes' paths, the starts and the weights."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxassess.data.dated import DatedData
from jaxassess.dynamics.catch import ratio
from jaxassess.engine.types import Scalar, Vector
from jaxassess.models.backcalc.equations import ByClass, Cells, Paths, final_lags
from jaxassess.models.backcalc.form import Basis, Form
from jaxassess.models.backcalc.pilot import Pilot
from jaxassess.models.backcalc.spread import Groups, PastStock
from jaxassess.models.backcalc.weights import (
    ASSUMED_CV,
    Covariances,
    Seen,
    Weights,
    average,
    sampling_variance,
)
from jaxassess.models.backcalc.year_classes import Births

Start = tuple[Vector, ByClass]  # of q and the final numbers
_PASSES = 5
_LEAST_CAUGHT = 0.02  # of the large fish, so that a survey that shows no fishing still gives a start


class BackcalcTables(NamedTuple):
    data: DatedData
    paths: Paths
    observed: Cells  # 0 where it is not seen
    sampling: Cells  # its variance
    seen: Seen
    stocked: Bool[Array, " length"]  # the classes up to the largest that a survey found
    z: Scalar  # as given, or its start
    start: Start
    weights: Weights
    fitted: Scalar  # how many parameters the values that are not zero fit
    history: PastStock | None  # where growth has a spread
    errors: Covariances | None  # the same

    @property
    def freedom(self) -> Scalar:
        return jnp.maximum((self.observed != 0).sum() - self.fitted, 1)

    def with_data(self, data: DatedData, form: Form) -> "BackcalcTables":
        """With the paths of another growth curve, and the same weights."""
        if self.history is None:
            return self._replace(data=data, paths=Paths.of(data, form.density))
        groups = Groups.of(data, self.z)._replace(births=Births.of(self.data, self.z))
        return self._replace(data=data, paths=groups.paths(groups.transfers(groups.history(*self.history))))


def prepare(form: Form, data: DatedData, z: Scalar | None) -> BackcalcTables:
    basis, size = form.basis(data.edges)[1], len(data.edges) - 1
    found = (jnp.nan_to_num(data.survey) != 0).any(0)
    stocked = jnp.arange(size) <= (found * np.arange(size)).max()
    seen = ~jnp.isnan(data.survey) & stocked[None]
    index, paths = jnp.where(seen, data.survey, 0.0), Paths.of(data, form.density)
    size_of = jnp.maximum(index, 0)  # a simulated index can be negative
    rough = paths if form.density != "trapezoid" else Paths.of(data, "flat")
    z = _loss_rate(data, rough, size_of, seen) if z is None else z
    # Generalised weights allow for other errors, so they can do without any from sampling.
    sampling = sampling_variance(data, size_of, seen, ASSUMED_CV * (form.weighting == "survey"))
    start = _start(data, rough, size_of, seen, z, basis)
    history, errors = None, None
    if data.l_inf_cv is not None:
        estimate, history, errors = Pilot(Groups.of(data, z), index, seen, stocked, basis).run(*start)
        start = estimate.q, jnp.maximum(estimate.final, 0)
    if form.weighting == "survey":
        weights = Weights.independent(sampling, seen)
    else:
        q, numbers = jnp.exp(basis @ jnp.log(start[0])), rough.numbers(data, start[1], z, "flat")
        weights = Weights.generalised(errors or Covariances.of(data, seen, sampling, q, numbers, z), q, seen)
    fitted = (index[-1] != 0).sum() + ((basis != 0) & found[:, None]).any(0).sum() + form.estimate_z
    tables = BackcalcTables(
        data, paths, index, sampling, seen, stocked, z, start, weights, fitted, history, errors
    )
    return tables if history is None else tables.with_data(data, form)


def _large_fish(index: Cells, seen: Seen) -> Cells:
    """1 in the classes that hold the larger half of the surveyed fish, and 0 elsewhere."""
    by_class = index.sum(0)
    return 1.0 * seen * (np.tri(len(by_class)) @ by_class >= by_class.sum() / 2)[None]


def _last_index(index: Cells, seen: Seen) -> ByClass:
    """A class's mean stands in for a missing value."""
    return jnp.where(seen[-1], index[-1], ratio(index.sum(0), seen.sum(0)))


def _loss_rate(data: DatedData, paths: Paths, index: Cells, seen: Seen) -> Scalar:
    """Half the rate at which the large fish vanish from the survey."""
    large = _large_fish(index, seen)
    then, left = large * index, large * (paths.survivors.flat @ _last_index(index, seen))
    years = ratio(then.sum(1) @ final_lags(data), then.sum())
    return jnp.clip(ratio(jnp.log(ratio(then.sum(), left.sum())), years), 0.04, 3.0) / 2


def _start(data: DatedData, paths: Paths, index: Cells, seen: Seen, z: Scalar, basis: Basis) -> Start:
    """The large fish that vanish, less those lost unseen, were caught: that gives their catchability.

    Each pass then carries it down to the classes that grow into those already known.
    """
    flat = paths.survivors.flat * jnp.exp(z * final_lags(data))[:, None, None]
    caught = paths.raised_catches(data, z).sum(0)
    large, last = _large_fish(index, seen), _last_index(index, seen)
    gone = jnp.maximum((large * (index - flat @ last)).sum(), _LEAST_CAUGHT * (large * index).sum())
    level = ratio(gone, jnp.maximum((large * caught).sum(), 1e-3 * caught.sum()))
    near, few = np.maximum(basis, 0), 0.01 * average(index, seen)

    def final(q: Vector) -> ByClass:
        return last / jnp.exp(basis @ jnp.log(q))

    def improve(_: int, q: Vector) -> Vector:
        numbers = seen * (flat @ final(q) + caught)
        return ((index[:-1].sum(0) + few) @ near) / ((numbers[:-1].sum(0) + few / level) @ near)

    q = lax.fori_loop(0, _PASSES, improve, jnp.full(basis.shape[1], level))
    return q, final(q)
