"""A model of your own: a catch curve, fitted and then bootstrapped."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

import jaxassess as ja

Named = dict[str, Float[Array, "..."]]


class CatchCurve(ja.Model):
    first_age: int = ja.setting(0)

    def declare(self, data: Named) -> dict[str, ja.Parameter]:
        return {"recruits": ja.Parameter(data["catch"].max()), "z": ja.Parameter(0.5, lower=0.0, scale=1.0)}

    def log_catch(self, params: Named, data: Named) -> Float[Array, " age"]:
        return jnp.log(params["recruits"]) - params["z"] * (data["age"] - self.first_age)

    def errors(self, params: Named, data: Named) -> Float[Array, " age"]:
        return jnp.log(data["catch"]) - self.log_catch(params, data)

    def objective(self, params: Named, data: Named) -> dict[str, ja.Deviance]:
        errors = self.errors(params, data)
        return {"catch": ja.Deviance((errors**2).sum(), n=errors.size)}

    def derived(self, params: Named, data: Named) -> Named:
        return {"survival": jnp.exp(-params["z"])}

    def simulate(self, params: Named, data: Named, key: PRNGKeyArray) -> Named:
        sd = jnp.sqrt(jnp.mean(self.errors(params, data) ** 2))
        noise = sd * jax.random.normal(key, data["age"].shape)
        return data | {"catch": jnp.exp(self.log_catch(params, data) + noise)}


age = np.arange(3.0, 15.0)
data = {"age": age, "catch": np.random.default_rng(1).lognormal(9 - 0.6 * age, 0.2)}
fit = ja.fit(CatchCurve(first_age=3), data).with_bootstrap(1000)
print(fit.estimates(), fit.bootstrap.summary, sep="\n\n")
