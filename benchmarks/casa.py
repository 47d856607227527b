"""Time CASA on the paper's simulation against TMB and Marquardt: the same data and starts, on all cores.

python benchmarks/casa.py [--replicates N] [--rounds N] [--build FOLDER]
"""

import argparse
from functools import partial

import casa_peer
import numpy as np
import peers
from ours import Work

import jaxassess as ja
from jaxassess.dynamics.transition import quadrature_size
from jaxassess.engine.replicates import draw, seed_key
from jaxassess.studies.sullivan_stock import EDGES, WithStarts, drawn_starts, pacific_cod


def main() -> None:
    with peers.command_line(argparse.ArgumentParser(description=__doc__), "casa", 1000) as arguments:
        size = arguments.replicates
        batch, truth = draw(WithStarts(pacific_cod()), seed_key(1), range(size))
        work = Work(ja.CASA(starts=1), batch, drawn_starts(truth))
        points, terms = quadrature_size(work.model._resolution, np.log(3))
        catch, unit = batch.catch.reshape(size, -1), work.scales[:, 8]
        job = work.job() | {
            "observed": np.column_stack([catch, catch.mean(1), unit]),
            "edges": EDGES,
            "m": 0.3,
            "terms": terms,
            **dict(zip(("nodes", "weights"), np.polynomial.legendre.leggauss(points), strict=True)),
            **dict(
                zip(("recruit_nodes", "recruit_weights"), np.polynomial.legendre.leggauss(8), strict=True)
            ),
        }
        cold, some = work.run(), min(size, 200)
        best = peers.TMB.at_its_best(arguments.build, "casa", job, min(size, 40))
        runs = {
            "TMB": lambda starts: best.run(job | {"starts": starts}, some),
            "Marquardt": lambda starts: peers.in_processes(
                partial(casa_peer.marquardt_fit, job | {"starts": starts}), some
            ),
        }
        ours, tmb, tmb_fits = peers.in_turns(work.run, partial(runs["TMB"], job["starts"]), arguments.rounds)
        marquardt = runs["Marquardt"](job["starts"])
        checks = [
            peers.check(
                peer, cold, fits, runs[peer], partial(casa_peer.objective, job), errors_too=peer == "TMB"
            )
            for peer, fits in (("TMB", tmb_fits), ("Marquardt", marquardt))
        ]
        print(
            peers.heading(
                "work", "jaxassess", "TMB", "ratio", "Marquardt", "ratio", "converged", "our compile, s"
            )
        )
        print(
            peers.row(
                "CASA, the paper's simulation",
                f"{ours:.0f}",
                f"{tmb:.1f} ({best})",
                f"{ours / tmb:.1f}",
                f"{marquardt.rate:.1f}",
                f"{ours / marquardt.rate:.1f}",
                f"{np.isfinite(cold.errors).any(1).mean():.1%}",
                f"{max(cold.seconds - size / ours, 0):.0f}",
            )
        )
        print("", *checks, sep="\n")


if __name__ == "__main__":
    main()
