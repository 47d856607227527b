"""`jaxassess strategy`."""

from contextlib import ExitStack
from typing import Annotated, Any

import typer

from jaxassess.cli.options import Accept, Input, Json, ModelName, Out, Overwrite, Seed, Set
from jaxassess.errors import InputError


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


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
    ftarget: Annotated[str | None, _text("F,...", "The target Fs to try; else Fmsy.")] = None,
    btrigger: Annotated[str | None, _text("B,...", "The triggers to try with each; else Btrigger.")] = None,
    blim: Annotated[float | None, _text("B", "The limit; else the run's, or the computed one.")] = None,
    rule: Annotated[
        str, typer.Option(metavar="NAME", help="ices, hockey-stick, constant-f, constant-catch or index.")
    ] = "ices",
    estimator: Annotated[str | None, _text("NAME", "The model that is refitted, if it is another.")] = None,
    years: Annotated[int, typer.Option(metavar="N", help="Years with a quota.")] = 20,
    replicates: Annotated[int, typer.Option(metavar="N", help="True stocks for each rule.")] = 1000,
    seed: Seed = 0,
    settings: Set = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Start a local Dask cluster.")
    ] = None,
    scheduler: Annotated[str | None, _text("ADDRESS", "Join a Dask cluster.")] = None,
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
    from jaxassess.cli import commands, display
    from jaxassess.engine.batch.replicates import check_replicates
    from jaxassess.formats.output import as_json
    from jaxassess.montecarlo.workers import connected
    from jaxassess.results.strategy import content

    def table(name: str) -> dict[str, Any]:
        found = commands.settings_of(settings or []).get(name, {})
        if not isinstance(found, dict):
            raise InputError(f"{name} cannot be {found!r}. Set one of its options, as in: {name}.KEY=VALUE")
        return found

    check_replicates(replicates)
    flags = {
        "ftarget": _numbers("--ftarget", ftarget),
        "btrigger": _numbers("--btrigger", btrigger),
        "blim": blim,
    }
    chosen = (
        {"rule": rule, "years": years} | table("strategy") | {k: v for k, v in flags.items() if v is not None}
    )
    own = [
        one
        for one in settings or []
        if one.split("=")[0].split(".")[0].strip() not in ("strategy", "estimator")
    ]
    run = commands.given_run(path, model, own)
    accept = reason_given(chosen.pop("accept", None) if accept is None else accept, run.assess)
    asked = choices(chosen, run.assess.get("advice") or {})
    refitted = run.changed(estimator, table("estimator")).model() if estimator or table("estimator") else None
    fit = commands.fit_run(run, 0, seed, False, None, False)
    if not fit.converged:
        display.warnings(
            [f"the fit's status is {fit.status}, so it cannot be the truth. Mend the fit first."]
        )
        raise typer.Exit(1)

    with connected(workers, scheduler) as client, ExitStack() as stack:
        stack.enter_context(display.waiting("Drawing the true stocks"))

        def watch(total: int) -> tuple[Any, Any]:
            stack.close()
            bar = stack.enter_context(display.progress("Setting quotas", total))
            return bar, bar.skip

        result = evaluate(
            fit, refitted, *asked, None, replicates, seed, out, overwrite, client, watch, run.path, accept
        )
    if json:
        print(as_json(content(result)))
    else:
        rules = long_term(result.summary).reset_index()
        rows = (map(display.number, row) for row in rules.itertuples(index=False))
        display.show_table(list(rules.columns), map(list, rows), "In the long term")
        for finding in result.findings:
            display.say(finding)
        display.say(f"{result.fits:,} refits in {result.seconds:.0f} s.")
    saved = f"Saved in {out}: report.html, summary.csv, the figures, every replicate and strategy.json."
    display.remark(saved if out else "--out DIR saves a report and every replicate, and lets a run resume.")
