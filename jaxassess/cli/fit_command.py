"""The arguments of `jaxassess fit` and `jaxassess demo`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxassess.cli.options import Input, Json, ModelName, Out, Overwrite, Seed, Set


def demo(
    name: Annotated[str, typer.Argument(metavar="[NAME]", help="The model to show.")] = "spa",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to leave its files.")] = Path(
        "jaxassess-demo"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Assess a simulated stock, and refit it a thousand times."""
    from jaxassess.cli import commands

    raise typer.Exit(commands.demo(name, out, overwrite))


def fit(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    replicates: Annotated[int, typer.Option(metavar="N", min=0, help="Add a parametric bootstrap.")] = 0,
    seed: Seed = 0,
    m_sensitivity: Annotated[
        bool, typer.Option("--m-sensitivity", help="Add how the trends move with M.")
    ] = False,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit a model to the input."""
    from jaxassess.cli import commands

    raise typer.Exit(
        commands.fit(path, model, settings or [], replicates, seed, m_sensitivity, out, overwrite, json)
    )
