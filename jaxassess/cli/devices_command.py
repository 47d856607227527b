"""`jaxassess devices`."""

from typing import Annotated

import typer

from jaxassess.cli.options import Json, option


def devices(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="The demos to fit; else all.")
    ] = None,
    replicates: Annotated[int, option("N", "The most fits in a batch.", min=2)] = 65536,
    json: Json = False,
) -> None:
    """Check a GPU's fits against the CPU's, time both, and print a table to share."""
    from jaxassess.api.devices import compare_devices
    from jaxassess.cli import terminal

    with terminal.waiting("Compiling and fitting on both"):
        rows = list(compare_devices(names or (), replicates))
    if json:
        terminal.print_json({"models": rows})
    else:
        print(f"The device is {rows[0]['device']}.\n")
        print("| model | fits compared | the same | CPU, fits a second | device, fits a second | ratio |")
        print("|---" * 6 + "|")
        for row in rows:
            cpu, device = row["cpu_fits_a_second"], row["device_fits_a_second"]
            same = f"{row['agreeing']:.1%}" + ("" if row["passed"] else " (FAILED)")
            rates = " | ".join(map(terminal.number, (cpu, device, device / cpu)))
            print(f"| {row['model']} | {row['fits_compared']} | {same} | {rates} |")
    if " x cpu" in rows[0]["device"]:
        terminal.warnings(["JAX sees no GPU, so both sides ran on the CPU. Install the extra `cuda`."])
    raise typer.Exit(0 if all(row["passed"] for row in rows) else 1)
