"""What the terminal shows. Results go to standard output; progress and warnings to standard error."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.tables import headline_names, headlines, row_name
from jaxassess.formats.output import as_json
from jaxassess.montecarlo.study import Exhibit
from jaxassess.results.fit import Fit
from jaxassess.results.fit_store import summary
from jaxassess.results.study import StudyResult, exhibits

_GRADE_STYLES = {"sound": "bold green", "doubtful": "bold yellow", "unusable": "bold red"}
_MOST_OPTIMA = 3


def _console(stderr: bool = False) -> Console:
    """With markup off, a name from a user's file stays text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(text: str) -> None:
    _console().print(text, soft_wrap=True)


def remark(text: str) -> None:
    _console(stderr=True).print(text, soft_wrap=True, style="dim")


def warnings(notes: Iterable[str]) -> None:
    for note in notes:
        _console(stderr=True).print(f"warning: {note}", soft_wrap=True, style="yellow")


def waiting(text: str) -> AbstractContextManager[Any]:
    return _console(stderr=True).status(text)


class Bar:
    """Called with each count of fits made. Until the first, it says that the work is being compiled."""

    def __init__(self, display: Progress, total: int, text: str = "") -> None:
        self.display, self.task, self.text = (
            display,
            display.add_task("Compiling", total=total, rate=""),
            text,
        )
        self.first: float | None = None  # the seconds to the first count
        self.before = 0.0, 0.0  # the seconds and the fits that the compilation had a part in
        self.rate: float | None = None  # of the fits since then, a second

    def __call__(self, fits: int) -> None:
        self.display.advance(self.task, fits)
        task = self.display.tasks[0]
        now = task.elapsed or 0.0
        self.first = now if self.first is None else self.first
        # Threads report together, so a rate between the first few reports means nothing.
        if now <= self.first + 1:
            self.before = now, task.completed
        else:
            self.rate = (task.completed - self.before[1]) / (now - self.before[0])
        speed = self.rate and (self.rate if task.finished else task.speed)
        words = f"{number(speed, 3)} a second," if speed else ""
        self.display.update(self.task, description=self.text, rate=words)

    def skip(self, fits: int) -> None:
        """Those made earlier take no part in the rate."""
        if fits:
            task = self.display.tasks[0]
            self.display.update(self.task, total=(task.total or 0) - fits)
            remark(f"{fits:,} fits are reused from an earlier run.")


@contextmanager
def progress(text: str, total: int) -> Iterator[Bar]:
    left = TextColumn("{task.fields[rate]}"), TimeRemainingColumn(elapsed_when_finished=True)
    columns = TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), *left
    with Progress(*columns, console=_console(stderr=True)) as display:
        bar = Bar(display, total, text)
        try:
            yield bar
        except Exception:
            display.remove_task(bar.task)
            raise


def number(value: float, digits: int = 4) -> str:
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _fixed(value: float) -> str:
    return f"{value:.1f}" if math.isfinite(value) else "-"


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None) -> None:
    if title:
        _console().print(title, style="bold", soft_wrap=True)
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0))
    for position, name in enumerate(header):
        table.add_column(name, justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console = _console()
    console.width = console.width if console.is_terminal else 160
    console.print(table)


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in counts.items())


def _grade(grade: Grade) -> None:
    _console().print(f"{grade.heading}.", soft_wrap=True, style=_GRADE_STYLES[grade.word])
    for reason in grade.lines:
        say(f"- {reason}")
    say("")


def _optima(optima: pd.DataFrame) -> None:
    for row in optima[1 : _MOST_OPTIMA + 1].to_dict("records"):
        values = [f"{name} {number(row[name])}" for name in optima.columns[3:6]]
        say(f"{row['starts']} ended at another, {row['change']:.3g} higher: {', '.join(values)}.")


