"""`jaxassess devices`."""

from typing import Annotated

import typer

from jaxassess.cli.options import Json


def devices(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="The demos to fit; else all.")
    ] = None,
    replicates: Annotated[int, typer.Option(metavar="N", min=2, help="The most fits in a batch.")] = 65536,
    json: Json = False,
) -> None:
    """Check a GPU's fits against the CPU's, time both, and print a table to share."""
    from jaxassess.api.devices import compare_devices
    from jaxassess.cli import display
    from jaxassess.formats.output import as_json

    with display.waiting("Compiling and fitting on both"):
        rows = list(compare_devices(names or (), replicates))
    if json:
        print(as_json({"models": rows}))
    else:
        print(f"The device is {rows[0]['device']}.\n")
        print("| model | fits compared | the same | CPU, fits a second | device, fits a second | ratio |")
        print("|---" * 6 + "|")
        for row in rows:
            cpu, device = row["cpu_fits_a_second"], row["device_fits_a_second"]
            same = f"{row['agreeing']:.1%}" + ("" if row["passed"] else " (FAILED)")
            cells = (
                row["model"],
                row["fits_compared"],
                same,
                *map(display.number, (cpu, device, device / cpu)),
            )
            print(f"| {' | '.join(map(str, cells))} |")
    if " x cpu" in rows[0]["device"]:
        display.warnings(["JAX sees no GPU, so both sides ran on the CPU. Install the extra `cuda`."])
    raise typer.Exit(0 if all(row["passed"] for row in rows) else 1)
