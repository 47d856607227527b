"""SPA's rows of the benchmark."""

import sys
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
POWERS = {name: {"power": [1, 1]} for name in ("IBTS_Q1_gam", "IBTS_Q3_gam")}
OTHER_SETTINGS: dict[str, dict[str, Any]] = {
    "Baranov": {"catch_equation": "baranov"},
    "a dispersion a fleet": {"dispersion": "fleet"},
    "both, Heinke and powers": {
        "catch_equation": "baranov",
        "dispersion": "fleet",
        "oldest": "heinke",
        "surveys": POWERS,
    },
}


def batches(replicates: int) -> Iterator[tuple[str, float, ja.SPA, ja.AgeData]]:
    for cv, target in ((0.25, 30), (1.0, 15)):
        batch, _ = draw(SurveyedStock(*stand_in("2J3KL"), cv, "gamma"), seed_key(1), range(replicates))
        yield (
            f"SPA 10 x 15, CV {cv:g}",
            target,
            ja.SPA(errors="gamma", oldest="free", intervals="normal"),
            batch,
        )
    if COD.exists():
        model = ja.SPA(errors="gamma", intervals="normal")
        yield "North Sea cod ADAPT", 20, model, ja.simulate(ja.fit(model, ja.read(COD)), replicates, seed=1)
    else:
        print(f"Cod is skipped: {COD} is absent.", file=sys.stderr)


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


def with_other_settings(replicates: int, for_tmb: int) -> Iterator[Case]:
    """Bootstraps of real runs. Lognormal errors are the default."""
    for name, settings in OTHER_SETTINGS.items() if COD.exists() else ():
        model = ja.SPA(**settings, intervals="normal")
        work = Work(model, ja.simulate(ja.fit(model, ja.read(COD)), replicates, seed=1))
        yield Case(f"cod: {name}", 8, work, vars(as_job(work)), for_tmb, for_vmap=0)
    if PLAICE.exists():
        run = read_run(PLAICE)
        fit = ja.fit(run.model(), run.data)
        work = Work(fit.model, ja.simulate(fit, replicates // 4, seed=1))
        job = vars(as_job(work)) | work.job()
        for bound in ("lower", "upper"):  # TMB needs to be told of the age that nothing observes
            job[bound] = np.where(np.isin(work.names, fit.unobserved), job["starts"][0], job[bound])
        note = "Errors are not compared: ours are NOAA's, from the Jacobian, and TMB's are from the Hessian."
        yield Case("NOAA's plaice run", 8, work, job, for_tmb // 4, for_vmap=0, note=note, same_errors=False)


def cases() -> Iterator[Case]:
    for name, target, model, batch in batches(20_000):
        work, sizes = Work(model, batch), {"for_tmb": 2000, "for_vmap": 1024, "for_scipy": 100}
        yield Case(
            name,
            target,
            work,
            vars(as_job(work)),
            **sizes,
            scipy_fit=spa_peer.scipy_fit,
            scipy_has_hessian=True,
        )
    yield from with_other_settings(8192, 400)
