"""The command line's arguments. Nothing heavy is imported until a command runs."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxassess._version import __version__
from jaxassess.cli import assess_command, input_commands, sample_command, study_command  # noqa: F401
from jaxassess.cli.app import Input, Json, ModelName, Out, Overwrite, Seed, Set, app
from jaxassess.errors import InputError


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Fisheries stock assessment in JAX. Exit status: 0 done, 1 the fit did not converge, 2 bad input."""


@app.command()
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


@app.command()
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


def _keep_compilations() -> None:
    """Use JAX's persistent cache, in the user's own cache folder unless JAX has been given another."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxassess"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):  # no usable home: compile afresh
        return
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def main() -> None:
    _keep_compilations()
    gc.set_threshold(200_000, 50, 1000)  # tracing makes millions of objects, and few cycles
    try:
        app(prog_name="jaxassess")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
