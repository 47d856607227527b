"""The integrated model's row of the benchmark: case 2 of the study kim."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from ours import Case, Work

from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.studies.kim.stock import paua
from jaxassess.studies.kim.study import estimator


def tmb_job(work: Work) -> dict[str, Any]:
    """The data in the order that tmb/integrated.cpp and integrated_random.cpp read them."""
    batch, tables = work.batch, work.prepared()
    columns = [batch.landings, np.log(batch.cpue.value), np.log(batch.survey.value)]
    columns += [batch.tags.length, batch.tags.increment]
    numbers, classes = {}, []
    for name in ("catch_samples", "survey_samples"):
        samples, rows = tables.samples[name], tables.rows(name)
        shares = np.asarray(samples.shares)[:, :, np.asarray(samples.seen[0, 0])]
        precision = np.asarray(samples.size)[..., None] / (shares * (1 - shares) + 0.1 / shares.shape[2])
        cells = np.concatenate([shares, precision], axis=2)
        if work.model.composition_errors == "dirichlet-multinomial":
            cells = np.asarray(samples.size)[..., None] * shares
        columns.append(cells.reshape(len(shares), -1))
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


def cases() -> Iterator[Case]:
    size, stock = 100, paua(2)
    draw(stock, seed_key(1), range(1))
    began = time.perf_counter()
    batch, _ = draw(stock, seed_key(1), range(size))
    note = f"The simulator makes {size / (time.perf_counter() - began):.1f} stocks a second, apart."
    work = Work(estimator(2), batch)
    yield Case("Integrated, case 2", work, tmb_job(work), 24, 32, least_squares=False, note=note)
