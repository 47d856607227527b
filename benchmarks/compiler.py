"""Look for faults of XLA's optimiser: every model in several shapes, under a plain `jax.jit`.

python benchmarks/compiler.py [MODEL]...

Each component of the objective, the derived quantities, the gradient and a product with the Hessian are held
to those with no `jit`. Faults depend on the processor, so run it with XLA_FLAGS=--xla_cpu_max_isa=AVX2 too.
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import peers

import jaxassess as ja
from jaxassess.api.demo import write_demo_input
from jaxassess.api.read import read_run
from jaxassess.studies.demos.statespace import example_stock

AGE_SHAPES = (36, 6), (21, 7), (17, 10)
MOST = 1e-8  # of each array's largest value


def cases(name: str) -> Iterator[tuple[str, ja.Model, Any]]:
    if name in ("statespace", "spa", "vpa"):
        model = {"statespace": ja.StateSpace(), "spa": ja.SPA(), "vpa": ja.VPA(terminal_f=0.4)}[name]
        for years, ages in AGE_SHAPES:
            yield f"{years} years, {ages} ages", model, example_stock(years=years, ages=ages)[0]
        return
    with tempfile.TemporaryDirectory() as folder:
        write_demo_input(name, Path(folder), overwrite=False)
        run = read_run(Path(folder) / "run.toml")
    yield "the demo", run.model(), run.data
    if name == "backcalc":
        yield "the demo, 4 knots", run.model().replace(catchability="smooth", plateau=None, knots=4), run.data
    else:
        first, *_, last = run.data.periods.years
        yield "the demo, 3 years fewer", run.model().replace(years=[first, last - 3]), run.data


def everything(model: ja.Model, params: Any, prepared: Any) -> Any:
    def total(params: Any) -> Any:
        return 1.0 * sum(jax.tree.leaves(model.objective(params, prepared)))

    found = model.objective(params, prepared), model.derived(params, prepared)
    return found, jax.jvp(jax.grad(total), (params,), (params,)), model.chain_hessian(params, prepared)


def largest_difference(model: ja.Model, data: Any) -> float:
    model = model.specialised(data)
    prepared, random = model.prepare(data), np.random.default_rng(0)
    starts = {name: np.asarray(one.start, float) for name, one in model.declare(prepared).items()}
    params = {name: start * random.uniform(0.98, 1.02, start.shape) for name, start in starts.items()}
    plain, jitted = everything(model, params, prepared), jax.jit(partial(everything, model))(params, prepared)
    # A fault can depend on what else a program returns, so the objective is also compiled alone.
    alone = jax.jit(lambda *given: model.objective(*given))(params, prepared)

    def difference(a: Any, b: Any) -> float:
        if not np.array_equal(np.isfinite(a), known := np.isfinite(b)):
            return np.inf
        a, b = np.asarray(a, float)[known], np.asarray(b, float)[known]
        return np.abs(a - b).max(initial=0) / np.abs(b).max(initial=1e-6)

    return max(jax.tree.leaves(jax.tree.map(difference, (jitted, alone), (plain, plain[0][0]))))


def main() -> None:
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    print(peers.heading("model", "data", "largest difference"))
    worst = 0.0
    for name in sys.argv[1:] or ("statespace", "spa", "vpa", "casa", "integrated", "backcalc"):
        for shape, model, data in cases(name):
            worst = max(worst, found := largest_difference(model, data))
            print(peers.row(name, shape, f"{found:.0e}"), flush=True)
    sys.exit(int(worst > MOST))


if __name__ == "__main__":
    main()
