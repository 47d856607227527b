"""Fit a stock with Optax, then ask where more survey effort would narrow the interval of SSB most."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxassess as ja

stock = ja.AgeStock.from_life_history(
    natural_mortality=0.2, k=0.3, maturity_age=3, selection_age=2, ages=7, years=15
)
data = jax.jit(lambda key: stock(key)[0])(jax.random.key(1))
model, (survey,) = ja.SPA(), data.surveys
fit = ja.fit(model, data)

# Any optimiser can minimise the objective. Its vector is on the solver's scale.
objective = ja.objective(model, data)
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, 1000))


def step(carry, _):
    x, state = carry
    update, state = optimiser.update(jax.grad(objective)(x), state)
    return (jnp.clip(x + update, objective.lower, objective.upper), state), None


(x, _), _ = jax.lax.scan(step, (objective.start, optimiser.init(objective.start)), length=1000)
print(f"The objective is {objective(x):.6f} by Optax, and {fit.objective:.6f} by ja.fit.")

predicted = fit.fitted().pivot(index="year", columns="age", values="predicted").to_numpy()


def cv_of_last_ssb(effort):
    """With twice the effort, a value has twice the weight, and its error has half the variance."""
    index = predicted * (survey.index / predicted) ** (effort**-0.5)
    found = ja.solve(model, data.replace(surveys=[survey.replace(index=index, weights=effort)]))
    return found.se["ssb"][-1] / found.derived["ssb"][-1]


# One pass back through the fit gives the derivative for every year and age.
cv, gradient = jax.jit(jax.value_and_grad(cv_of_last_ssb))(jnp.ones(survey.index.shape))
gain = -10 * np.asarray(gradient / cv)  # in % of the interval's width, for 10% more effort
year, age = gain.sum(1).argmax(), gain.sum(0).argmax()
print(f"The last SSB has a CV of {cv:.1%}. With 10% more effort, its interval narrows most")
print(f"in {survey.years[year]}, by {gain[year].sum():.1f}%,")
print(f"and at age {survey.ages[age]}, by {gain[:, age].sum():.1f}%.")
