"""`jaxassess study`."""

import re
from typing import Annotated, Any

import typer

from jaxassess.cli.options import Json, Out, Overwrite, Scheduler, Seed, Set, Workers, option
from jaxassess.errors import InputError


def _target(text: str) -> tuple[str, str, float]:
    if not (match := re.fullmatch(r"(.+):(\w+)=(\d*\.?\d+)", text)):
        raise InputError(
            f"'{text}' is not of the form QUANTITY:MEASURE=ERROR. Write it as in: ssb:bias_pct=0.5"
        )
    return match[1], match[2], float(match[3])


def study(
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="cadigan-myers, lapointe, sullivan, kim, parrack or a TOML file."
        ),
    ],
    replicates: Annotated[
        int | None, option("N", "For each scenario; the study's own number if not given.")
    ] = None,
    seed: Seed = 0,
    only: Annotated[
        list[str] | None, option("COLUMN=VALUE", "Keep these scenarios, or this estimator.")
    ] = None,
    settings: Set = None,
    until: Annotated[
        str | None, option("QUANTITY:MEASURE=ERROR", "Stop each scenario at this Monte Carlo error.")
    ] = None,
    posterior: Annotated[
        int | None, option("DRAWS", "Also measure the coverage of posterior intervals.")
    ] = None,
    replay: Annotated[
        int | None, option("R", "Only show this replicate, of the scenario that --only leaves.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Run a simulation study. With --out, the same command resumes it."""
    from jaxassess.api.study import run as api
    from jaxassess.cli import display, steps, terminal
    from jaxassess.formats.stored.run_file import parse_assignment
    from jaxassess.montecarlo.workers import connected
    from jaxassess.results.store import content

    kept: dict[str, list[Any]] = {}
    for path, value in map(parse_assignment, only or []):
        kept.setdefault(".".join(path), []).extend(value if isinstance(value, list) else [value])
    chosen = steps.settings_of(settings)
    if replay is not None:
        if out is not None:
            raise InputError(
                "--replay saves nothing, so that the study's folder stays as it is. Leave out --out."
            )
        display.replayed(*api.replay(name, replay, seed=seed, only=kept, settings=chosen), json)
        return
    defined = api.define(name, chosen, kept, _target(until) if until else None, posterior)
    asked = {"settings": chosen, "only": kept, "seed": seed, "posterior": posterior}
    in_a_replicate = sum(len(defined.estimators_of(scenario)) for scenario in defined.scenarios)
    fits = api.replicates_of(defined, replicates) * in_a_replicate
    with connected(workers, scheduler) as client, terminal.progress("Fitting", fits) as bar:
        result = api.run_defined(defined, asked, replicates, out, overwrite, bar, bar.skip, client)
    if json:
        terminal.print_json(content(result))
    else:
        display.study(result)
    saved = f"Saved in {out}: report.html, summary.csv, the figures, every fit and study.json."
    terminal.remark(saved if out else "--out DIR saves the figures and every fit, and lets a study resume.")
