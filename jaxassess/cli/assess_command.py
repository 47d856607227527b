"""The arguments of `jaxassess assess` and `jaxassess compare`."""

from typing import Annotated

import typer

from jaxassess.cli.options import Accept, Input, Json, ModelName, Out, Overwrite, Set


def _count(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="N", min=0, help=text, show_default=False)


def assess(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    peels: Annotated[int | None, _count("Retrospective peels (5).")] = None,
    jitters: Annotated[int | None, _count("Jittered starts (100).")] = None,
    points: Annotated[int | None, _count("Points of each profile (21).")] = None,
    replicates: Annotated[int | None, _count("Replicates of each bootstrap and test (1000).")] = None,
    skip: Annotated[
        list[str] | None,
        typer.Option(metavar="PART", help="A part to leave out, such as cross_test, or all diagnostics."),
    ] = None,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="NAME[,NAME]", help="A parameter, M or a pair to profile.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="S", help="The seed of all that is random (0).")] = None,
    m_sensitivity: Annotated[
        bool, typer.Option("--m-sensitivity", help="Add how the trends move with M.")
    ] = False,
    accept: Accept = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit a model, run every diagnostic, give advice, and write DIR/report.html."""
    from jaxassess.cli import assessing

    given = {
        "peels": peels,
        "jitters": jitters,
        "points": points,
        "replicates": replicates,
        "seed": seed,
        "accept": accept,
        "skip": [name.strip().replace("-", "_") for names in skip or () for name in names.split(",")] or None,
        "profiles": [[name.strip() for name in names.split(",")] for names in profile or ()] or None,
    }
    options = {name: value for name, value in given.items() if value is not None}
    raise typer.Exit(
        assessing.assess(path, model, settings or [], options, m_sensitivity, out, overwrite, json)
    )
