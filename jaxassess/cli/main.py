"""The command line. Nothing heavy is imported until a command runs."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from jaxassess._version import __version__
from jaxassess.cli import assess_command, fit_command, input_commands, sample_command, study_command
from jaxassess.cli.console import spell_out_missing_characters
from jaxassess.errors import InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

for command in (
    fit_command.demo,
    input_commands.init,
    input_commands.inspect,
    fit_command.fit,
    assess_command.assess,
    assess_command.compare,
    sample_command.sample,
    study_command.study,
):
    app.command()(command)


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
    spell_out_missing_characters()
    _keep_compilations()
    gc.set_threshold(200_000, 50, 1000)  # tracing makes millions of objects, and few cycles
    try:
        app(prog_name="jaxassess")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
