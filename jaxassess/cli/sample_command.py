"""`jaxassess sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxassess.cli.options import Input, Json, ModelName, Overwrite, Set

if TYPE_CHECKING:
    from jaxassess.results.fit import Fit
    from jaxassess.results.posterior import Posterior


def sample(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    chains: Annotated[int, typer.Option(metavar="N", help="They run on all cores.")] = 4,
    draws: Annotated[int, typer.Option(metavar="N", help="Kept from each chain.")] = 1000,
    warmup: Annotated[int, typer.Option(metavar="N", help="Steps that tune each chain first.")] = 500,
    acceptance: Annotated[float, typer.Option(metavar="P", help="Nearer 1 takes shorter steps.")] = 0.9,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the chains.")] = 0,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the draws and their summary here.")
    ] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit a model, and sample its posterior."""
    from jaxassess.api import sample as api
    from jaxassess.cli import commands, display
    from jaxassess.diagnostics.posterior.nuts import check_sizes
    from jaxassess.diagnostics.posterior.summary import COLUMNS
    from jaxassess.formats.output import as_json, sparse_rows
    from jaxassess.results.fit_store import summary
    from jaxassess.results.posterior import claim_for_posterior, save_posterior

    check_sizes(chains, draws, warmup, acceptance)
    run = commands.given_run(path, model, settings or [])
    if out is not None:
        claim_for_posterior(out, run.model(), run.data, overwrite)
    found = commands.fit_run(run, 0, seed, False, None, False)
    if not found.converged:
        display.warnings(["nothing is sampled, as the fit did not converge."])
        print(as_json(summary(found))) if json else display.fit(found)
        raise typer.Exit(1)
    options = {"chains": chains, "draws": draws, "warmup": warmup, "seed": seed, "acceptance": acceptance}
    with display.progress("Sampling chains", chains) as advance:
        posterior = api.posterior_of(found, advance, **options)
    display.warnings(posterior.warnings)
    table = posterior.summary
    checks = {
        "max_r_hat": table["r_hat"].max(),
        "min_ess": table[["ess_bulk", "ess_tail"]].min().min(),
        "divergences": int(posterior.arviz.sample_stats["diverging"].sum()),
    }
    if json:
        own = {"warnings": found.warnings + posterior.warnings, "posterior": sparse_rows(table, COLUMNS)}
        print(as_json(summary(found) | options | checks | own))
    else:
        display.say(
            f"{type(found.model).__name__}: {chains} chains of {draws:,} draws. Largest R-hat "
            f"{checks['max_r_hat']:.3f}, least effective size {checks['min_ess']:.0f}, "
            f"{checks['divergences']} divergences."
        )
        _show(found, posterior)
    if out is not None:
        save_posterior(posterior, run.model(), run.data, out, overwrite)
        display.remark(f"Saved in {out}: posterior.csv, and the draws for ArviZ in posterior.nc.")


def _show(found: "Fit", posterior: "Posterior") -> None:
    from jaxassess.cli.display import number, show_table
    from jaxassess.diagnostics.tables import headlines, row_name

    rows = (
        [
            row_name(row),
            number(row["mode"]),
            number(row["median"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
            number(row["r_hat"]),
            number(row["ess_bulk"], 2),
        ]
        for _, row in headlines(posterior.summary, found.params).iterrows()
    )
    show_table(["", "mode", "median", "middle 95%", "R-hat", "effective size"], rows)
