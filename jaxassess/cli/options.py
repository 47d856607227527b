"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=help, **more)


_MODELS = "spa, vpa, statespace, catch-at-age, casa, integrated, backcalc or tag-growth."
Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A folder, a data file or a TOML run, in any format.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting. Repeat it for more.")
]
Out = Annotated[Path | None, option("DIR", "Save tables, figures and a record here.")]
Seed = Annotated[int, option("S", "The seed of the simulated replicates.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace other results in DIR.")]
Accept = Annotated[str | None, option("REASON", "Go on despite the grade. The reason is shown beside it.")]
ModelName = Annotated[str | None, option("NAME", _MODELS)]
MSensitivity = Annotated[bool, typer.Option("--m-sensitivity", help="Add how the trends move with M.")]
Workers = Annotated[int | None, option("N", "Start a local Dask cluster.", min=1)]
Scheduler = Annotated[str | None, option("ADDRESS", "Join a Dask cluster.")]
