"""Time a study of SPA against a bare loop of `simulate` and `fit_batch`, and take its peak memory.

python benchmarks/studies.py [--fits N]
"""

import argparse
import tempfile
import time

import jax
import peers

import jaxassess as ja
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.results.fit import as_operating_model
from jaxassess.studies.cadigan_myers.stocks import stand_in

MODEL, QUANTITIES = ja.SPA(oldest="free", plus_group=False), ["total_survivors", "survivors"]
BARE_BLOCK = 2**15


def rates(fits: int) -> tuple[float, float]:
    """The study's, with its files, summary and report, and the bare loop's, in their median round."""
    fit = ja.fit(MODEL, SurveyedStock(*stand_in("2J3KL"), 0.25, "lognormal")(jax.random.key(0))[0])
    stock = as_operating_model(fit, {name: fit.derived[name] for name in QUANTITIES})
    study = ja.Study("speed", {"scenario": ["fit"]}, lambda _: stock, {"spa": MODEL}, QUANTITIES)

    def bare(count: int) -> float:
        began = time.perf_counter()
        for first in range(0, count, BARE_BLOCK):
            batch = ja.simulate(fit, min(BARE_BLOCK, count - first), seed=first)
            ja.fit_batch(MODEL, batch, quantities=QUANTITIES)
        return count / (time.perf_counter() - began)

    def stored(count: int) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            return ja.run_study(study, replicates=count, out=folder).fits / (time.perf_counter() - began)

    bare(2000), stored(2000)  # both compile
    turns = [(stored(fits), bare(min(fits, 250_000))) for _ in range(5 if fits < 250_000 else 1)]
    return sorted(turns, key=lambda pair: pair[0] / pair[1])[len(turns) // 2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=1_000_000)
    most = parser.parse_args().fits
    print(peers.heading("SPA fits", "seconds", "fits a second", "bare loop", "share", "peak GB"))
    for fits in (most // 10, most):
        (ours, bare), peak = peers.alone(rates, fits)
        cells = f"{fits / ours:.1f}", f"{ours:,.0f}", f"{bare:,.0f}", f"{ours / bare:.0%}", f"{peak:.2f}"
        print(peers.row(f"{fits:,}", *cells), flush=True)


if __name__ == "__main__":
    main()
