"""A model's values at given parameters, with no fit."""

import equinox as eqx

from jaxassess.engine.problem import problem_of


@eqx.filter_jit
def evaluated(model, data, params):
    """Its parameters and derived quantities, its objective, and its predictions."""
    problem = problem_of(model, data, params)
    params, tables = problem.space.params(problem.start) | params, problem.data
    values = params | model.derived(params, tables)
    return values, model.objective(params, tables), model.fitted(params, tables)
