"""`jaxassess compare` and `jaxassess search`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxassess.cli.options import Input, Json, ModelName, Out, Overwrite, Seed, Set, option
from jaxassess.errors import InputError, placed


def compare(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Inputs, SAM's .cfg files, or saved results.")
    ],
    model: ModelName = None,
    settings: Set = None,
    peels: Annotated[int, option("N", "Peels for Mohn's rho; 0 for none.", min=0)] = 5,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Show two or more runs side by side. --model and --set apply to those that are not fitted yet."""
    from jaxassess.api import compare as api
    from jaxassess.api.fit import fit_quietly
    from jaxassess.cli import display, steps, terminal
    from jaxassess.formats.stored.folder import claim

    if len(set(runs)) < 2:
        raise InputError("give two or more different runs to compare.")
    if out is not None:  # before the work, so that a refusal wastes none
        if any(out.resolve() in (run.resolve(), run.resolve().parent) for run in runs if api.is_stored(run)):
            raise InputError(f"{out} holds one of the runs. Choose another folder for the comparison.")
        claim(out, "comparison", ["report.html"], lambda _: True, overwrite)

    shown = set[str]()

    def fit(path: Path) -> Any:
        run = steps.given_run(path, model, settings)
        with placed(path, unless=run.data.origin.sources.values()), terminal.waiting(f"Fitting {path}"):
            result = fit_quietly(run.model(), run.data)
        of_data = {*run.data.origin.notes, *run.model().check(run.data)}  # which the runs often share
        terminal.warnings(f"in {path}: {note}" for note in result.warnings if note not in shown)
        shown.update(of_data)
        return result

    results = {str(path): api.result_at(path, fit) for path in dict.fromkeys(runs)}
    with terminal.waiting("Comparing"):
        section = api.compare(results, peels)
    if json:
        terminal.print_json({"message": section.message, **section.tables})
    else:
        display.comparison(section)
    if out is not None:
        section.save(out, overwrite=overwrite)
        steps.point_to_report(out, "comparison")


def search(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    criterion: Annotated[str, option("NAME", "aic or bic.")] = "aic",
    freeze: Annotated[
        list[str] | None, option("ENTRY[.FLEET]", "What must not move. Repeat it for more.")
    ] = None,
    margin: Annotated[float, option("X", "What a move must gain, unless it simplifies.")] = 2,
    minutes: Annotated[float, option("M", "Start no candidate after this time.")] = 5,
    replicates: Annotated[int, option("N", "Search again in simulated data, for the coverage.", min=0)] = 0,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Look for a configuration with a lower AIC. With --out, the same command resumes."""
    from jaxassess.api.search.run import for_searching, search_run
    from jaxassess.cli import display, steps, terminal
    from jaxassess.results.search import content

    run = steps.given_run(path, model, settings, for_searching)
    options = {"criterion": criterion.lower(), "freeze": freeze or [], "margin": margin, "minutes": minutes}
    options |= {"replicates": replicates, "seed": seed}
    with placed(path, unless=[*run.data.origin.sources.values(), str(out)]):
        notes = run.model().check(run.data)
        terminal.warnings(shown := [*run.model().data_notes(run.data), *notes])
        with terminal.waiting("Compiling and fitting the start") as status:
            result = search_run(
                run.model(), run.data, run, options, out, overwrite,
                lambda line, kept: terminal.remark(line) if kept else status.update(line),
            )  # fmt: skip
    terminal.warnings(note for note in result.fit.warnings if note not in shown)
    if json:
        terminal.print_json(content(result))
    else:
        display.search(result)
    saved = f"Open {out}/report.html. run.toml beside it refits the best."
    unsaved = "--out DIR saves the configuration and a report, and lets a run resume."
    terminal.remark(saved if out else unsaved)
    raise typer.Exit(0 if result.fit.converged else 1)
