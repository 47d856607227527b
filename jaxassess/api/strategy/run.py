"""`run_strategy`."""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess._version import __version__
from jaxassess.advice.loop import notes, performance
from jaxassess.advice.loop.closed_loop import ClosedLoop
from jaxassess.advice.loop.strategy import Strategy, advice_options
from jaxassess.advice.options import Options
from jaxassess.advice.rules import Rule
from jaxassess.api.fit import fit_quietly
from jaxassess.api.read import read_run, warn
from jaxassess.api.strategy.setup import closed_loop
from jaxassess.diagnostics.grade.reasons import acceptance
from jaxassess.diagnostics.options import check_reason
from jaxassess.engine.batch.chunks import Progress
from jaxassess.engine.batch.replicates import check_replicates, seed_key
from jaxassess.engine.compile.fingerprint import with_sources
from jaxassess.engine.protocol import with_solver
from jaxassess.engine.settings import setting_names
from jaxassess.engine.whole import whole_numbers
from jaxassess.errors import Location
from jaxassess.formats.output import plain
from jaxassess.formats.stored.folder import claim, locked
from jaxassess.models.base import Model
from jaxassess.montecarlo.runner import Runner, count_statuses
from jaxassess.montecarlo.store import Store, open_store
from jaxassess.montecarlo.workers import workers_for
from jaxassess.results.fit import Fit, check_fit
from jaxassess.results.strategy import FILES, StrategyResult, save_strategy

_BLOCKS_ON_A_CLUSTER = 16  # or more, so that every worker has some
_COLUMNS = (*performance.SERIES, "forecast_ssb", "below_blim", "catch_change")


@whole_numbers("replicates", "seed", "years", "draws")
def run_strategy(
    fit: Fit | Location,
    *,
    ftarget: float | Sequence[float] | None = None,
    btrigger: float | Sequence[float] | None = None,
    rule: str | Rule = "ices",
    estimator: Model | None = None,
    years: int = 20,
    replicates: int = 1000,
    seed: int = 0,
    draws: Any = None,
    accept: str | None = None,
    out: Location | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    client: Any = None,
    **options: Any,
) -> StrategyResult:
    """Test a harvest rule on true stocks drawn from a fit, or from a file's, refitting in each of `years`.

    Every pair of `ftarget` and `btrigger` is a rule; both default to the reference points. `rule` is a name
    or a function from an outlook to quotas. `estimator` is the model that is refitted, by default the fit's.
    `draws` is as for `ja.project`. With `out`, a second run resumes the first. `client` is a Dask client.
    docs/guides/strategy.md lists the `options`, such as `blim`. Weights are in the units of the data's
    numbers times its weights. The result's `summary` has risks, yield, SSB and variability by period.
    `accept` is your reason to go on despite the fit's grade, which is stored and shown beside it.
    """
    of_the_run: Mapping[str, Any] = {}
    path = None
    chosen = options | {"ftarget": ftarget, "btrigger": btrigger, "rule": rule, "years": years}
    if isinstance(fit, str | PathLike):
        run = read_run(fit)
        of_the_run, path = run.assess.get("advice") or {}, run.path
        choices(chosen, of_the_run)
        accept = reason_given(accept, run.assess)
        fit = fit_quietly(run.model(), run.data)
        warn(fit.warnings)
    strategy, advice = choices(chosen, of_the_run)
    asked = fit, estimator, strategy, advice, draws, replicates, seed
    return evaluate(*asked, out, overwrite, client, lambda total: (progress, progress), path, accept)


def reason_given(accept: Any, assess: Mapping[str, Any]) -> str | None:
    """The caller's, or else that of the run's table [assess]."""
    check_reason(reason := assess.get("accept") if accept is None else accept)
    return reason


def choices(given: Mapping[str, Any], of_the_run: Mapping[str, Any]) -> tuple[Strategy, Options]:
    """`of_the_run` is a run's table of advice, of which the loop takes what bears on it."""
    own: dict[str, Any] = {
        name: list(value[:1000]) if isinstance(value, range) else value
        for name, value in given.items()
        if name in setting_names(Strategy)
    }
    return Strategy(**own), advice_options({k: v for k, v in given.items() if k not in own}, of_the_run)


