"""What choosing costs: the coverage of intervals after a search, and under the true configuration."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxassess.api.fit import fit_quietly
from jaxassess.diagnostics.bootstrap import FittedModel, WithNewStates
from jaxassess.diagnostics.search.walk import Journal, Walk
from jaxassess.diagnostics.tables import headline_names, spoken
from jaxassess.engine.batch.replicates import draw, row_of, seed_key
from jaxassess.engine.protocol import has
from jaxassess.engine.types import Data
from jaxassess.formats.stored.record import Record
from jaxassess.models.capabilities import HasStates
from jaxassess.results.fit import Fit

_WAYS = ("searched", "true")


def _against_truth(fit: Fit, truth: Mapping[str, Any]) -> Record | None:
    if not fit.converged:
        return None
    table, found = fit.estimates(), {"n_parameters": fit.n_parameters}
    for name, values in truth.items():
        rows = table[table["name"] == name]
        known = np.isfinite(values) & rows["se"].notna().to_numpy()
        inside = ((rows["lower"] <= values) & (values <= rows["upper"])).to_numpy()[known]
        found[name] = {"last": inside[-1], "all": inside.mean()} if known.any() else None  # type: ignore[assignment]
    return found


def coverage(
    walk: Walk,
    best: Fit,
    walk_on: Callable[[Data, Journal, Callable[[], None]], Walk],
    done: list[Record],
    replicates: int,
    seed: int,
    before_each: Callable[[int], None],
) -> tuple[pd.DataFrame, str]:
    """The best fit is the truth, and each search starts where this one did. `done` is added to."""
    names, chosen = headline_names(best.derived), walk.journal.current
    kind: Any = WithNewStates if has(best.model, HasStates) else FittedModel
    truth = {name: best.derived[name] for name in names}
    source = kind(best.model.specialised(best.data), best.params, best.data, truth)
    if any(one["truth"] != chosen.number for one in done):  # the search has gone on since
        done.clear()
    for number in range(len(done), replicates):
        before_each(number + 1)
        data, truth = row_of(draw(source, seed_key(seed), range(number, number + 1), optimise=False), 0)
        again = walk_on(data, Journal(), lambda: None)
        true = fit_quietly(
            again.refitter.model(chosen.settings).for_search(data, again.refitter.frozen), data
        )
        fits = (_against_truth(fit, truth) for fit in (again.run(), true))
        done.append({"truth": chosen.number, **dict(zip(_WAYS, fits, strict=True))})
    both = [one for one in done[:replicates] if all(one[way] and all(one[way].values()) for way in _WAYS)]
    table = pd.DataFrame([_row(name, way, [one[way] for one in both]) for name in names for way in _WAYS])
    if not both:
        return table, f"None of the {replicates} replicates converged both ways, so coverage is not known."
    searched, true = table["last_year_pct"][:2]
    return table, (
        f"In {len(both)} of {replicates} replicates both fits converged. The 95% interval of the last "
        f"{spoken(names[0])} held the truth in {searched:.0f}% after a search, and in {true:.0f}% under the "
        "true configuration."
    )


def _row(name: str, way: str, fits: list[Record]) -> dict[str, Any]:
    row: dict[str, Any] = {"name": name, "configuration": way, "n": len(fits)}
    for column, part in (("last_year", "last"), ("all_years", "all")):
        shares = 100 * pd.Series([fit[name][part] for fit in fits], dtype=float)
        row |= {f"{column}_pct": shares.mean(), f"{column}_mcse": shares.sem()}
    return row | {"n_parameters": pd.Series([fit["n_parameters"] for fit in fits], dtype=float).mean()}
