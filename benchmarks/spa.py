"""SPA's rows of the benchmark."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
import spa_peer
from ours import Case, Work

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.models.spa.indices import observations
from jaxassess.operating.age_structured import SurveyedStock
from jaxassess.studies.cadigan_myers.stocks import stand_in

DATA = Path(__file__).parents[2] / "shared/data/age"
COD, PLAICE = DATA / "cod-northsea-sam", DATA / "plaice-gom-adapt"


def batches(replicates: int) -> Iterator[tuple[str, ja.SPA, ja.AgeData]]:
    for cv in (0.25, 1.0):
        batch, _ = draw(SurveyedStock(*stand_in("2J3KL"), cv, "gamma"), seed_key(1), range(replicates))
        yield (
            f"SPA 10 x 15, CV {cv:g}",
            ja.SPA(errors="gamma", oldest="free", intervals="normal"),
            batch,
        )


def as_job(work: Work) -> spa_peer.Job:
    model: Any = work.model
    tables = jax.device_get(eqx.filter_jit(work.model.prepare)(work.data(0)))
    design, frame, shares = tables.design, tables.frame, model.partial_recruitment
    series, year = np.nonzero(tables.used)
    ages = np.array([one.ages[0] - frame.ages[0] for one in design.series])
    powered = np.array([one.power for one in design.series])
    fleets = [list(design.fleets).index(one.fleet) * design.dispersion_by_fleet for one in design.series]
    return spa_peer.Job(
        adapt=not design.free,
        gamma_errors=model.errors == "gamma",
        baranov=frame.equation == "baranov",
        heinke=frame.heinke,
        reference=np.array(frame.reference_ages) - frame.ages[0],
        last_share=np.array(
            shares if design.oldest_by_partial_recruitment else np.zeros(len(frame.true_ages)), dtype=float
        ),
        catches=tables.stock.catch[tables.window],
        m=tables.stock.m[tables.window],
        obs_series=series,
        obs_year=year,
        obs_age=ages[series],
        series_time=np.array([one.time for one in design.series]),
        series_power=powered * powered.cumsum(),
        series_dispersion=np.array(fleets),
        observed=observations(design, work.batch.surveys, np)[0][:, series, year],
        starts=work.job()["starts"],
    )


def plaice(replicates: int, for_tmb: int) -> Iterator[Case]:
    """A bootstrap of a real run."""
    if PLAICE.exists():
        run = read_run(PLAICE)
        fit = ja.fit(run.model(), run.data)
        work = Work(fit.model, ja.simulate(fit, replicates, seed=1))
        job = vars(as_job(work)) | work.job()
        for bound in ("lower", "upper"):  # TMB needs to be told of the age that nothing observes
            job[bound] = np.where(np.isin(work.names, fit.unobserved), job["starts"][0], job[bound])
        note = "Errors are not compared: ours are NOAA's, from the Jacobian, and TMB's are from the Hessian."
        yield Case("NOAA's plaice run", work, job, for_tmb, for_vmap=0, note=note, same_errors=False)


def cases() -> Iterator[Case]:
    for name, model, batch in batches(20_000):
        work, sizes = Work(model, batch), {"for_tmb": 2000, "for_vmap": 1024, "for_scipy": 100}
        yield Case(
            name,
            work,
            vars(as_job(work)),
            **sizes,
            scipy_fit=spa_peer.scipy_fit,
            scipy_has_hessian=True,
        )
    yield from plaice(2048, 100)
