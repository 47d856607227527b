"""The summary of stored fits. It reads a few columns at a time, so its memory is that of an exact median."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.engine.solution import STATUS_NAMES
from jaxassess.montecarlo.measures import NEED_ERRORS, Sample, measure, percentage
from jaxassess.montecarlo.parts import KINDS, ON_BOUND, Element, elements_of
from jaxassess.montecarlo.store import Store
from jaxassess.montecarlo.study import Study
from jaxassess.montecarlo.trials import Group

MISSING = "missing_intervals"
_VALUES_AT_ONCE = 4_000_000
Row = tuple[str, str, float, float, int]  # quantity, measure, value, mcse, n
Place = tuple[int, int]  # of the estimator and of the scenario, in their group


class Summary:
    """Of a group's first `goal` replicates."""

    def __init__(self, study: Study, group: Group, store: Store, number: int, goal: int) -> None:
        self.study, self.group, self.goal = study, group, goal
        self.shape = len(group.estimators), len(group.scenarios), goal
        self.read = lambda names: {
            name: values.reshape(self.shape)
            for name, values in store.columns(number, goal, names, group.fits).items()
        }
        self.schema = store.schema(number)
        checks = [*study.screens, *study.tallies]
        self.status, *flags = self.read(["status", *(f"flag:{name}" for name in checks)]).values()
        self.freedom, self.on_bound = self.read(["degrees_of_freedom", ON_BOUND]).values()
        self.flags = {"failed": self.status != 0, **dict(zip(checks, flags, strict=True))}
        aside = np.any([self.flags[name] for name in ("failed", *study.screens)], axis=0)
        self.aside = np.broadcast_to(aside.any(0), self.shape) if study.paired else aside

    def rows(self) -> Iterator[dict[str, Any]]:
        found = {place: list(self._counts(place)) for place in np.ndindex(*self.shape[:2])}
        for place, measured in self.measured(self.study.quantities, self.study.measures):
            found[place].append(measured)
        for i, scenario in enumerate(self.group.scenarios):
            for j, estimator in enumerate(self.group.estimators):
                for values in found[j, i]:
                    row = {**scenario, "estimator": estimator}
                    row |= dict(zip(("quantity", "measure", "value", "mcse", "n"), values, strict=True))
                    yield row | {"published": self.study.published(row)}

    def _counts(self, place: Any) -> Iterator[Row]:
        flags = {name: flags[place] for name, flags in (self.flags | {"set_aside": self.aside}).items()}
        flags.setdefault(ON_BOUND, self.on_bound[place])
        flags |= {
            STATUS_NAMES[code]: self.status[place] == code for code in np.unique(self.status[place]) if code
        }
        counts = {"converged_pct": percentage(~flags["failed"])}
        for name, flagged in flags.items():
            share = percentage(flagged)
            count = float(flagged.sum()), share[1] * self.goal / 100
            counts[name] = share if name.endswith("_pct") else count
        for name, measured in counts.items():
            if self.study.is_reported(self.group.scenarios[place[1]], "replicates", name):
                yield "replicates", name, *measured, self.goal

    def measured(self, quantities: Sequence[str], measures: Sequence[str]) -> Iterator[tuple[Place, Row]]:
        elements = [element for element in elements_of(self.schema) if {*element[:2]} & {*quantities}]
        at_once = max(1, _VALUES_AT_ONCE // (3 * self.goal * self.group.fits))
        stored = set(self.schema.names)
        for first in range(0, len(elements), at_once):
            some = elements[first : first + at_once]
            names = [f"{kind}:{element.name}" for element in some for kind in KINDS.values()]
            columns = self.read([name for name in names if name in stored])
            for element in some:
                values = {kind: columns.get(f"{kind}:{element.name}") for kind in KINDS.values()}
                yield from self._of_element(element, values, measures)

    def _of_element(
        self, element: Element, values: Any, measures: Sequence[str]
    ) -> Iterator[tuple[Place, Row]]:
        for i, scenario in enumerate(self.group.scenarios):
            reported = [name for name in measures if self.study.is_reported(scenario, element.quantity, name)]
            for j, estimator in enumerate(self.group.estimators.values() if reported else ()):
                use = ~self.aside[j, i] & ~np.isnan(values["truth"][j, i])
                estimate, se, truth = (values[kind][j, i, use] for kind in ("estimate", "se", "truth"))
                paired = list(values["estimate"][:, i, use] - truth) if self.study.paired else []
                sample = Sample(estimate, se, truth, element.positive, paired, self.freedom[j, i, use])
                # An estimate on a bound has no interval. Those are counted, and left out of the coverage.
                known = np.isfinite(se)
                freedom = self.freedom[j, i, use][known]
                with_errors = Sample(estimate[known], se[known], truth[known], element.positive, (), freedom)
                for name in reported:
                    own = with_errors if name in NEED_ERRORS else sample
                    yield (j, i), (element.name, name, *measure(name, own), len(own.truth))
                if set(reported) & set(NEED_ERRORS) and not known.all():
                    yield (j, i), (element.name, MISSING, float((~known).sum()), np.nan, len(truth))
                if estimator.limits is not None:
                    lower, upper = (values[kind][j, i, use] for kind in ("lower", "upper"))
                    held = ((lower <= truth) & (truth <= upper))[np.isfinite(lower + upper)]
                    coverage = percentage(held) if len(held) else (np.nan, np.nan)
                    yield (j, i), (element.name, "posterior_coverage_pct", *coverage, len(held))
                    if lacking := len(truth) - len(held):
                        yield (j, i), (element.name, f"posterior_{MISSING}", lacking, np.nan, len(truth))


def cautions(summary: pd.DataFrame) -> list[str]:
    """Sentences on the fits that ended on a bound, and on the intervals that coverage could not count."""
    found, bound = [], summary[(summary["measure"] == ON_BOUND) & (summary["quantity"] == "replicates")]
    if held := int(bound["value"].sum()):
        found.append(
            f"{held:,} of {bound['n'].sum():,} fits ended with a parameter on a bound. The measure "
            f"{ON_BOUND} counts them by scenario."
        )
    if len(lacking := summary[summary["measure"].str.endswith(MISSING)]):
        most = lacking.loc[lacking["value"].idxmax()]
        found.append(
            f"Up to {most['value']:,.0f} of {most['n']:,} intervals were missing, for {most['quantity']}. "
            f"Coverage is that of the others, and the measure {MISSING} counts them."
        )
    return found
