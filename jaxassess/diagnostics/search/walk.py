"""A stepwise search. Each round tests every move from one fit, and refits the promising ones in turn.

Moves that keep the structure come first, as they compile nothing. A round's end is fitted with its errors and
graded. If that grade is unusable, the round is taken again with a grade at every step.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxassess.diagnostics.search.candidates import Candidate, VariantFitter
from jaxassess.diagnostics.search.quadratic import Quadratic
from jaxassess.engine.solver.starts import RefitOverrides
from jaxassess.errors import InputError
from jaxassess.models.compat import findings_of
from jaxassess.models.configuration import Move, is_frozen

_BENEFIT_OF_THE_DOUBT = 0.5  # a move is refitted if its test comes this near to passing
_LEAST_GAIN = 0.01
_FAULTS = {"unusable": 1, "failed": 2}  # by grade
_FEWEST_TRIED = 3  # in the last round, so that there are runners-up


def _concerns(model: Any, estimates: Any, se: Any, data: Any) -> int:
    return sum(one.severity != "note" for one in findings_of(model, estimates, se, data))


@dataclass
class Journal:
    """All that a search needs to go on."""

    candidates: list[Candidate] = field(default_factory=list)
    path: list[int] = field(default_factory=list)
    graded: int = 0  # the length of the path at its last grade
    rejected: dict[str, int] = field(default_factory=dict)  # each move, with the parent that it last had
    tested: int = 0  # moves, by their derivatives
    second_pass: bool = False
    finished: bool = False
    observations: int = 1

    @classmethod
    def of(cls, stored: dict[str, Any]) -> "Journal":
        return replace(cls(**stored), candidates=[Candidate(**one) for one in stored["candidates"]])

    @property
    def current(self) -> Candidate:
        return self.candidates[self.path[-1]]


@dataclass
class Walk:
    refitter: VariantFitter
    journal: Journal
    fit: Callable[[Any, RefitOverrides | None], Any]  # gives the `Fit` of a model, from a start
    measure: str  # "aic" or "bic"
    margin: float  # that a move must gain, unless it takes parameters away
    deadline: float
    note: Callable[[], None]  # of any change to the journal
    quadratic: Quadratic | None = None  # the latest

    @property
    def penalty(self) -> float:
        """For each parameter."""
        return 2.0 if self.measure == "aic" else float(np.log(self.journal.observations))

    def criterion(self, candidate: Candidate) -> float:
        if candidate.objective is None or candidate.n_parameters is None:
            return np.inf
        return 2 * candidate.objective + self.penalty * candidate.n_parameters

    def graded(self, candidate: Candidate) -> Any:
        """Its fit to the last digit, with errors. The candidate takes that fit's numbers."""
        refitter = self.refitter
        fitter = refitter.fitter(refitter.model(candidate.settings))
        least = self.quadratic.least(refitter.places(candidate.settings)) if self.quadratic else None
        start = refitter.overrides(fitter.layout, candidate.values, least) if candidate.values else None
        fit = self.fit(fitter.model.replace(starts=1) if start else fitter.model, start)
        candidate.grade = fit.grade if fit.converged else "failed"
        self.journal.observations = fit.n_observations or 1
        candidate.concerns = _concerns(fit.model, fit.params | fit.derived, fit.se, fit.data)
        if np.isfinite(fit.objective):
            candidate.record(fitter.layout, fit.objective, fit.n_parameters, fit.params | fit.derived)
            if fit.grade != "unusable" or not refitter.effects:
                refitter.keep_effects(fitter.layout, fit.params)
        return fit

    def run(self) -> Any:
        """The fit at the path's end."""
        journal = self.journal
        if not journal.path:
            journal.candidates.append(Candidate(0, None, "the start", {}, outcome="accepted"))
            journal.path.append(0)
        fit = self._settled() or self.graded(journal.current)
        while not journal.finished and time.monotonic() < self.deadline and np.isfinite(fit.objective):
            quadratic = self.quadratic = self.refitter.expand(journal.current)
            for careful in (False, True):
                self._until_a_move_is_kept(quadratic, fit, careful)
                if settled := fit if len(journal.path) == journal.graded else self._settled():
                    fit = settled
                    break
            self.note()
        return fit

    def _is_acceptable(self, candidate: Candidate) -> bool:
        """An unusable start may lead through other unusable fits, but no usable one does."""
        last = self.journal.candidates[self.journal.path[max(self.journal.graded - 1, 0)]]
        return _FAULTS.get(candidate.grade or "", 0) <= _FAULTS.get(last.grade or "", 0)

    def _settled(self) -> Any:
        """The fit at the path's end. It is None, and the path is cut back, if that is not acceptable."""
        journal, last = self.journal, self.journal.current
        fit = self.graded(last)
        if self._is_acceptable(last):
            journal.graded = len(journal.path)
            self.note()
            return fit
        for number in journal.path[journal.graded :]:
            journal.candidates[number].outcome = "taken back"
        if last.parent == journal.path[journal.graded - 1]:
            journal.rejected[last.move] = last.parent
        last.outcome = str(last.grade)
        del journal.path[journal.graded :]
        return None

    def _until_a_move_is_kept(self, quadratic: Quadratic, fit: Any, careful: bool) -> None:
        """Or until none is left. Moves that failed from an earlier parent get one second chance."""
        journal, tables = self.journal, (fit.estimates(), fit.fitted())
        for compiles in (False, True):
            if self._round(quadratic, tables, compiles, careful):
                return
            if not journal.second_pass:
                journal.second_pass = True
                journal.rejected = {k: n for k, n in journal.rejected.items() if n == journal.path[-1]}
                if self._round(quadratic, tables, compiles, careful):
                    return
        journal.finished = time.monotonic() < self.deadline

    def _moves(self, tables: tuple[Any, Any], compiles: bool) -> dict[str, Move]:
        refitter = self.refitter
        return {
            move.text: move
            for move in refitter.model(self.journal.current.settings).moves(refitter.data, *tables)
            if move.compiles == compiles
            and move.text not in self.journal.rejected
            and not is_frozen(move.entry, refitter.frozen)
        }

    def _needed(self, move: Move) -> float:
        return -(_LEAST_GAIN if move.added < 0 else max(self.margin, _LEAST_GAIN))

    def _predicted(self, moves: list[Move], quadratic: Quadratic) -> list[float]:
        """The change in the criterion that each would make."""
        settings = self.journal.current.settings

        def least(changes: dict[str, Any]) -> float:
            return quadratic.least(self.refitter.places(settings | changes)).change

        now = least({})
        gains = [2 * (now - least(move.settings)) if move.gain is None else move.gain for move in moves]
        return [
            self.penalty * move.added - np.nan_to_num(gain) for move, gain in zip(moves, gains, strict=True)
        ]

    def _round(self, quadratic: Quadratic, tables: tuple[Any, Any], compiles: bool, careful: bool) -> bool:
        """Whether any move was kept. One move makes the tests of its entry's others stale, so they wait."""
        journal, moved, untested = self.journal, set[str](), False
        moves = self._moves(tables, compiles)
        tests = dict(zip(moves, self._predicted(list(moves.values()), quadratic), strict=True))
        journal.tested += sum(move.gain is None for move in moves.values())
        for rank, text in enumerate(sorted(tests, key=lambda text: tests[text] - self._needed(moves[text]))):
            move = moves.get(text)
            if untested and move and move.gain is None:
                break  # a move that no derivative tests may have changed the whole Hessian
            if move is None or move.entry in moved or time.monotonic() > self.deadline:
                continue
            runner_up = rank < _FEWEST_TRIED and not (moved or compiles or journal.second_pass)
            if not runner_up and tests[text] > self._needed(move) + _BENEFIT_OF_THE_DOUBT:
                continue
            (predicted,) = self._predicted([move], quadratic) if moved else (tests[text],)
            if not runner_up and predicted > self._needed(move) + _BENEFIT_OF_THE_DOUBT:
                continue
            if self._try(move, predicted, quadratic, careful):
                moved.add(move.entry)
                moves, untested = self._moves(tables, compiles), untested or move.gain is not None
                if move.gain is None:
                    quadratic = self.refitter.expand(journal.current, quadratic)
            self.note()
        return bool(moved)

    def _try(self, move: Move, predicted: float, quadratic: Quadratic, careful: bool) -> bool:
        journal, refitter, parent = self.journal, self.refitter, self.journal.current
        child = Candidate(len(journal.candidates), parent.number, move.text, parent.settings | move.settings)
        child.predicted = predicted if move.gain is None else None
        try:
            fitter, found = refitter.refit(parent, move, quadratic)
        except InputError:
            found = None
        if found and found.converged:
            estimates = found.params | found.derived
            child.record(fitter.layout, found.objective, found.n_parameters, estimates)
            child.outcome = "not better"
            if self.criterion(child) - self.criterion(parent) < self._needed(move):
                child.outcome = self._judged(child, fitter.model, estimates, careful)
            if child.outcome == "accepted":
                refitter.keep_effects(fitter.layout, found.params)
        journal.candidates.append(child)
        if child.outcome == "accepted":
            journal.path.append(child.number)
        else:
            journal.rejected[move.text] = parent.number
        return child.outcome == "accepted"

    def _judged(self, child: Candidate, model: Any, estimates: Any, careful: bool) -> str:
        """A likelihood can gain much from a degenerate fit, such as one that follows a survey exactly."""
        unknown = {name: np.nan * np.asarray(values) for name, values in estimates.items()}
        child.concerns = _concerns(model, estimates, unknown, self.refitter.data)
        if child.concerns > self.journal.current.concerns:
            return "degenerate"
        if careful:
            self.graded(child)
        return "accepted" if self._is_acceptable(child) else str(child.grade)
