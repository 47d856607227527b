"""The commands that look at input and fit nothing."""

from pathlib import Path
from typing import Annotated

import typer

from jaxassess.cli.options import Input, Json, ModelName, option


def inspect(path: Input, json: Json = False) -> None:
    """Show what is read from the input, what is assumed, and likely mistakes."""
    from jaxassess.api.inspect import inspect
    from jaxassess.api.read import read_run
    from jaxassess.cli import inspection, terminal

    found = inspect(read_run(path))
    terminal.warnings(found["warnings"])
    if json:
        terminal.print_json(found)
    else:
        inspection.show(found)


def init(
    path: Input,
    model: ModelName = None,
    out: Annotated[Path, option("FILE", "The TOML file, or a folder for it.")] = Path("run.toml"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE.")] = False,
) -> None:
    """Write a commented TOML run, with the defaults for the input."""
    from jaxassess.api.init.write import write_run
    from jaxassess.cli import terminal

    file, notes = write_run(path, model, out, overwrite)
    terminal.warnings(notes)
    terminal.say(f"Wrote {file}. Edit it, then: jaxassess fit {file}")
