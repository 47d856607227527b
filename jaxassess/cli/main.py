"""The command line. Nothing heavy is imported until a command runs."""

import atexit
import functools
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxassess._version import __version__
from jaxassess.cli import (
    assess_command,
    devices_command,
    fit_command,
    input_commands,
    sample_command,
    strategy_command,
    study_command,
    workshop_command,
)
from jaxassess.cli.console import spell_out_missing_characters
from jaxassess.errors import AssessmentWarning, InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _with_its_folder_reserved(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from jaxassess.formats.stored.folder import reserved

        with reserved(arguments.get("out")):
            command(**arguments)

    return command if command is input_commands.init else run  # whose --out is a file


for command in (
    fit_command.demo,
    input_commands.init,
    input_commands.inspect,
    fit_command.fit,
    assess_command.assess,
    workshop_command.compare,
    workshop_command.search,
    sample_command.sample,
    study_command.study,
    strategy_command.strategy,
    devices_command.devices,
):
    app.command()(_with_its_folder_reserved(command))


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


def _plainly(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> str:
    """Python would add the file and the line of the source."""
    return f"{'warning' if category is AssessmentWarning else category.__name__}: {message}\n"


def main() -> None:
    warnings.formatwarning = _plainly
    spell_out_missing_characters()
    gc.set_threshold(1_000_000, 50, 1000)  # tracing makes millions of objects, and few cycles
    atexit.register(gc.freeze)  # or Python would go through them all again as it ends
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # NumPy's matrices are small, and idle threads spin
    try:
        app(prog_name="jaxassess")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
