"""The options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A folder, a data file or a TOML run, in any format.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting. Repeat it for more.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Save tables, figures and a record here.")]
Seed = Annotated[int, typer.Option(metavar="S", help="The seed of the simulated replicates.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace other results in DIR.")]
Accept = Annotated[
    str | None, typer.Option(metavar="REASON", help="Go on despite the grade. The reason is shown beside it.")
]
ModelName = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="spa, vpa, statespace, catch-at-age, casa, integrated, backcalc or tag-growth."
    ),
]
