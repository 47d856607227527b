"""`jaxassess compare` and `jaxassess search`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxassess.cli.options import Input, Json, ModelName, Out, Overwrite, Seed, Set
from jaxassess.errors import InputError, placed

if TYPE_CHECKING:
    import pandas as pd

_TWO_DECIMALS = ("objective", "aic", "bic", "delta_aic", "change")


def _cells(table: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    from jaxassess.cli.display import number

    def cell(name: str, value: Any) -> str:
        if pd.isna(value) or not isinstance(value, float):
            return "-" if pd.isna(value) else str(value)
        return f"{value:.2f}" if name in _TWO_DECIMALS or name.startswith("rho") else number(value)

    return pd.DataFrame(
        {name: [cell(str(name), v) for v in own.astype(object)] for name, own in table.items()}
    )


def _show(table: "pd.DataFrame", title: str) -> None:
    from jaxassess.cli.display import show_table

    if len(table):
        show_table(list(map(str, table.columns)), _cells(table).to_numpy().tolist(), title)


def compare(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="Inputs, SAM's .cfg files, or saved results.")
    ],
    model: ModelName = None,
    settings: Set = None,
    peels: Annotated[int, typer.Option(metavar="N", min=0, help="Peels for Mohn's rho; 0 for none.")] = 5,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Show two or more runs side by side. --model and --set apply to those that are not fitted yet."""
    from jaxassess.api import compare as api
    from jaxassess.api.fit import fit_quietly
    from jaxassess.cli import display
    from jaxassess.cli.commands import given_run
    from jaxassess.formats.output import as_json
    from jaxassess.formats.stored.folder import claim

    if len(set(runs)) < 2:
        raise InputError("give two or more different runs to compare.")
    if out is not None:  # before the work, so that a refusal wastes none
        if any(out.resolve() in (run.resolve(), run.resolve().parent) for run in runs if api.is_stored(run)):
            raise InputError(f"{out} holds one of the runs. Choose another folder for the comparison.")
        claim(out, "comparison", ["report.html"], lambda _: True, overwrite)

    shown = set[str]()

    def fit(path: Path) -> Any:
        run = given_run(path, model, settings or [])
        with placed(path, unless=run.data.origin.sources.values()), display.waiting(f"Fitting {path}"):
            result = fit_quietly(run.model(), run.data)
        of_data = {*run.data.origin.notes, *run.model().check(run.data)}  # which the runs often share
        display.warnings(f"in {path}: {note}" for note in result.warnings if note not in shown)
        shown.update(of_data)
        return result

    results = {str(path): api.result_at(path, fit) for path in dict.fromkeys(runs)}
    with display.waiting("Comparing"):
        section = api.compare(results, peels)
    if json:
        print(as_json({"message": section.message, **section.tables}))
    else:
        cells = _cells(section["fits"].dropna(axis=1, how="all")).set_index("run")
        last = list(cells.columns[list(cells.columns).index("year") :]) if "year" in cells else []
        rows = ([f"last {name}" if name in last else name, *own] for name, own in cells.items())
        display.show_table(["", *cells.index], rows)
        _show(section["settings"], "Settings that differ")
        _show(section["data"], "Data that differ from the first run's")
        for finding in section["findings"]["finding"]:
            display.say(finding)
    if out is not None:
        section.save(out, overwrite=overwrite)
        display.remark(
            f"Open {out / 'report.html'}. Its tables and the record comparison.json are beside it."
        )


def search(
    path: Input,
    model: ModelName = None,
    settings: Set = None,
    criterion: Annotated[str, typer.Option(metavar="NAME", help="aic or bic.")] = "aic",
    freeze: Annotated[
        list[str] | None,
        typer.Option(metavar="ENTRY[.FLEET]", help="What must not move. Repeat it for more."),
    ] = None,
    margin: Annotated[
        float, typer.Option(metavar="X", help="What a move must gain, unless it simplifies.")
    ] = 2,
    minutes: Annotated[float, typer.Option(metavar="M", help="Start no candidate after this time.")] = 5,
    replicates: Annotated[
        int, typer.Option(metavar="N", min=0, help="Search again in simulated data, for the coverage.")
    ] = 0,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Look for a configuration with a lower AIC. With --out, the same command resumes."""
    from jaxassess.api.search.run import for_searching, search_run
    from jaxassess.cli import commands, display
    from jaxassess.formats.output import as_json
    from jaxassess.results.search import content

    run = commands.given_run(path, model, settings or [], for_searching)
    options = {"criterion": criterion.lower(), "freeze": freeze or [], "margin": margin, "minutes": minutes}
    options |= {"replicates": replicates, "seed": seed}
    with placed(path, unless=[*run.data.origin.sources.values(), str(out)]):
        notes = run.model().check(run.data)
        display.warnings(shown := [*run.model().data_notes(run.data), *notes])
        with display.waiting("Compiling and fitting the start") as status:
            result = search_run(
                run.model(), run.data, run, options, out, overwrite,
                lambda line, kept: display.remark(line) if kept else status.update(line),
            )  # fmt: skip
    display.warnings(note for note in result.fit.warnings if note not in shown)
    if json:
        print(as_json(content(result)))
    else:
        _show(
            result.path.drop(columns=["candidate", "grade", "objective", "predicted"])
            .set_index("move")
            .reset_index(),
            "The path",
        )
        _show(result.runners_up, "The best, and the runners-up")
        _show(result.coverage, "Coverage of 95% intervals")
        outcomes = ", ".join(f"{count} {outcome}" for outcome, count in result.outcomes.items())
        display.say(f"{result.candidates} candidates in {result.seconds:.0f} s: {outcomes}.")
        for line in (*result.findings, f"The best fit is {result.fit.grade}.", *result.fit.grade_reasons):
            display.say(line)
    saved = f"Open {out}/report.html. run.toml beside it refits the best."
    display.remark(saved if out else "--out DIR saves the configuration and a report, and lets a run resume.")
    raise typer.Exit(0 if result.fit.converged else 1)
