"""`jaxassess strategy`."""

import re
from contextlib import ExitStack
from typing import Annotated, Any

import typer

from jaxassess.cli import options
from jaxassess.cli.options import Accept, Input, Json, ModelName, Out, Overwrite, Seed, Set, option
from jaxassess.errors import InputError

_NOT_THE_MODELS = re.compile(r"\s*(strategy|estimator)\s*[.=]")  # among the settings


def _numbers(flag: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} cannot be '{text}'. Give numbers with commas between, as in 0.2,0.3"
        ) from None


def strategy(
    path: Input,
    model: ModelName = None,
    ftarget: Annotated[str | None, option("F,...", "The target Fs to try; else Fmsy.")] = None,
    btrigger: Annotated[str | None, option("B,...", "The triggers to try with each; else Btrigger.")] = None,
    blim: Annotated[float | None, option("B", "The limit; else the run's, or the computed one.")] = None,
    rule: Annotated[str, option("NAME", "ices, hockey-stick, constant-f, constant-catch or index.")] = "ices",
    estimator: Annotated[str | None, option("NAME", "The model that is refitted, if it is another.")] = None,
    years: Annotated[int, option("N", "Years with a quota.")] = 20,
    replicates: Annotated[int, option("N", "True stocks for each rule.")] = 1000,
    seed: Seed = 0,
    settings: Set = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    accept: Accept = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Test harvest rules in a closed loop, with a refit in every year. With --out, the same command resumes.

    --set takes the model's settings, strategy.KEY for the loop's, and estimator.KEY for the estimator's.
    """
    from jaxassess.advice.loop.performance import long_term
    from jaxassess.api.strategy.run import choices, evaluate, reason_given
    from jaxassess.cli import steps, terminal
    from jaxassess.engine.batch.replicates import check_replicates, seed_key
    from jaxassess.montecarlo.workers import connected
    from jaxassess.results.store import content

    def table(name: str) -> dict[str, Any]:
        found = steps.settings_of(settings).get(name, {})
        if not isinstance(found, dict):
            raise InputError(f"{name} cannot be {found!r}. Set one of its options, as in: {name}.KEY=VALUE")
        return found

    check_replicates(replicates)
    grid = {"ftarget": _numbers("--ftarget", ftarget), "btrigger": _numbers("--btrigger", btrigger)}
    flags = {name: value for name, value in {**grid, "blim": blim}.items() if value is not None}
    chosen = {"rule": rule, "years": years} | table("strategy") | flags
    own = [one for one in settings or [] if not _NOT_THE_MODELS.match(one)]
    run = steps.given_run(path, model, own)
    accept = reason_given(chosen.pop("accept", None) if accept is None else accept, run.assess)
    asked = choices(chosen, run.assess.get("advice") or {})
    refitted = run.changed(estimator, table("estimator")).model() if estimator or table("estimator") else None
    seed_key(seed)
    fit = steps.fit_run(run)
    if not fit.converged:
        terminal.warnings(
            [f"the fit's status is {fit.status}, so it cannot be the truth. Mend the fit first."]
        )
        raise typer.Exit(1)

    with connected(workers, scheduler) as client, ExitStack() as stack:
        stack.enter_context(terminal.waiting("Drawing the true stocks"))

        def watch(total: int) -> tuple[Any, Any]:
            stack.close()
            bar = stack.enter_context(terminal.progress("Setting quotas", total))
            return bar, bar.skip

        result = evaluate(
            fit, refitted, *asked, None, replicates, seed, out, overwrite, client, watch, run.path, accept
        )
    if json:
        terminal.print_json(content(result))
    else:
        rules = long_term(result.summary).reset_index()
        rows = (map(terminal.number, row) for row in rules.itertuples(index=False))
        terminal.show_table(list(rules.columns), rows, "In the long term")
        terminal.say(*result.findings, f"{result.fits:,} refits in {result.seconds:.0f} s.")
    saved = f"Saved in {out}: report.html, summary.csv, the figures, every replicate and strategy.json."
    terminal.remark(saved if out else "--out DIR saves a report and every replicate, and lets a run resume.")
