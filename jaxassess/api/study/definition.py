"""From a name, a TOML file or a `Study`, and the user's choices, to the study that is run."""

import importlib
import inspect
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxassess.errors import InputError, Location, check_known, unknown
from jaxassess.montecarlo.study import Estimator, Exhibit, Study, Until

STUDIES = ("cadigan-myers", "lapointe", "sullivan", "kim", "parrack")

_MOST_PRINTED = 3  # columns of scenarios that a table has room for


def define(
    given: Study | Location,
    settings: Mapping[str, Any],
    only: Mapping[str, Any],
    until: Until | None = None,
    posterior: int | None = None,
) -> Study:
    if isinstance(given, Study) or str(given).lower().endswith(".toml"):
        from jaxassess.api.study.file import read_study

        if settings:
            raise InputError("only a published study takes settings. Change your own where it is written.")
        study = given if isinstance(given, Study) else read_study(Path(given))
    else:
        study = _published(str(given), settings)
    study = _narrowed(study, only)
    if posterior is not None:
        from jaxassess.diagnostics.posterior.nuts import posterior_limits

        if isinstance(posterior, bool) or not isinstance(posterior, int) or posterior < 40:
            raise InputError(
                f"posterior cannot be {posterior!r}. Give the draws for each replicate, 40 or more."
            )
        sampled = {
            n: replace(Estimator.of(e), limits=posterior_limits(posterior))
            for n, e in study.estimators.items()
        }
        study = replace(study, estimators=sampled)
    return study if until is None else replace(study, until=until)


def _published(name: str, settings: Mapping[str, Any]) -> Study:
    if name not in STUDIES:
        raise unknown("study", name, [*STUDIES, "FILE.toml"])
    build = importlib.import_module(f"jaxassess.studies.{name.replace('-', '_')}.study").study
    known = inspect.signature(build).parameters
    check_known(f"setting of {name}:", settings, known)
    return build(**settings)


def _narrowed(study: Study, only: Mapping[str, Any]) -> Study:
    """The study with only these values (one, or a list) of its scenario columns or of `estimator`."""
    scenarios, estimators = list(study.scenarios), dict(study.estimators)
    for column, wanted in only.items():
        if column not in (columns := [*study.scenarios[0], "estimator"]):
            raise unknown("column", column, columns)
        known = list(
            study.estimators if column == "estimator" else dict.fromkeys(s[column] for s in study.scenarios)
        )
        kept = [
            _match(column, value, known)
            for value in (wanted if isinstance(wanted, list | tuple) else [wanted])
        ]
        if column == "estimator":
            estimators = {name: model for name, model in estimators.items() if name in kept}
        else:
            scenarios = [scenario for scenario in scenarios if scenario[column] in kept]
    scenarios = [s for s in scenarios if any(Estimator.of(e).runs_in(s) for e in estimators.values())]
    if not scenarios:
        raise InputError(f"no scenario has all of {dict(only)}. Choose fewer values.")
    return replace(study, scenarios=scenarios, estimators=estimators)


def _match(column: str, value: Any, known: Sequence[Any]) -> Any:
    for candidate in known:
        try:
            if str(candidate) == str(value) or float(candidate) == float(value):
                return candidate
        except (TypeError, ValueError):
            continue
    raise unknown(column, value, known)


def exhibits_of(study: Study) -> Sequence[Exhibit]:
    """Its own, or else its first measure. Then any coverage of posterior intervals."""
    sampled = any(Estimator.of(one).limits is not None for one in study.estimators.values())
    coverage = _by_quantity(study, "posterior_coverage_pct", 95.0) if sampled else []
    return [*(study.exhibits or _by_quantity(study, study.measures[0], 0.0)), *coverage]


def _telling(study: Study, columns: list[str]) -> list[str]:
    """Those that tell apart some scenarios which the columns before them do not."""
    kinds = [
        len({tuple(one[column] for column in columns[:n]) for one in study.scenarios})
        for n in range(len(columns) + 1)
    ]
    return [column for at, column in enumerate(columns) if kinds[at + 1] > kinds[at]]


def _by_quantity(study: Study, measure: str, reference: float) -> list[Exhibit]:
    """Along the first columns that vary."""
    varied = [column for column in study.scenarios[0] if len({s[column] for s in study.scenarios}) > 1]
    if len(varied) > _MOST_PRINTED:
        varied = _telling(study, varied)
    x, *panels = varied or ["estimator"]
    rows, columns, *lines = [*panels, None, None][: max(2, len(panels))]
    return [
        Exhibit(
            re.sub(r"[^\w.-]+", "-", f"{quantity}-{measure}"),
            f"{measure} of {quantity}",
            quantity,
            measure,
            x,
            rows,
            columns,
            reference=reference,
            lines=("estimator", *filter(None, lines)),
            printed=None if lines else 1,
        )
        for quantity in study.quantities
    ]