def fit(result: Fit, truth: Mapping[str, np.ndarray] | None = None, grade: Grade | None = None) -> None:
    """`grade` takes the place of the fit's own."""
    _grade(grade or result._grade)
    head = f"{type(result.model).__name__}: {result.status}."
    if result.n_observations:
        head += f" {result.n_observations} observations, {result.n_parameters} parameters,"
        head += f" objective {result.objective:.6g}, gradient {result.max_gradient:.0e}."
        head += "" if result.aic is None else f" AIC {result.aic:.2f}."
    say(head)
    if len(result.components) > 1:
        parts = (f"{name} {value:.6g}" for name, value in result.components.items())
        say(f"Objective by component: {', '.join(parts)}.")
    if result.model.starts > 1:
        say(f"{result.starts['best']} of {result.starts['tried']} starts reached the best optimum.")
        _optima(result.optima)
    if result.configuration:
        say(f"Configuration file: {result.configuration}.")
    for line in result.model.outline(result.data):
        say(line)
    listed = [name for name in result.params if not truth or name in truth]
    shown = headlines(result.estimates(), listed, measures_of_fit=not truth)
    columns: dict[str, Any] = {"": [row_name(row) for _, row in shown.iterrows()]}
    if truth:
        columns["truth"] = [
            number(np.ravel(truth[name])[-1]) if name in truth else "" for name in shown["name"]
        ]
    columns["estimate"] = shown["estimate"].map(number)
    if shown["se"].notna().any():
        intervals = shown["lower"].map(number) + " to " + shown["upper"].map(number)
        columns["95% interval"] = intervals.where(shown["se"].notna(), "-")
    if shown["note"].notna().any():
        columns["note"] = shown["note"].fillna("")
    if result.bootstrap:
        spread = headlines(result.bootstrap.summary, listed, measures_of_fit=not truth)
        columns |= {
            "bias %": spread["bias_pct"].map(_fixed),
            "coverage %": spread["coverage_pct"].map(_fixed),
        }
    show_table(list(columns), zip(*columns.values(), strict=True))
    if result.m_sensitivity is not None:
        m_sensitivity(result.m_sensitivity)
    if result.bootstrap:
        say(
            f"Bias and coverage are from {result.bootstrap.replicates:,} replicates of this fit: "
            f"{_counts(result.bootstrap.status_counts)}."
        )


def _exhibit(exhibit: Exhibit, rows: pd.DataFrame) -> None:
    def cell(row: Any) -> str:
        error = f" ±{row.mcse:.{exhibit.printed}f}" if row.mcse > 0 else ""
        paper = f" ({row.published:g})" if math.isfinite(row.published) else ""
        return (f"{row.value:.{exhibit.printed}f}" if math.isfinite(row.value) else "-") + error + paper

    heading = rows["estimator"]
    if exhibit.columns:
        heading = f"{exhibit.columns} " + rows[exhibit.columns].astype(str) + "\n" + heading
    cells = rows.assign(cell=[cell(row) for row in rows.itertuples()], heading=heading)
    down = [by for by in (exhibit.rows, exhibit.x) if by not in (None, "estimator")] or ["measure"]
    wide = cells.pivot_table("cell", down, "heading", aggfunc="first", sort=False).reset_index().fillna("")
    wide = wide.sort_values(exhibit.rows, kind="stable") if exhibit.rows else wide
    show_table(list(wide.columns), wide.to_numpy().tolist(), exhibit.titled(rows))


def study(result: StudyResult) -> None:
    for exhibit, rows in exhibits(result):
        if exhibit.printed is not None:
            _exhibit(exhibit, rows)
    say(
        "Cells hold a value ± any Monte Carlo error (the paper's value). A heading's last line is "
        "the estimator."
    )
    say(f"{result.fits:,} fits in {result.seconds:.0f} s: {_counts(result.status_counts)}.")
    for finding in result.findings:
        say(finding)


def replayed(fits: Mapping[str, Fit], truth: Mapping[str, Any], json: bool) -> None:
    if json:
        print(as_json({"truth": truth, "fits": {name: summary(one) for name, one in fits.items()}}))
        return
    for name, one in fits.items():
        say(f"Estimator {name}")
        warnings(one.warnings)
        true = {key: value for key, value in truth.items() if key not in one.params or np.ndim(value) == 0}
        # The table has each series' last value, which must be of the same year on both sides.
        unlike = [key for key in true if key in one.derived and np.size(true[key]) != one.derived[key].size]
        fit(one, true | dict.fromkeys(unlike, np.array(np.nan)))
        if set(unlike) & set(headline_names(one.derived)):
            say("The truth has other years than this estimator, so it is left out here. --json gives both.")


def m_sensitivity(table: pd.DataFrame) -> None:
    rows = []
    for (name, measure), runs in table.groupby(["name", "measure"], sort=False):
        values = [
            number(v) if status == "converged" else status
            for v, status in zip(runs["value"], runs["status"], strict=True)
        ]
        rows.append([f"{name} {measure}", *values, number(runs["derivative"].iloc[1])])
    show_table(["", "M - 50%", "M", "M + 50%", "d / d log M"], rows, "How the trends move with M")
