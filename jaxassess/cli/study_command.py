"""`jaxassess study`."""

import re
from typing import Annotated, Any

import typer

from jaxassess.cli.options import Json, Out, Overwrite, Seed, Set
from jaxassess.errors import InputError


def _option(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **more)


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
        int | None, _option("N", "For each scenario; the study's own number if not given.")
    ] = None,
    seed: Seed = 0,
    only: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep these scenarios, or this estimator.")
    ] = None,
    settings: Set = None,
    until: Annotated[
        str | None, _option("QUANTITY:MEASURE=ERROR", "Stop each scenario at this Monte Carlo error.")
    ] = None,
    posterior: Annotated[
        int | None, _option("DRAWS", "Also measure the coverage of posterior intervals.")
    ] = None,
    replay: Annotated[
        int | None, _option("R", "Only show this replicate, of the scenario that --only leaves.")
    ] = None,
    workers: Annotated[int | None, _option("N", "Start a local Dask cluster.", min=1)] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Join a Dask cluster.")] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Run a simulation study. With --out, the same command resumes it."""
    from jaxassess.api.study import run as api
    from jaxassess.cli import display
    from jaxassess.cli.commands import settings_of
    from jaxassess.formats.output import as_json
    from jaxassess.formats.stored.run_file import parse_assignment
    from jaxassess.montecarlo.workers import connected
    from jaxassess.results.study import content

    kept: dict[str, list[Any]] = {}
    for path, value in map(parse_assignment, only or []):
        kept.setdefault(".".join(path), []).extend(value if isinstance(value, list) else [value])
    chosen = settings_of(settings or [])
    if replay is not None:
        if out is not None:
            raise InputError(
                "--replay saves nothing, so that the study's folder stays as it is. Leave out --out."
            )
        display.replayed(*api.replay(name, replay, seed=seed, only=kept, settings=chosen), json)
        return
    defined = api.define(name, chosen, kept, _target(until) if until else None, posterior)
    asked = {"settings": chosen, "only": kept, "seed": seed, "posterior": posterior}
    fits = api.replicates_of(defined, replicates) * sum(
        len(defined.estimators_of(s)) for s in defined.scenarios
    )
    with connected(workers, scheduler) as client, display.progress("Fitting", fits) as bar:
        result = api.run_defined(defined, asked, replicates, out, overwrite, bar, bar.skip, client)
    if json:
        print(as_json(content(result)))
    else:
        display.study(result)
    saved = f"Saved in {out}: report.html, summary.csv, the figures, every fit and study.json."
    display.remark(saved if out else "--out DIR saves the figures and every fit, and lets a study resume.")
