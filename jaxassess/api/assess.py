"""`run_assessment`."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxassess.api import advice, earlier
from jaxassess.api.fit import fit_quietly, model_and_data, warn_if_unusable
from jaxassess.api.read import merged, warn
from jaxassess.diagnostics.catalogue import ADVICE, options_of
from jaxassess.diagnostics.options import AssessOptions
from jaxassess.diagnostics.panel import Panel
from jaxassess.diagnostics.section import Section
from jaxassess.engine.protocol import with_solver
from jaxassess.engine.settings import setting_names
from jaxassess.engine.types import Data
from jaxassess.errors import Location, listed
from jaxassess.formats.output import plain
from jaxassess.formats.stored.folder import reserved
from jaxassess.models.base import Model
from jaxassess.results.assessment import Assessment, claim_for_assessment
from jaxassess.results.fit import Fit

Progress = Callable[[str, int], object]


def checked_options(given: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """As plain values, with every default filled in."""
    options = options_of({**model.usual_counts(), **given})
    earlier.earlier_series(options.earlier)  # so that a wrong folder wastes no fit
    whole = {name: getattr(options, name) for name in setting_names(AssessOptions)}
    return plain(whole | {"advice": advice.check_advice(options.advice or {})})


def _of_fit(fit: Fit) -> Section:
    lists = {"The data do not determine": fit.undetermined, "On a bound:": fit.on_bound}
    found = [f"{words} {listed(names)}." for words, names in lists.items() if names]
    if not fit.converged:
        message = f"The fit did not converge ({fit.status}), so do not use its numbers."
    elif fit.n_parameters:
        message = f"The fit converged, with no gradient above {max(fit.max_gradient, 1e-8):.0e}."
    else:
        message = "The model estimates nothing: its numbers follow from the data and its settings."
    verdict: Any = "attention" if found or not fit.converged else "pass" if fit.n_parameters else "info"
    return Section("fit", "Convergence", verdict, " ".join([message, *found]))


def assess_fit(
    fit: Fit, options: dict[str, Any], source: str | None, progress: Progress | None, began: float
) -> Assessment:
    if fit.converged:  # so that options of the advice that cannot be met are refused before the refits
        advice.validate_advice_options(fit, options["advice"], options["skip"])
    panel = Panel(fit.model, fit.data, fit._solution, fit.fitted, options_of(options), progress)
    sections = {"fit": _of_fit(fit), **panel.sections()}
    if fit.converged:
        asked = options["advice"], options["seed"], options["skip"]
        given = advice.advise(fit, panel.draws(), *asked, retrospective=sections["retrospective"])
    else:
        given = [
            Section(*part, "skipped", "Skipped, as the fit did not converge.") for part in ADVICE.items()
        ]
    sections |= {section.name: section for section in given}
    if fit.converged and options["earlier"]:
        sections[earlier.NAME] = earlier.earlier_runs(fit, earlier.earlier_series(options["earlier"]))
    return Assessment(fit, sections, options, source, time.perf_counter() - began)


def run_assessment(
    model: Fit | Model | Location,
    data: Data = None,
    *,
    out: Location | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Assessment:
    """Assess a fit, a model and data, or a file with its own settings. docs/guides/assess.md has `options`.

    `progress` is told the part in hand and the number of refits so far.

    It returns an `Assessment`. With `out`, that is saved in the folder with its report, and other results
    there are kept unless `overwrite` is true.
    """
    began, fit = time.perf_counter(), model if isinstance(model, Fit) else None
    model, data, run = model_and_data(model, data)
    source, options = (str(run.path), merged(run.assess, options)) if run else (None, options)
    model = with_solver(model, None)
    options = checked_options(options, model)
    with reserved(out):
        if out is not None:
            claim_for_assessment(Path(out), model, data, options, overwrite)
        if fit is None:
            fit = fit_quietly(model, data)
            warn(fit.warnings)
        assessment = assess_fit(fit, options, source, progress, began)
        warn_if_unusable(assessment, fit.converged)
        if out is not None:
            assessment.save(out, overwrite=overwrite)
    return assessment
