"""Time a whole trial of back-calculation, simulation and fit, against NumPy and SciPy on all cores.

python benchmarks/backcalc.py [--replicates N] [--rounds N]
"""

import argparse
import time
from functools import partial

import backcalc_peer
import numpy as np
import peers

import jaxassess as ja
from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.studies.parrack.stocks import TESTS, Test


def simulate(test: Test, replicates: int) -> tuple[ja.DatedData, np.ndarray]:
    """Neither side carries growth's uncertainty into its standard errors."""
    batch, truth = draw(test.stock(), seed_key(1), range(replicates))
    return batch.replace(growth_covariance=None), truth["total_abundance"]


def trials(test: Test, replicates: int) -> peers.Timed:
    """The logarithm of estimate over truth, for total abundance."""
    began = time.perf_counter()
    batch, truth = simulate(test, replicates)
    fits = ja.fit_batch(ja.BackCalculation(plateau=test.plateau), batch, quantities=["total_abundance"])
    total, se = fits.derived["total_abundance"], fits.se["total_abundance"]
    return peers.Timed(np.log(total / truth)[:, None], (se / total)[:, None], time.perf_counter() - began)


def confirmed(test: Test, ours: peers.Timed, replicates: int) -> str:
    """Stop unless the peer, given our data, finds our totals to within 5% of their standard errors."""
    batch, truth = simulate(test, replicates)
    data = (backcalc_peer.from_batch(batch, i, test.plateau) for i in range(replicates))
    theirs = np.array([backcalc_peer.fit(one)[0] for one in data]) - np.log(truth)
    estimates, errors = ours.estimates[:replicates, 0], ours.errors[:replicates, 0]
    share = (np.abs(theirs - estimates) < 0.05 * errors)[np.isfinite(errors)].mean()
    if not share >= peers.LEAST_CONFIRMED:
        raise SystemExit(f"Marquardt confirms only {share:.1%} of our totals, so no ratio is printed.")
    return f"{share:.1%} of {replicates}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=800)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    size, some = arguments.replicates, min(arguments.replicates, 400)
    print(
        peers.heading(
            "trials a second", "jaxassess", "NumPy and SciPy", "ratio", "confirmed", "our compile, s"
        )
    )
    for name in ("protracted", "example-1"):
        test = TESTS[name]
        cold = trials(test, size)
        agreement = confirmed(test, cold, min(size, 200))
        peer = partial(peers.in_processes, partial(backcalc_peer.trial, test._asdict()), some)
        ours, theirs, _ = peers.in_turns(partial(trials, test, size), peer, arguments.rounds)
        cells = f"{ours:.0f}", f"{theirs:.1f}", f"{ours / theirs:.1f}", agreement
        print(peers.row(f"back-calculation, {name}", *cells, f"{max(cold.seconds - size / ours, 0):.0f}"))


if __name__ == "__main__":
    main()