def evaluate(
    fit: Fit,
    estimator: Model | None,
    strategy: Strategy,
    options: Options,
    draws: Any,
    replicates: int,
    seed: int,
    out: Location | None,
    overwrite: bool,
    client: Any,
    watch: Callable[[int], tuple[Progress | None, Progress | None]],
    path: Path | None = None,
    accept: str | None = None,
) -> StrategyResult:
    """`watch` gets the number of quotas to set, and gives what to tell of those set and those found.

    `path` is the input that was fitted.
    """
    check_fit(fit, "it cannot be the truth", "the result of ja.fit, or a path")
    check_reason(accept)
    check_replicates(replicates)
    strategy.check_size(replicates)
    seed_key(seed)
    began, estimator = time.perf_counter(), fit.model if estimator is None else with_solver(estimator, None)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(locked(folder))
        claim(folder, "strategy", FILES, lambda _: (folder / "manifest.json").exists(), overwrite)
        loop, basis, source = closed_loop(fit, estimator, strategy, options, draws, replicates, seed)
        parts = {
            "true stock": (fit.model, fit.data, getattr(draws, "posterior", draws)),
            "estimator": estimator,
            "rules": (strategy, loop.cells, loop.blim),
            "options": options,
        }
        definition = {"kind": "strategy", "seed": seed} | {k: with_sources(part) for k, part in parts.items()}
        store = open_store(folder, definition | {"version of jaxassess": __version__}, overwrite)
        quotas, size = len(loop.cells) * strategy.years, loop.block_size
        size = size if client is None else min(size, -(-replicates // _BLOCKS_ON_A_CLUSTER))
        runner = Runner(store, workers_for([loop], client), [quotas], *watch(quotas * replicates), size)
        runner.reach({0: replicates})

        columns, years = _read(store, loop, replicates), loop.years
        summary = performance.summary(loop.cells, columns)
        counts = count_statuses(notes.statuses(strategy, columns).ravel()) if strategy.refits else {}
        settings = {name: getattr(strategy, name) for name in setting_names(Strategy)}
        settings |= {"rule": strategy.rule_name, "model": fit.model.name, "estimator": estimator.name}
        settings |= {"model_settings": fit.model.settings(), "estimator_settings": estimator.settings()}
        settings |= {"input": _catch_file(fit) if path is None else str(path), "grade": fit.grade}
        settings |= {"accept": accept} if accept else {}
        result = StrategyResult(
            settings=plain(settings | notes.options_used(options)),
            blim=loop.blim,
            replicates=replicates,
            seed=seed,
            fits=sum(counts.values()),
            seconds=time.perf_counter() - began,
            status_counts=counts,
            reused=runner.reused * strategy.refits * len(strategy.assessed) // strategy.years,
            findings=[
                *[acceptance(accept)] * bool(accept),
                *notes.of_the_fit(fit.grade, fit.grade_reasons, fit.warnings),
                *notes.of_the_input(basis, loop),
                *performance.findings(summary, years, replicates),
                *notes.of_the_run(loop, columns),
            ],
            assumptions=notes.assumptions(loop, basis, source),
            summary=summary,
            series=performance.by_year(loop.cells, years, columns),
            paths=performance.first_paths(loop.cells, years, columns),
            _folder=None if out is None else folder,
        )
        if out is not None:
            save_strategy(result, folder)
    return result


def _catch_file(fit: Fit) -> str | None:
    sources = fit.data.origin.sources if hasattr(fit.data, "origin") else {}
    return next((name for table, name in sources.items() if name != table), None)


def _read(store: Store, loop: ClosedLoop, replicates: int) -> dict[str, np.ndarray]:
    names = [*_COLUMNS, *["status"] * loop.strategy.refits]
    found = store.columns(0, replicates, names, len(loop.cells) * loop.strategy.years)
    return {name: values.reshape(len(loop.cells), -1, replicates) for name, values in found.items()}
