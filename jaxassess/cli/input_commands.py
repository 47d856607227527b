"""The commands that look at input and fit nothing."""

from jaxassess.cli.app import Input, Json, app


@app.command()
def inspect(path: Input, json: Json = False) -> None:
    """Show what is read from the input."""
    from jaxassess.api.inspect import inspect
    from jaxassess.api.read import read_run
    from jaxassess.cli import display, inspection
    from jaxassess.formats.output import as_json

    found = inspect(read_run(path).data)
    display.warnings(found["warnings"])
    if json:
        print(as_json(found))
    else:
        inspection.show(found)
