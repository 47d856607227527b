"""`jaxassess sample`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxassess.cli.options import Input, Json, ModelName, Overwrite, Set, option


def sample(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    chains: Annotated[int, option("N", "They run on all cores.")] = 4,
    draws: Annotated[int, option("N", "Kept from each chain.")] = 1000,
    warmup: Annotated[int, option("N", "Steps that tune each chain first.")] = 500,
    acceptance: Annotated[float, option("P", "Nearer 1 takes shorter steps.")] = 0.9,
    seed: Annotated[int, option("S", "The seed of the chains.")] = 0,
    out: Annotated[Path | None, option("DIR", "Save the draws and their summary here.")] = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fit a model, and sample its posterior."""
    from jaxassess.api import sample as api
    from jaxassess.cli import display, steps, terminal
    from jaxassess.diagnostics.posterior.nuts import check_sizes
    from jaxassess.diagnostics.posterior.summary import COLUMNS
    from jaxassess.diagnostics.tables import headlines
    from jaxassess.engine.batch.replicates import seed_key
    from jaxassess.formats.output import sparse_rows
    from jaxassess.results.fit_store import summary
    from jaxassess.results.posterior import claim_for_posterior, save_posterior

    check_sizes(chains, draws, warmup, acceptance)
    run = steps.given_run(path, model, settings)
    if out is not None:
        claim_for_posterior(out, run.model(), run.data, overwrite)
    seed_key(seed)
    found = steps.fit_run(run)
    if not found.converged:
        terminal.warnings(["nothing is sampled, as the fit did not converge."])
        terminal.print_json(summary(found)) if json else display.fit(found)
        raise typer.Exit(1)
    options = {"chains": chains, "draws": draws, "warmup": warmup, "seed": seed, "acceptance": acceptance}
    with terminal.progress("Sampling chains", chains) as advance:
        posterior = api.posterior_of(found, advance, **options)
    terminal.warnings(posterior.warnings)
    table = posterior.summary
    checks = {
        "max_r_hat": table["r_hat"].max(),
        "min_ess": table[["ess_bulk", "ess_tail"]].min().min(),
        "divergences": int(posterior.arviz.sample_stats["diverging"].sum()),
    }
    if json:
        own = {"warnings": found.warnings + posterior.warnings, "posterior": sparse_rows(table, COLUMNS)}
        terminal.print_json(summary(found) | options | checks | own)
    else:
        terminal.say(
            f"{type(found.model).__name__}: {chains} chains of {draws:,} draws. Largest R-hat "
            f"{checks['max_r_hat']:.3f}, least effective size {checks['min_ess']:.0f}, "
            f"{checks['divergences']} divergences."
        )
        display.posterior(headlines(table, found.params))
    if out is not None:
        save_posterior(posterior, run.model(), run.data, out, overwrite)
        terminal.remark(f"Saved in {out}: posterior.csv, and the draws for ArviZ in posterior.nc.")
