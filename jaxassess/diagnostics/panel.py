"""Every diagnostic of one fit, with the refits that they share made once."""

import sys
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cached_property

import pandas as pd

from jaxassess.diagnostics import comparison, profiles, replicates
from jaxassess.diagnostics.hindcast import hindcast
from jaxassess.diagnostics.influence import influence
from jaxassess.diagnostics.jitter import jitter
from jaxassess.diagnostics.options import TITLES, Options
from jaxassess.diagnostics.refit import Refitter, repeated
from jaxassess.diagnostics.residuals import residuals
from jaxassess.diagnostics.retrospective import Peeled, fit_peels, retrospective
from jaxassess.diagnostics.section import Draws, Section
from jaxassess.engine.solution import Solution
from jaxassess.engine.types import Data
from jaxassess.errors import NotApplicable, placed
from jaxassess.models.base import Model

# These are little but a compilation of their own, so they go on beside the refits.
_APART = ("oldest_age", "influence")
_FEW_REFITS = 200  # are not worth timing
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
        options: Options,
        progress: Callable[[str, int], object] | None = None,
    ) -> None:
        self.data, self.fitted, self.options = data, fitted, options
        self._progress, self._title, self._refits = progress, "Compiling", 0
        self.fit = Refitter(model, data, solution, self._count)

    def _count(self, refits: int) -> None:
        self._refits += refits
        if self._progress:
            self._progress(self._title, self._refits)

    @cached_property
    def _peeled(self) -> list[Peeled | None]:
        return fit_peels(self.fit, self.options.peels)

    @cached_property
    def _rival(self) -> tuple[Refitter, tuple[str, str]]:
        return replicates.rival_of(self.fit, self.options.cross_test)

    def _fit_rival(self) -> None:
        """Ahead of the cross-test, where that is mostly a compilation, which leaves a core idle."""
        if not self.fit.hot and self.fit.solution.converged and "cross_test" not in self.options.skipped:
            with suppress(NotApplicable):
                if (rival := self._rival[0]).solution.converged:
                    rival.simulated(self.options.replicates, self.options.seed)

    def part(self, name: str) -> Section:
        fit, options = self.fit, self.options
        draws = options.replicates, options.seed
        parts: dict[str, Callable[[], Section]] = {
            "retrospective": lambda: retrospective(fit, self._peeled, *draws),
            "hindcast": lambda: hindcast(self._peeled, self.fitted()),
            "residuals": lambda: residuals(self.fitted()),
            "jitter": lambda: jitter(fit, options.jitters, options.seed),
            "leave_out": lambda: comparison.leave_out(fit),
            "oldest_age": lambda: comparison.free_oldest(fit),
            "profiles": lambda: profiles.profiles(fit, options.profiles, options.points),
            "parametric_bootstrap": lambda: replicates.bootstrap(fit, *draws, residuals=False),
            "residual_bootstrap": lambda: replicates.bootstrap(fit, *draws, residuals=True),
            "self_test": lambda: replicates.self_test(fit, *draws),
            "cross_test": lambda: replicates.cross_test(fit, *self._rival, *draws),
            "influence": lambda: influence(fit.model, self.data, fit.solution),
        }
        return parts[name]()

    def _section(self, name: str) -> Section:
        if name in self.options.skipped:
            return Section(name, TITLES[name], "skipped", "Skipped, as asked.")
        if name != "jitter" and not self.fit.solution.converged:
            return Section(name, TITLES[name], "skipped", "Skipped, as the fit did not converge.")
        try:
            return self.part(name)
        except NotApplicable as reason:
            return Section(name, TITLES[name], "not applicable", str(reason)[0].upper() + str(reason)[1:])

    def sections(self) -> dict[str, Section]:
        # Options that cannot be met are refused before the work.
        with placed("assess.profiles"):
            profiles.targets(self.fit, self.options.profiles)
        if self.options.cross_test:
            with placed("assess.cross_test"):
                _ = self._rival
        aside, found = ThreadPoolExecutor(2), {}
        try:
            apart = {name: aside.submit(self._section, name) for name in _APART}
            self.plan(set(TITLES) - self.options.skipped, apart.values())
            rival = aside.submit(self._fit_rival)
            for name in (name for name in TITLES if name not in apart):
                self._title = TITLES[name]
                self._count(0)
                if name == "cross_test":
                    rival.result()
                found[name] = self._section(name)
            return {name: found.get(name) or apart[name].result() for name in TITLES}
        finally:
            aside.shutdown(cancel_futures=True)

    def _refits_for(self, wanted: set[str]) -> int:
        options, model = self.options, self.fit.model
        targets = profiles.targets(self.fit, options.profiles) if "profiles" in wanted else []
        each = options.replicates * (type(model).simulate is not Model.simulate)
        counts = {
            "retrospective": options.peels * (model.starts + each),
            "jitter": options.jitters,
            "leave_out": model.starts * len(model.fleets_of(self.fit.data)),
            "profiles": sum(options.points ** len(names) for names in targets),
            "parametric_bootstrap": each,
            "residual_bootstrap": each * (type(model).resample is not Model.resample),
            "cross_test": 3 * each * bool(options.cross_test or model.cross_test_settings()),
        }
        if wanted & {"self_test", "retrospective", "cross_test"}:
            wanted = wanted | {"parametric_bootstrap"}
        return sum(count for name, count in counts.items() if name in wanted)

    def plan(self, wanted: set[str], beside: Collection[Future[Section]] = ()) -> None:
        """Time a few refits. If these parts will be slow, use better code, and say so on standard error."""
        fit, options = self.fit, self.options
        if not fit.solution.converged or (refits := self._refits_for(wanted)) < _FEW_REFITS:
            return
        batch = repeated(fit.data, refits)
        with suppress(NotApplicable):
            if options.replicates and wanted & {"retrospective", *replicates.TITLES}:
                batch = fit.simulated(options.replicates, options.seed)
        seconds = fit.seconds_for(refits, batch)
        if not fit.hot and seconds > _SLOW_SECONDS:
            wait(beside)  # tracing on another thread makes small fits seem many times slower
            if (seconds := fit.seconds_for(refits, batch)) > _WORTH_OPTIMISING:
                fit.hot = True
                seconds = fit.seconds_for(refits, batch)
        if seconds > _SLOW_SECONDS:
            long = f"{seconds / 60:.0f} minutes" if seconds > 90 else f"{seconds:.0f} seconds"
            remedy = "To shorten that, ask for fewer replicates or skip some parts."
            print(f"The {refits:,} refits will take about {long}. {remedy}", file=sys.stderr)

    def draws(self) -> Draws | None:
        """Of the residual bootstrap or, failing that, the parametric one."""
        for name in ("residual_bootstrap", "parametric_bootstrap"):
            if name not in self.options.skipped:
                with suppress(NotApplicable):
                    options, resampled = self.options, name == "residual_bootstrap"
                    return replicates.draws(self.fit, options.replicates, options.seed, resampled)
        return None
