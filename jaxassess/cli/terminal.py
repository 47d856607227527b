"""Lines, tables and progress bars. Results go to standard output, and all else to standard error."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from jaxassess.formats.output import as_json


def _console(stderr: bool = False) -> Console:
    """With markup off, a name from a user's file stays text."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def say(*lines: str, style: str | None = None) -> None:
    for line in lines:
        _console().print(line, soft_wrap=True, style=style)


def print_json(value: Any) -> None:
    print(as_json(value))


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
        self.display, self.text = display, text
        self.task = display.add_task("Compiling", total=total, rate="")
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


def show_table(header: Sequence[str], rows: Iterable[Iterable[Any]], title: str | None = None) -> None:
    if title:
        say(title, style="bold")
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0))
    for position, name in enumerate(header):
        table.add_column(name, justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console = _console()
    console.width = console.width if console.is_terminal else 160
    console.print(table)
