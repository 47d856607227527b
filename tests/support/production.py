"""A production model as a user would write it: a floor on biomass, a dict of data, and no labels."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxassess as ja

CATCH = np.r_[np.linspace(40, 130, 12), np.full(12, 105.0)]


def biomass(r, k, catch):
    return jax.lax.scan(lambda b, c: (jnp.maximum(b + r * b * (1 - b / k) - c, 1e-3), b), k, catch)[1]


def indexed(seed=3, sd=0.05):
    noise = np.random.default_rng(seed).lognormal(0, sd, len(CATCH))
    return {"catch": CATCH, "index": np.asarray(biomass(0.3, 1150.0, CATCH)) * noise}


class Schaefer(ja.Model):
    def declare(self, data):
        return {"r": ja.Parameter(0.4), "k": ja.Parameter(15 * data["catch"].max()), "q": ja.Parameter(1.0)}

    def derived(self, params, data):
        return {"biomass": biomass(params["r"], params["k"], data["catch"])}

    def fitted(self, params, data):
        predicted = params["q"] * self.derived(params, data)["biomass"]
        return ja.Quantity.unlabelled(predicted.shape), data["index"], predicted

    def objective(self, params, data):
        error = jnp.log(data["index"] / self.fitted(params, data)[2])
        return {"index": error.size / 2 * jnp.log((error**2).mean())}
