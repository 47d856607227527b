"""Time the integrated model on case 2 of the study kim against TMB: the same data and starts, on all cores.

python benchmarks/integrated.py [--replicates N] [--rounds N] [--build FOLDER]
"""

import argparse
import time
from functools import partial
from typing import Any

import numpy as np
import peers
from ours import Work

from jaxassess.engine.replicates import draw, seed_key
from jaxassess.studies.kim import estimator
from jaxassess.studies.kim_stock import paua


def tmb_job(work: Work) -> dict[str, Any]:
    """The data in the order that tmb/integrated.cpp reads them."""
    batch, tables = work.batch, work.problems.data
    columns = [batch.landings, np.log(batch.cpue.value), np.log(batch.survey.value)]
    columns += [batch.tags.length, batch.tags.increment]
    numbers, classes = {}, []
    for name in ("catch_samples", "survey_samples"):
        samples, rows = tables.samples[name], tables.rows(name)
        shares = np.asarray(samples.shares)[:, :, np.asarray(samples.seen[0, 0])]
        precision = np.asarray(samples.size)[..., None] / (shares * (1 - shares) + 0.1 / shares.shape[2])
        columns.append(np.concatenate([shares, precision], axis=2).reshape(len(shares), -1))
        classes.append(shares.shape[2])
        numbers[name[:-1]] = np.full(len(tables.years), -1)
        numbers[name[:-1]][rows] = np.arange(len(rows))
    edges = tables.edges
    return (
        work.job()
        | numbers
        | {
            "observed": np.hstack(columns),
            "edges": edges,
            "weight": np.asarray(tables.weight[0]),
            "legal": np.clip((edges[1:] - batch.size_limit[0, 0]) / np.diff(edges), 0, 1),
            "recruits": np.diff(np.clip(edges, *work.model.recruit_lengths))
            / np.ptp(work.model.recruit_lengths),
            "sizes": np.array([batch.tags.length.shape[1], len(tables.rows("catch_samples")), *classes]),
        }
    )


def main() -> None:
    with peers.command_line(argparse.ArgumentParser(description=__doc__), "integrated", 200) as arguments:
        size, stock = arguments.replicates, paua(2)
        draw(stock, seed_key(1), range(1))
        began = time.perf_counter()
        batch, _ = draw(stock, seed_key(1), range(size))
        simulated = size / (time.perf_counter() - began)
        work = Work(estimator(2), batch)
        job, cold, some = tmb_job(work), work.run(), min(size, 100)
        best = peers.TMB.at_its_best(arguments.build, "integrated", job, min(size, 8))

        def tmb_from(starts: np.ndarray) -> peers.Timed:
            return best.run(job | {"starts": starts}, some)

        ours, tmb, tmb_fits = peers.in_turns(work.run, partial(tmb_from, job["starts"]), arguments.rounds)
        checked = peers.check("TMB", cold, tmb_fits, tmb_from, work.objective)
        print(
            peers.heading(
                "work",
                "jaxassess",
                "TMB",
                "ratio",
                "converged",
                "our compile, s",
                "stocks simulated a second",
            )
        )
        print(
            peers.row(
                "Integrated, case 2",
                f"{ours:.1f}",
                f"{tmb:.1f} ({best})",
                f"{ours / tmb:.1f}",
                f"{np.isfinite(cold.errors).any(1).mean():.1%}",
                f"{max(cold.seconds - size / ours, 0):.0f}",
                f"{simulated:.1f}",
            )
        )
        print("", checked, sep="\n")


if __name__ == "__main__":
    main()
