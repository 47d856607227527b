"""How a batch's time and memory grow with ten times the years, the classes and the replicates.

python benchmarks/scaling.py
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import peers

import jaxassess as ja
from jaxassess.data.periods import Periods
from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.operating.length_structured import CaughtStock
from jaxassess.studies.sullivan.stock import TABLE_1, as_parameters


def spa(years: int = 30) -> tuple[ja.Model, Any]:
    life = {"natural_mortality": 0.2, "k": 0.3, "maturity_age": 3, "selection_age": 2, "years": years}
    return ja.SPA(), ja.AgeStock.from_life_history(**life)


def casa(years: int = 10, classes: int = 15) -> tuple[ja.Model, Any]:
    truth = as_parameters(TABLE_1)
    truth |= {"f": np.resize(truth["f"], years), "recruitment": np.resize(truth["recruitment"], years - 1)}
    edges, first = np.linspace(8, 98, classes + 1), 5e9 / classes * np.exp(-np.linspace(0, 6, classes))
    values = jax.tree.map(jnp.asarray, (truth, first, 0.3, 0.05, 0.0))
    return ja.CASA(starts=1), CaughtStock(Periods.yearly(range(years)), tuple(edges.tolist()), *values)


def cost(case: Callable[..., tuple[ja.Model, Any]], sizes: dict[str, int], replicates: int) -> list[float]:
    """Parameters, seconds to compile, seconds to fit, iterations a fit, and the share that converged."""
    model, stock = case(**sizes)
    batch, times = draw(stock, seed_key(1), range(replicates))[0], [time.perf_counter()]
    for _ in range(2):
        fits = ja.fit_batch(model, batch)
        times.append(time.perf_counter())
    (cold, warm), count = np.diff(times), sum(values[0].size for values in fits.params.values())
    return [count, max(cold - warm, 0), warm, fits.iterations.mean(), fits.converged.mean()]


CASES = {
    "SPA, 30 years": (spa, {}, 4000),
    "SPA, 300 years": (spa, {"years": 300}, 4000),
    "SPA, 30 years, 10 times the replicates": (spa, {}, 40_000),
    "CASA, 10 years, 15 classes": (casa, {}, 16),
    "CASA, 100 years": (casa, {"years": 100}, 16),
    "CASA, 150 classes": (casa, {"classes": 150}, 16),
}


def main() -> None:
    columns = "fits", "parameters", "compile, s", "fit, s", "iterations", "converged", "peak GB"
    print(peers.heading("work", *columns))
    for name, case in CASES.items():
        (count, compiling, seconds, iterations, share), peak = peers.alone(cost, *case)
        cells = f"{compiling:.0f}", f"{seconds:.2f}", f"{iterations:.0f}", f"{share:.0%}", f"{peak:.2f}"
        print(peers.row(name, f"{case[2]:,}", count, *cells), flush=True)


if __name__ == "__main__":
    main()
