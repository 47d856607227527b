"""Every diagnostic of one fit, with the refits that they share made once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property

import pandas as pd

from jaxassess.assess import comparison, profiles, replicates
from jaxassess.assess.hindcast import hindcast
from jaxassess.assess.influence import influence
from jaxassess.assess.jitter import jitter
from jaxassess.assess.options import TITLES, Options
from jaxassess.assess.refit import Refitter, repeated
from jaxassess.assess.residuals import residuals
from jaxassess.assess.retrospective import Peeled, fit_peels, retrospective
from jaxassess.assess.section import Draws, Section
from jaxassess.engine.model import Model, NotApplicable
from jaxassess.engine.solution import Solution
from jaxassess.engine.types import Data
from jaxassess.errors import placed

# These are little but a compilation of their own, so they go on beside the refits.
_APART = ("oldest_age", "influence")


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

    def sections(self, announce: Callable[[int, float], object]) -> dict[str, Section]:
        """`announce` gets the number of refits ahead and the seconds that they should take."""
        # Options that cannot be met are refused before the work.
        with placed("assess.profiles"):
            targets = profiles.targets(self.fit, self.options.profiles)
        if self.options.cross_test:
            with placed("assess.cross_test"):
                _ = self._rival
        aside, found = ThreadPoolExecutor(1), {}
        try:
            apart = {name: aside.submit(self._section, name) for name in _APART}
            if self.fit.solution.converged and (refits := self._planned(targets)):
                announce(refits, refits * self._pace())
            for name in (name for name in TITLES if name not in apart):
                self._title = TITLES[name]
                self._count(0)
                found[name] = self._section(name)
            return {name: found.get(name) or apart[name].result() for name in TITLES}
        finally:
            aside.shutdown(cancel_futures=True)

    def _planned(self, targets: list[tuple[str, ...]]) -> int:
        options, model = self.options, self.fit.model
        each = options.replicates * (type(model).simulate is not Model.simulate)
        counts = {
            "retrospective": options.peels * (model.starts + each),
            "jitter": options.jitters,
            "leave_out": model.starts * len(model.fleets_of(self.fit.data)),
            "profiles": sum(options.points ** len(names) for names in targets),
            "parametric_bootstrap": each,
            "residual_bootstrap": each * (type(model).resample is not Model.resample),
            "cross_test": 3 * each * bool(options.cross_test or model.rival()),
        }
        wanted = set(TITLES) - options.skipped
        wanted |= {"parametric_bootstrap"} if wanted & {"self_test", "retrospective", "cross_test"} else set()
        return sum(count for name, count in counts.items() if name in wanted) if self.fit.layout.names else 0

    def _pace(self) -> float:
        try:
            batch = self.fit.simulated(max(self.options.replicates, 1), self.options.seed)
        except NotApplicable:
            batch = repeated(self.fit.data, 100)
        return self.fit.seconds_a_fit(batch)

    def draws(self) -> Draws | None:
        """Of the residual bootstrap or, failing that, the parametric one."""
        for name in ("residual_bootstrap", "parametric_bootstrap"):
            if name not in self.options.skipped:
                with suppress(NotApplicable):
                    options, resampled = self.options, name == "residual_bootstrap"
                    return replicates.draws(self.fit, options.replicates, options.seed, resampled)
        return None
