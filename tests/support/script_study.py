"""A study whose classes are the script's own. It prints its mean estimates, made here and on a cluster."""

import json
import sys

import equinox as eqx
import jax
from distributed import Client

import jaxassess as ja


class Sums(eqx.Module):
    total: jax.Array
    n: int = eqx.field(static=True)

    def __init__(self, values):
        self.total, self.n = values.sum(), values.size


class Shifted(ja.Model):
    shift: float = ja.setting(0.0)

    def prepare(self, data):
        return Sums(data["x"])

    def declare(self, data):
        return {"mean": ja.Parameter(0.0, scale=1.0)}

    def objective(self, params, data):
        return {"x": data.n * (params["mean"] - self.shift - data.total / data.n) ** 2 / 2}


class Source(eqx.Module):
    mean: jax.Array

    def __call__(self, key):
        return {"x": self.mean + jax.random.normal(key, (100,))}, {"mean": self.mean}


if __name__ == "__main__":
    study = ja.Study(
        name="own",
        scenarios={"mean": [2.0, 3.0]},
        operating_model=lambda scenario: Source(jax.numpy.asarray(scenario["mean"])),
        estimators={"shifted": Shifted(shift=5.0)},
        quantities=["mean"],
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **local) as client:
        tables = [
            ja.run_study(study, replicates=400, client=one, out=f"{sys.argv[1]}/{number}").table()
            for number, one in enumerate((None, client))
        ]
    print(json.dumps([table["estimate:mean"].mean() for table in tables]))
