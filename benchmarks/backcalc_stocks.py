"""Back-calculation on stocks unlike its paper's, each with a life history drawn at random.

python benchmarks/backcalc_stocks.py [--stocks N] [--seed S]

The method was tuned on seed 7. Every fit is given the true z, mean growth, plateau and catch CV.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import jaxassess as ja

sys.path.append(str(Path(__file__).parents[1] / "tests/support"))
from trawled_stock import LifeHistory, Trawled, simulate

CVS = (0.0, 0.05, 0.1, 0.2)
COLUMNS = (
    "CV of L∞",
    "`l_inf_cv`",
    "converged",
    "median bias of the last total",
    "its sd",
    "coverage: first, least, last",
    "with a concern",
)


def row(stocks: list[Trawled], cv: float, given: bool) -> list[str]:
    model = ja.BackCalculation(plateau=stocks[0].life.plateau)
    data = [stock.data(l_inf_cv=cv) if given else stock.data() for stock in stocks]
    names = ["abundance", "total_abundance", "numbers", "catchability"]
    fits = ja.fit_batch(model, ja.stack(data), quantities=names, chunk=4)
    good, truth = np.flatnonzero(fits.converged), np.array([stock.numbers.sum(1) for stock in stocks])
    total = fits.derived["abundance"][good]
    ratio = total / truth[good]
    # A normal interval on the log scale. With over 100 degrees of freedom, Student's is hardly wider.
    covered = np.abs(np.log(ratio)) < stats.norm.ppf(0.975) * fits.se["abundance"][good] / total
    coverage = 100 * covered.mean(0)
    doubted = [
        bool(model.grade_concerns({name: fits.derived[name][i] for name in names}, {}, data[i])) for i in good
    ]
    return [
        f"{cv:g}",
        "given" if given else "left out",
        f"{100 * fits.converged.mean():.0f}",
        f"{100 * np.median(ratio[:, -1] - 1):.0f}",
        f"{100 * ratio[:, -1].std():.0f}",
        f"{coverage[0]:.0f}, {coverage.min():.0f}, {coverage[-1]:.0f}",
        f"{100 * np.mean(doubted):.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2020)
    arguments = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    for number, cv in enumerate(CVS):
        streams = [np.random.default_rng([arguments.seed, number, i]) for i in range(arguments.stocks)]
        stocks = [simulate(LifeHistory.random(rng, l_inf_cv=cv), rng) for rng in streams]
        for given in (True, False):
            print(f"| {' | '.join(row(stocks, cv, given))} |", flush=True)


if __name__ == "__main__":
    main()
