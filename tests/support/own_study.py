"""A user's model, stock and study, which compile in a moment. As a script: OUT REPLICATES [PAUSE]."""

import sys
import time

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxassess as ja

AGES = np.arange(12.0)


class CatchCurve(ja.Model):
    def declare(self, data):
        return {"recruits": ja.Parameter(data["catch"].max()), "z": ja.Parameter(0.2)}

    def objective(self, params, data):
        errors = jnp.log(data["catch"] / params["recruits"]) + params["z"] * AGES
        return {"catch": ja.Deviance((errors**2).sum(), n=errors.size)}


class Cohort(eqx.Module):
    sd: jax.Array

    def __call__(self, key):
        noise = self.sd * jax.random.normal(key, AGES.shape)
        return {"catch": 1000 * jnp.exp(noise - 0.6 * AGES)}, {"z": jnp.array(0.6)}


def study(**changes):
    parts = {
        "name": "catch curve",
        "scenarios": {"sd": [0.1, 0.3]},
        "operating_model": lambda scenario: Cohort(jnp.array(scenario["sd"])),
        "estimators": {"curve": CatchCurve()},
        "quantities": ["z"],
    }
    return ja.Study(**parts | changes)


if __name__ == "__main__":
    out, replicates, pause = [*sys.argv[1:], 0][:3]
    ja.run_study(study(), replicates=int(replicates), out=out, progress=lambda _: time.sleep(float(pause)))
    print(jax.local_device_count())
