"""`run_study` and `replay`."""

import time
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxassess._version import __version__
from jaxassess.api.fit import fit_quietly
from jaxassess.api.study.definition import define, exhibits_of
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.batch.replicates import check_replicates, row_of, seed_key
from jaxassess.engine.compile.compiled import has_users_code
from jaxassess.engine.compile.fingerprint import fingerprint, with_sources
from jaxassess.engine.compile.stamps import stamp
from jaxassess.engine.parameters import Parameter
from jaxassess.engine.solver.kernels import every_method
from jaxassess.engine.solver.solve import check_own_model
from jaxassess.engine.types import Named
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import InputError, Location
from jaxassess.formats.output import plain
from jaxassess.formats.stored.folder import claim, locked
from jaxassess.formats.stored.record import Record
from jaxassess.models.base import Model
from jaxassess.montecarlo import runner
from jaxassess.montecarlo.mean_f import truth_for
from jaxassess.montecarlo.parts import fit_part
from jaxassess.montecarlo.store import Scratch, open_store
from jaxassess.montecarlo.study import Study, Until
from jaxassess.montecarlo.summary import cautions
from jaxassess.montecarlo.trials import Group, as_fitted, groups_of, simulated
from jaxassess.montecarlo.workers import workers_for
from jaxassess.results.fit import Fit
from jaxassess.results.study import StudyResult, save_study

Given = Mapping[str, Any] | None


def replicates_of(study: Study, asked: int | None) -> int:
    check_replicates(study.replicates if asked is None else asked)
    return 1 if study.deterministic else int(asked or study.replicates)


@whole_numbers("replicates", "seed", "posterior")
def run_study(
    name: Study | Location,
    *,
    replicates: int | None = None,
    seed: int = 0,
    only: Given = None,
    settings: Given = None,
    out: Location | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    until: Until | None = None,
    posterior: int | None = None,
    client: Any = None,
) -> StudyResult:
    """Run a `Study`, a TOML study, or a published one by name. With `out`, a second run resumes the first.

    `only` keeps the scenarios with those values, or that `estimator`. `until` is a quantity, a measure and
    the Monte Carlo error at which a scenario stops. `client` is a Dask client.
    """
    study = define(name, settings or {}, only or {}, until, posterior)
    asked = {"settings": settings or {}, "only": only or {}, "seed": seed, "posterior": posterior}
    return run_defined(study, asked, replicates, out, overwrite, progress, progress, client)


def run_defined(
    study: Study,
    asked: Record,
    replicates: int | None,
    out: Location | None,
    overwrite: bool,
    progress: Progress | None,
    resumed: Progress | None,
    client: Any,
) -> StudyResult:
    replicates, asked = replicates_of(study, replicates), plain({"study": study.name, **asked})
    seed_key(asked["seed"])
    began = time.perf_counter()
    groups, checks = groups_of(study, asked["seed"], replicates), {**study.screens, **study.tallies}
    shown = exhibits_of(study)
    files = ["summary.csv", "report.html", *(f"{exhibit.name}.png" for exhibit in shown)]
    scratch = Scratch() if out is None else None  # the result holds it, so that its fits can be read
    with locked(folder := scratch.path if scratch else Path(out or "")):
        resumes = (folder / "manifest.json").exists()  # a study of version 1 kept no single fits
        same = {} if resumes else asked | {"replicates": replicates}
        claim(folder, "study", files, lambda old: all(old.get(k) == v for k, v in same.items()), overwrite)
        store = open_store(folder, asked | _digests(groups, checks, out is not None), overwrite)
        workers = workers_for([partial(fit_part, group, checks) for group in groups], client)
        running = runner.Runner(store, workers, [group.fits for group in groups], progress, resumed)
        summary, statuses, reused, short = runner.run(study, groups, replicates, running)
        unmet = f"{len(short)} of {len(groups)} scenarios missed the target of until. Raise replicates."
        result = StudyResult(
            **asked,
            replicates=replicates,
            fits=sum(statuses.values()),
            seconds=time.perf_counter() - began,
            status_counts=statuses,
            findings=[*study.findings(summary), *cautions(summary), *[unmet] * bool(short)],
            summary=summary,
            reused=reused,
            until=study.until,
            _exhibits=tuple(shown),
            _folder=folder,
            _scratch=scratch,
        )
        if out is not None:
            save_study(result, folder)
    return result


def _digests(groups: list[Group], checks: Mapping[str, Any], stored: bool) -> Record:
    parts = {
        "scenarios": [(group.scenarios, group.streams) for group in groups],
        "quantities": groups[0].quantities,
        "operating models": [group.operating_models for group in groups],
        "estimators": [group.estimators for group in groups],
        "screens": checks,
    }
    digests = {name: with_sources(part) for name, part in parts.items()}
    if stored and (traced := [one for group in groups for one in _traced_code(group)]):
        digests["traced code"] = fingerprint(traced)
    return digests | {"version of jaxassess": __version__}


def _traced_code(group: Group) -> Iterator[str]:
    """A user's models may read what no walk through their code finds, so their programs count too."""
    for one in filter(has_users_code, group.operating_models):
        yield stamp(lambda key, one=one: one(key), seed_key(0), exact=False)
    for model in (one.model for one in group.estimators.values() if has_users_code(one.model)):
        assert isinstance(model, Model)
        data = row_of(simulated(group.sources()[:1], range(1))[0], 0)
        check_own_model(model, data)
        yield stamp(every_method, model.specialised(data), data, exact=False)


@whole_numbers("replicate", "seed")
def replay(
    name: Study | Location, replicate: int, *, seed: int = 0, only: Given = None, settings: Given = None
) -> tuple[dict[str, Fit], Named]:
    """One replicate of the one scenario that `only` leaves: each estimator's whole fit, and the truth.

    `name`, `seed` and `settings` are as for `run_study`, and `replicate` counts from 0. It returns a dict of
    `Fit`s by estimator, and a dict of the true values.
    """
    study = define(name, settings or {}, only or {})
    if len(study.scenarios) > 1:
        raise InputError(
            f"{len(study.scenarios)} scenarios are left. Choose one, with only: {dict(study.scenarios[0])}"
        )
    if isinstance(replicate, bool) or not isinstance(replicate, int) or not 0 <= replicate < 2**31:
        raise InputError(f"replicates are numbered from 0, so there is no {replicate!r}.")
    (group,) = groups_of(study, seed)
    batch = simulated(group.sources(), range(replicate, replicate + 1))
    data, truth = jax.tree.map(lambda leaf: leaf[0], batch)
    fits = {}
    for label, estimator in group.estimators.items():
        model = as_fitted(estimator.model, group.sources())
        starts: dict[str, Any] = estimator.start(batch[1]) if estimator.start else {}
        given = {key: model.parameters.get(key, Parameter()).to_plain() for key in starts}
        own = {
            key: Parameter(**given[key] | {"start": starts[key][0]})
            for key in starts
            if not given[key].get("fixed")
        }
        fits[label] = fit_quietly(model.replace(parameters=model.parameters | own), data)
    first, *others = (truth_for(fit.model, group.operating_models[0], data, truth) for fit in fits.values())
    if any(not np.array_equal(first.get("fbar", 0), other.get("fbar", 0)) for other in others):
        return fits, {key: value for key, value in truth.items() if key != "fbar"}  # each has its own ages
    return fits, first
