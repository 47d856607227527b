"""Time the exact VPA of a million cohorts against a loop over SciPy's brentq, on all cores.

python benchmarks/vpa.py [--cohorts N] [--rounds N]
"""

import argparse
import math
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from jaxtyping import Float
from scipy.optimize import brentq

YEARS, AGES, TERMINAL_F = 100, 10, 0.5
Grid = Float[np.ndarray, "year age"]


def brentq_vpa(catch: Grid, m: float) -> list[float]:
    """Recruits, by one root for each cell, in plain Python floats, which is the loop at its fastest."""

    def gap(f: float, odds: float) -> float:
        return f / (f + m) * math.expm1(f + m) - odds

    def from_catch(catch: float) -> float:
        return catch * (TERMINAL_F + m) / (TERMINAL_F * -math.expm1(-TERMINAL_F - m))

    rows = catch.tolist()
    numbers = [from_catch(value) for value in rows[-1]]
    recruits = [numbers[0]]
    for row in rows[-2::-1]:
        pairs = zip(row, numbers[1:], strict=False)
        numbers = [n * math.exp(m + brentq(gap, 0, 10, args=(c / n,), xtol=1e-12)) for c, n in pairs]
        numbers.append(from_catch(row[-1]))
        recruits.append(numbers[0])
    return recruits[::-1]


def main() -> None:
    import jaxassess as ja  # here, so that the peer's processes do not load JAX
    from jaxassess.engine.batch.replicates import cores
    from jaxassess.operating.age_structured import project

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()

    # Each table has its own catches and its own M. Its cohorts are counted by their recruits.
    random, tables = np.random.default_rng(1), arguments.cohorts // YEARS
    f = np.outer(random.uniform(0.1, 1.2, YEARS), np.minimum(1, np.arange(1, AGES + 1) / 4))
    catch = project(random.lognormal(10, 0.5, YEARS + AGES), f, 0.2, "baranov")[1]
    catches, m = catch * random.lognormal(0, 0.2, (tables, YEARS, AGES)), random.uniform(0.1, 0.4, tables)
    data = ja.AgeData(catch, 0.2, years=range(YEARS), ages=range(AGES))
    batch = data.replace(catch=catches, natural_mortality=m[:, None, None] * np.ones((YEARS, AGES)))
    model = ja.VPA(terminal_f=TERMINAL_F, oldest_f=TERMINAL_F, plus_group=False)

    def ours() -> tuple[np.ndarray, float]:
        began = time.perf_counter()
        recruits = ja.fit_batch(model, batch, quantities=["recruitment"]).derived["recruitment"]
        return recruits, time.perf_counter() - began

    (_, cold), some, rates = ours(), min(tables, 200), []
    with ProcessPoolExecutor(cores(), mp_context=get_context("spawn")) as pool:
        list(pool.map(brentq_vpa, catches[:8], m[:8].tolist()))
        for _ in range(arguments.rounds):
            recruits, seconds = ours()
            began = time.perf_counter()
            expected = list(pool.map(brentq_vpa, catches[:some], m[:some].tolist(), chunksize=10))
            rates.append((tables * YEARS / seconds, some * YEARS / (time.perf_counter() - began)))
    difference = np.abs(recruits[:some] / expected - 1).max()
    if not difference < 1e-9:
        raise SystemExit(f"The recruits differ by {difference:.1e}, so no ratio is printed.")
    fast, slow = map(statistics.median, zip(*rates, strict=True))
    print(
        f"{cores()} cores. Rates are cohorts of {AGES} ages a second. Recruits agree to {difference:.0e}.\n"
    )
    print("| work | jaxassess | brentq | ratio | our compile, s |\n|---|---|---|---|---|")
    print(
        f"| VPA, {tables * YEARS:,} cohorts | {fast:,.0f} | {slow:,.0f} | {fast / slow:.0f} | "
        f"{cold - tables * YEARS / fast:.1f} |"
    )


if __name__ == "__main__":
    main()
