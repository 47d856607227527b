"""SPA's rows of the benchmark."""

import sys
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import spa_peer
from ours import Case, Work

import jaxassess as ja
from jaxassess.engine.replicates import draw, seed_key
from jaxassess.models.spa.indices import observations
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.studies.cadigan_myers.stocks import stand_in

COD = Path(__file__).parents[2] / "shared/data/age/cod-northsea-sam"


def batches(replicates: int) -> Iterator[tuple[str, float, ja.SPA, ja.AgeData]]:
    for cv, target in ((0.25, 30), (1.0, 15)):
        batch, _ = draw(SurveyedStock(*stand_in("2J3KL"), cv, "gamma"), seed_key(1), range(replicates))
        yield f"SPA 10 x 15, CV {cv:g}", target, ja.SPA(errors="gamma", oldest="free"), batch
    if COD.exists():
        model = ja.SPA(errors="gamma")
        yield "North Sea cod ADAPT", 15, model, ja.simulate(ja.fit(model, ja.read(COD)), replicates, seed=1)
    else:
        print(f"Cod is skipped: {COD} is absent.", file=sys.stderr)


def as_job(model: ja.SPA, batch: ja.AgeData) -> spa_peer.Job:
    tables = model.prepare(jax.tree.map(lambda leaf: leaf[0], batch))
    series, year = np.nonzero(tables.used)
    ages = np.array([one.ages[0] - tables.frame.ages[0] for one in tables.design.series])
    start = np.concatenate([parameter.start for parameter in model.declare(tables).values()])
    return spa_peer.Job(
        adapt=model.oldest != "free",
        catches=np.asarray(tables.stock.catch[tables.window]),
        m=np.asarray(tables.stock.m[tables.window]),
        obs_series=series,
        obs_year=year,
        obs_age=ages[series],
        series_time=np.array([one.time for one in tables.design.series]),
        observed=observations(tables.design, batch.surveys, np)[0][:, series, year],
        starts=np.tile(np.log(start), (len(batch.catch), 1)),
    )


def cases() -> Iterator[Case]:
    for name, target, model, batch in batches(20_000):
        sizes = {"for_tmb": 2000, "for_vmap": 1024, "for_scipy": 100}
        job = vars(as_job(model, batch))
        yield Case(
            name,
            target,
            Work(model, batch),
            job,
            **sizes,
            scipy_fit=spa_peer.scipy_fit,
            scipy_has_hessian=True,
        )
