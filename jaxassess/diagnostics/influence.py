"""Influence: the derivative of the last size and F with respect to each datum, through the optimum."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import LABELS, headline_names, row_name, spoken, tidy
from jaxassess.engine.compiled import compiled_cold
from jaxassess.engine.problem import problem_of
from jaxassess.engine.solution import Solution
from jaxassess.engine.solve import implicit
from jaxassess.engine.types import Data, Mask, Named
from jaxassess.errors import NotApplicable
from jaxassess.models.base import Model
from jaxassess.models.capabilities import Input

TITLE = "Influence of the data"
_TOP = 10


@compiled_cold
def _derivatives(
    model: Model, data: Data, params: Named, free: Mask, names: tuple[str, ...]
) -> tuple[Float[Array, " name"], list[Float[Array, "name ..."]]]:
    def last(data: Data) -> Float[Array, " name"]:
        problem = problem_of(model, data, params)
        fitted = problem.params(implicit(problem, jax.lax.stop_gradient(problem.start), free))
        values = fitted | model.derived(fitted, problem.data)
        return jnp.array([values[name].ravel()[-1] for name in names])

    values, pull_back = eqx.filter_vjp(last, data)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(names)))
    return values, [one.pick(slopes) for one in model.inputs(data)]


def followed(model: Model, data: Data, solution: Solution) -> tuple[tuple[str, ...], list[Input]]:
    names = tuple(n for n in headline_names(solution.params | solution.derived) if n != "recruitment")
    if not names or not (inputs := model.inputs(data)):
        raise NotApplicable("the model names no data, or no size of the stock, to follow.")
    return names, inputs


def influence(model: Model, data: Data, solution: Solution) -> Section:
    """An elasticity is the % change in the result for a 1% change in the datum."""
    names, inputs = followed(model, data, solution)
    free = ~(np.asarray(solution.on_bound) | np.asarray(solution.unobserved))
    results, slopes = jax.device_get(
        _derivatives(model.specialised(data), data, solution.params, free, names)
    )
    rows = [
        {"name": name, "kind": one.kind, **labels, "value": value, "derivative": slope}
        | {"elasticity": slope * value / result if result else np.nan}
        for i, (name, result) in enumerate(zip(names, results, strict=True))
        for one, own in zip(inputs, slopes, strict=True)
        for labels, value, slope in zip(
            one.labels.labels(), np.ravel(np.asarray(one.pick(data))), own[i].ravel(), strict=True
        )
        if not np.isnan(value)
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
    return Section(
        "influence",
        TITLE,
        "info",
        f"The last {spoken(names[0])} moves most for a 10% rise in: {shown}.",
        tables,
    )


def _point(row: pd.Series) -> str:
    return row_name(
        pd.Series({"name": row["kind"].replace("_", " ")} | {k: row[k] for k in LABELS if k in row})
    )
