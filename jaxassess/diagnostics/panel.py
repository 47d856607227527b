"""Runs the diagnostics of one fit, with the refits that they share made once."""

import sys
from collections.abc import Callable, Collection
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

import pandas as pd

from jaxassess.diagnostics import replicates
from jaxassess.diagnostics.catalogue import DIAGNOSTICS, DRAWN_FROM, skipped
from jaxassess.diagnostics.options import AssessOptions
from jaxassess.diagnostics.refit import Refitter
from jaxassess.diagnostics.residuals import states
from jaxassess.diagnostics.section import Draws, Section
from jaxassess.diagnostics.shared import Shared
from jaxassess.engine.batch.replicates import repeated
from jaxassess.engine.compile.options import thread_pool
from jaxassess.engine.protocol import has
from jaxassess.engine.solution import Solution
from jaxassess.engine.types import Data
from jaxassess.errors import NotApplicable, placed
from jaxassess.models.base import Model

_JOINT_DRAWS = 1000
_FEW_REFITS = 200  # are not worth timing
_MANY_REFITS = 3000
_SLOW_SECONDS = 30
_WORTH_OPTIMISING = 45  # seconds of refits, beyond which a second, slower compilation pays


class Panel:
    """`progress` is told the title of the part in hand and the number of refits so far."""

    def __init__(
        self,
        model: Model,
        data: Data,
        solution: Solution,
        fitted: Callable[[], pd.DataFrame],
        options: AssessOptions,
        progress: Callable[[str, int], object] | None = None,
    ) -> None:
        self.options, self.skipped = options, skipped(options)
        self._progress, self._title, self._refits = progress, "Compiling", 0
        self.fit = Refitter(model, data, solution, self._count)
        self.shared = Shared(self.fit, data, fitted, options)

    def _count(self, refits: int) -> None:
        self._refits += refits
        if self._progress:
            self._progress(self._title, self._refits)

    def ready(self, name: str) -> None:
        """For one diagnostic alone. It raises `NotApplicable` before any refit."""
        DIAGNOSTICS[name].check(self.shared)
        self.plan([name])

    def part(self, name: str) -> Section:
        self.ready(name)
        return DIAGNOSTICS[name].run(self.shared)

    def _tried(self, name: str, step: Callable[[Shared], Any]) -> Any:
        try:
            return step(self.shared)
        except NotApplicable as reason:
            words = str(reason)[0].upper() + str(reason)[1:]
            return Section(name, DIAGNOSTICS[name].title, "not applicable", words)

    def _left_out(self, name: str) -> Section | None:
        """The section of a diagnostic that will not run."""
        one = DIAGNOSTICS[name]
        if name in self.skipped:
            return Section(name, one.title, "skipped", "Skipped, as asked.")
        if not (one.if_failed or self.fit.solution.converged):
            return Section(name, one.title, "skipped", "Skipped, as the fit did not converge.")
        with placed(f"assess.{name}"):
            found = self._tried(name, one.check)
        return found if isinstance(found, Section) else None

    def sections(self) -> dict[str, Section]:
        model = self.fit.model
        listed = [name for name, one in DIAGNOSTICS.items() if not one.only_for or has(model, one.only_for)]
        found = {name: section for name in listed if (section := self._left_out(name))}
        wanted = {name: DIAGNOSTICS[name] for name in listed if name not in found}
        aside = thread_pool(2)
        try:
            in_background = {
                n: aside.submit(self._tried, n, one.run) for n, one in wanted.items() if one.in_background
            }
            self.plan(wanted, in_background.values())
            early = {n: aside.submit(self._tried, n, one.prepare) for n, one in wanted.items() if one.prepare}
            for name in (name for name in wanted if name not in in_background):
                self._title = wanted[name].title
                self._count(0)
                if name in early:
                    early[name].result()
                found[name] = self._tried(name, wanted[name].run)
            return {name: found.get(name) or in_background[name].result() for name in listed}
        finally:
            aside.shutdown(cancel_futures=True)

    def plan(self, wanted: Collection[str], beside: Collection[Future[Section]] = ()) -> None:
        """Time a few refits. If these parts will be slow, use better code, and say so on standard error."""
        fit, shared, chosen = self.fit, self.shared, [DIAGNOSTICS[name] for name in wanted]
        simulated = shared.simulations * any(one.simulates for one in chosen)
        refits = simulated + sum(one.refits(shared) for one in chosen)
        fit.planned, fit.optimise = refits, fit.optimise or refits >= _MANY_REFITS
        if not fit.solution.converged or refits < _FEW_REFITS:
            return
        batch = repeated(fit.data, refits)
        with suppress(NotApplicable):
            if simulated or (shared.simulations and any(one.counted_by == "replicates" for one in chosen)):
                batch = fit.simulated(*shared.draws)
        seconds = fit.seconds_for(refits, batch)
        if not fit.optimise and seconds > _SLOW_SECONDS:
            wait(beside)  # tracing on another thread makes small fits seem many times slower
            if (seconds := fit.seconds_for(refits, batch)) > _WORTH_OPTIMISING:
                fit.optimise = True
                seconds = fit.seconds_for(refits, batch)
        if seconds > _SLOW_SECONDS:
            long = f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{seconds:.0f} seconds"
            remedy = "To shorten that, ask for fewer replicates or skip some parts."
            print(f"The {refits:,} refits will take about {long}. {remedy}", file=sys.stderr)

    def draws(self, alone: bool = False) -> Draws | None:
        """Of the first bootstrap that applies. `alone`, its refits are yet to be planned.

        A model with random effects needs none: its draws cost no refit, so an assessment takes plenty.
        """
        count, seed = self.shared.draws
        if count and self.fit.layout.has_random:
            return states.draws(
                self.fit, self.shared.data, count if alone else max(count, _JOINT_DRAWS), seed
            )
        for name, resampled in DRAWN_FROM.items():
            if name not in self.skipped:
                with suppress(NotApplicable):
                    self.ready(name) if alone else DIAGNOSTICS[name].check(self.shared)
                    return replicates.draws(self.fit, count, seed, resampled)
        return None
