"""The errors that the curvature of the objective does not show.

Numbers before the last survey have the errors of equation 2 itself: of the catches, and of tracing fish back.
The first survey's fish are nearly all caught or dead by the last, so its error is mostly of that kind.

How each error is carried:

- The growth curve: By differentiating the optimum, with the weights held still.
- The catches, and tracing fish back: Through the weights into the parameters, and also directly into the
  numbers on earlier dates. The first total is nearly a sum of catches, so most of its error is of this kind.
- What the classes of a tow share: Through the weights with `l_inf_cv`. Without it, this error widens the
  intervals and leaves the estimates alone.
- A spread of growth that is not given: By allowances, chosen on `example-4`: a CV of 7% times the root of
  `dispersion` on earlier totals, and one of 50% on the last numbers of classes that are hardly caught.
- z and `l_inf_cv`: Taken as exact. Give z a prior to carry its uncertainty, and refit with other values of
  `l_inf_cv`.

Survey weights carry only the first of these.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxassess.data.dated import DatedData
from jaxassess.engine.solver.curvature import inverse_among
from jaxassess.engine.solver.factor import coloured
from jaxassess.engine.types import Named, Scalar, Vector
from jaxassess.models.backcalc.equations import ByClass, Cells, determined, per_fish
from jaxassess.models.backcalc.form import Form
from jaxassess.models.backcalc.sampling import shared_cv
from jaxassess.models.backcalc.tables import BackcalcTables
from jaxassess.models.backcalc.weights import Covariances

# Allowances for a spread of growth that is not given. The first is the CV of an earlier total at a dispersion
# of 1, and the second that of the last numbers in classes that the survey hardly catches.
_EARLIER_CV, _HARDLY_CAUGHT_CV = 0.07, 0.5

WithinDates = Float[Array, "survey length length"]


def added_variances(
    form: Form, tables: BackcalcTables, q: ByClass, numbers: Cells, z: Scalar, dispersion: Scalar
) -> Named:
    """To the delta method's."""
    data, covariance = tables.data, _of_equation_2(form, tables, q, numbers, z, dispersion)
    last = _HARDLY_CAUGHT_CV * numbers[-1] * ~determined(q) * (data.l_inf_cv is None)
    if data.l_inf_cv is None:
        sd = jnp.vstack([_EARLIER_CV * jnp.sqrt(dispersion) * numbers[:-1], last])
        covariance += sd[:, :, None] * sd[:, None]
    added = {name: covariance @ each @ each for name, each in per_fish(data, q).items()}
    abundance = numbers.sum(1)
    slope = tables.paths.fbar(data, abundance, z) / abundance[:-1]
    return added | {
        "total_abundance": last.sum() ** 2,
        "fbar": slope**2 * added["abundance"][:-1],
        "numbers": jnp.diagonal(covariance, axis1=1, axis2=2),
    }


def _of_equation_2(
    form: Form, tables: BackcalcTables, q: ByClass, numbers: Cells, z: Scalar, dispersion: Scalar
) -> WithinDates:
    """The covariance of its errors, less twice that with the estimates, which those errors also move."""
    data, seen, whitener = tables.data, tables.seen, tables.weights.whitener
    basis = form.basis(data.edges)[1]
    errors = tables.errors or Covariances.of(data, seen, tables.sampling, q, numbers, z)
    own, knots = dispersion * errors.tracing + errors.catch_in_numbers, basis.shape[1]
    slopes = tables.paths.slopes(data, z, q, q[None] * numbers, basis)
    whitened = whitener @ (seen[..., None] * slopes).reshape(seen.size, -1)
    free = jnp.append((whitened[:, :knots] != 0).any(0), numbers[-1] != 0)
    inverse = inverse_among(whitened.T @ whitened, free)
    moved = inverse @ (whitened.T @ whitener * (q[None] * seen).reshape(1, -1)) @ own
    by_final = slopes[..., knots:] / q[None, :, None]
    cross = jnp.einsum("tsp,ptr->tsr", by_final, moved[knots:].reshape(-1, *seen.shape))
    dates = np.arange(len(seen))
    return own.reshape(seen.shape * 2)[dates, :, dates] - cross - jnp.swapaxes(cross, 1, 2)


def with_growth_errors(data: DatedData, errors: Vector) -> DatedData:
    assert data.growth_covariance is not None
    # A parameter that is known exactly leaves the covariance singular.
    covariance = data.growth_covariance * (1 + 1e-12 * np.eye(3)) + 1e-100 * np.eye(3)
    return data.replace(growth=data.growth + coloured(covariance, errors))


def perturbed(form: Form, tables: BackcalcTables) -> tuple[int, Callable[[Vector], BackcalcTables]] | None:
    """By errors in the growth curve, and by those that a tow's classes share if the weights lack them."""
    data = tables.data
    growth = 3 * (data.growth_covariance is not None)

    def grown(errors: Vector) -> BackcalcTables:
        return tables.with_data(with_growth_errors(data, errors), form) if growth else tables

    if growth and data.l_inf_cv is not None:  # groups cross edges in kinks, so chords stand in for slopes
        ends = lax.map(lambda errors: grown(errors).paths, np.vstack([np.eye(3), -np.eye(3)]))

        def along_chords(errors: Vector) -> BackcalcTables:
            steps = jnp.append(errors, -errors) / 2
            paths = jax.tree.map(lambda at, end: at + jnp.tensordot(steps, end, 1), tables.paths, ends)
            return tables._replace(paths=paths)

        return growth, along_chords
    if data.survey_correlation is None or data.l_inf_cv is not None or form.weighting == "survey":
        return (growth, grown) if growth else None

    def moved(errors: Vector) -> BackcalcTables:
        shared = shared_cv(data, tables.observed, tables.seen) * errors[growth:]
        return grown(errors[:growth])._replace(observed=tables.observed * (1 + shared[:, None]))

    return growth + len(tables.seen), moved
