"""Refits of Kim's case 2 with recruitment as random effects, beside TMB's.

python benchmarks/integrated_random.py [--fits 16] [--tmb-fits 2] [--build FOLDER]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import peers
from integrated import tmb_job
from ours import Work

from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.studies.kim.stock import paua
from jaxassess.studies.kim.study import recommended


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=16)
    parser.add_argument("--tmb-fits", type=int, default=2)
    parser.add_argument("--build", type=Path, default=Path(tempfile.mkdtemp()))
    given = parser.parse_args()
    work = Work(recommended(2), draw(paua(2), seed_key(1), range(given.fits))[0])
    job = tmb_job(work) | {"effects": np.zeros(work.shapes["recruitment_deviation"])}
    work.run()
    ours, peer_fits = work.run(), []
    peers.compile_tmb(given.build, "integrated_random")
    for framework in peers.FRAMEWORKS:
        peer = peers.TMB(given.build, "integrated_random", framework, False)
        peer_fits.append((peer.run(job, given.tmb_fits, "fit_random.R"), framework))
    theirs, framework = max(peer_fits, key=lambda one: one[0].rate)
    apart = np.nanmax(np.abs(theirs.estimates - ours.estimates[: given.tmb_fits]) / theirs.errors)
    print(peers.heading("model", "ours, fits/s", "TMB, fits/s", "ratio", "largest difference, in se"))
    rates = (f"{value:.3g}" for value in (ours.rate, theirs.rate, ours.rate / theirs.rate, apart))
    print(peers.row(f"Integrated, case 2, random recruitment (TMB: {framework})", *rates))


if __name__ == "__main__":
    main()
