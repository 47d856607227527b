"""CASA's row of the benchmark: the paper's simulation, from its starts."""

from collections.abc import Iterator

import casa_peer
import numpy as np
from ours import Case, Work

import jaxassess as ja
from jaxassess.dynamics.transition import quadrature_size
from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.studies.sullivan.stock import EDGES, WithStarts, drawn_starts, pacific_cod


def cases() -> Iterator[Case]:
    batch, truth = draw(WithStarts(pacific_cod()), seed_key(1), range(256))
    work = Work(ja.CASA(starts=1, intervals="normal"), batch, drawn_starts(truth))
    points, terms = quadrature_size(work.model._hints.resolution, np.log(3))
    catch, unit = batch.catch.reshape(len(batch.catch), -1), work.scales[:, 8]
    job = work.job() | {
        "observed": np.column_stack([catch, catch.mean(1), unit]),
        "edges": EDGES,
        "m": 0.3,
        "terms": terms,
        **dict(zip(("nodes", "weights"), np.polynomial.legendre.leggauss(points), strict=True)),
        **dict(zip(("recruit_nodes", "recruit_weights"), np.polynomial.legendre.leggauss(8), strict=True)),
    }
    yield Case("CASA, the paper's simulation", work, job, 48, 64, 48, casa_peer.marquardt_fit)
