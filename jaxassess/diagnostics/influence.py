"""Influence: the derivative of the last size and F with respect to each datum, through the optimum."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import LABELS, headline_names, row_name, rows_by_label, spoken, tidy
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.laplace.marginal import Mode
from jaxassess.engine.problem import Problem, problem_of
from jaxassess.engine.solution import Solution, has_errors
from jaxassess.engine.solver.curvature import inverse_among, times
from jaxassess.engine.solver.drive import Fitter
from jaxassess.engine.solver.solve import following
from jaxassess.engine.types import Data, Mask, Matrix, Named, Scalar, Vector
from jaxassess.errors import NotApplicable
from jaxassess.models.base import Model
from jaxassess.models.records import Input

TITLE = "Influence of the data"
_TOP = 10


@jit_unoptimised
def _derivatives(
    model: Model,
    data: Data,
    params: Named,
    free: Mask,
    hessian: Matrix,
    mode: Mode | None,
    names: tuple[str, ...],
) -> tuple[Float[Array, " name"], list[Float[Array, "name ..."]]]:
    """By the implicit function theorem: the direct effect, less that which passes through the optimum."""
    arrays, rest = eqx.partition(data, eqx.is_inexact_array)

    def posed(x: Vector, arrays: Data) -> tuple[Problem, Vector]:
        problem = problem_of(model, eqx.combine(arrays, rest), params)
        return problem, jnp.where(free, x, following(problem, optimum, free))

    def last(x: Vector, arrays: Data) -> Float[Array, " name"]:
        problem, x = posed(x, arrays)
        fitted = problem.params(x, problem.mode(x, mode))
        values = fitted | model.derived(fitted, problem.data)
        return jnp.array([values[name].ravel()[-1] for name in names])

    def objective(x: Vector, arrays: Data) -> Scalar:
        problem, x = posed(x, arrays)
        return problem.value(x, problem.mode(x, mode))

    def through(by_x: Vector, direct: Data) -> Data:
        shift = times(inverse_among(hessian, free), by_x)
        moved = jax.jvp(lambda x: jax.grad(objective, 1)(x, arrays), (optimum,), (shift,))[1]
        return jax.tree.map(jnp.subtract, direct, moved)

    optimum = jnp.asarray(problem_of(model, data, params).start)
    values, pull_back = jax.vjp(last, optimum, arrays)
    slopes = jax.lax.map(lambda weights: through(*pull_back(weights)), jnp.eye(len(names)))
    return values, [one.pick(slopes) for one in model.inputs(data)]


def followed(model: Model, data: Data, solution: Solution) -> tuple[tuple[str, ...], list[Input]]:
    names = tuple(n for n in headline_names(solution.params | solution.derived) if n != "recruitment")
    if not names or not (inputs := model.inputs(data)):
        raise NotApplicable("the model names no data, or no size of the stock, to follow.")
    return names, inputs


def influence(model: Model, data: Data, solution: Solution) -> Section:
    """An elasticity is the % change in the result for a 1% change in the datum."""
    names, inputs = followed(model, data, solution)
    free = has_errors(solution)
    model = model.specialised(data)
    hessian, mode = Fitter(model, data).expansion(data, solution.params)
    results, slopes = jax.device_get(_derivatives(model, data, solution.params, free, hessian, mode, names))
    rows = [
        {"name": name, "kind": one.kind, **row}
        | {"elasticity": row["derivative"] * row["value"] / result if result else np.nan}
        for i, (name, result) in enumerate(zip(names, results, strict=True))
        for one, own in zip(inputs, slopes, strict=True)
        for row in rows_by_label(one.labels, value=one.pick(data), derivative=own[i])
        if not np.isnan(row["value"])
    ]
    points = tidy(rows, ("value", "derivative", "elasticity"))
    points = points[["name", "kind", *(column for column in points if column not in ("name", "kind"))]]
    ranked = points.loc[points["elasticity"].abs().dropna().sort_values(ascending=False, kind="stable").index]
    top = pd.concat([ranked[ranked["name"] == name].head(_TOP) for name in names], ignore_index=True)
    top["point"] = [_point(row) for _, row in top.iterrows()]
    groups = points.groupby([c for c in ("name", "kind", "fleet") if c in points], dropna=False, sort=False)
    totals = groups["elasticity"].agg(lambda own: own.sum(skipna=False)).reset_index()
    tables = {"points": points, "top": top, "totals": totals}
    if unknown := int(points["elasticity"].isna().sum()):
        message = f"{unknown:,} of {len(points):,} derivatives are not finite, so the ranking is incomplete."
        return Section("influence", TITLE, "attention", message, tables)
    most = top[top["name"] == names[0]].head(3)
    shown = ", ".join(f"{row.point} ({10 * row.elasticity:+.1f}%)" for row in most.itertuples())
    message = f"The last {spoken(names[0])} moves most for a 10% rise in: {shown}."
    return Section("influence", TITLE, "info", message, tables)


def _point(row: pd.Series) -> str:
    return row_name(
        pd.Series({"name": row["kind"].replace("_", " ")} | {k: row[k] for k in LABELS if k in row})
    )
