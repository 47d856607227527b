"""`load`: reopen what was saved."""

import os
from pathlib import Path

from jaxassess.api.study.definition import define
from jaxassess.diagnostics.section import Section
from jaxassess.errors import InputError, Location
from jaxassess.formats.stored.folder import records_in
from jaxassess.formats.stored.record import read_record
from jaxassess.results.assessment import Assessment, load_assessment
from jaxassess.results.comparison import Comparison
from jaxassess.results.fit import Fit
from jaxassess.results.fit_store import load_fit
from jaxassess.results.search import SearchResult, load_search
from jaxassess.results.store import load_section
from jaxassess.results.stored_model import GivenModel
from jaxassess.results.strategy import StrategyResult, load_strategy
from jaxassess.results.study import StudyResult, load_study


def load(
    path: Location, *, model: GivenModel = None
) -> Fit | StudyResult | Assessment | StrategyResult | SearchResult | Section:
    """The result saved in a folder, as it was. Nothing is fitted again.

    A result of your own model opens with all its tables. To refit or simulate from it, give its class as
    `model`, or the model itself if a setting is more than numbers and text. No code is run from the file.
    """
    file = Path(path)
    if file.is_dir():
        records = [file / f"{kind}.json" for kind in records_in(file) if kind != "manifest"]
        if not records and (file / "manifest.json").exists():
            raise InputError(f"{file}: this study was cut short. Run the same command again to finish it.")
        if not records:
            raise InputError(f"{file}: there is no record here, such as fit.json. Give a folder from --out.")
        # An earlier version could leave several. Of two that are as new, an assessment holds its fit.
        file = max(records, key=lambda record: (os.lstat(record).st_mtime_ns, record.stem != "fit"))
    kind, record = read_record(file)
    if kind == "search" and "fit" not in record:
        raise InputError(f"{file}: this search was cut short. Run the same command again to finish it.")
    try:
        if kind == "search":
            return load_search(record, model)
        if kind == "comparison":
            return load_section(Comparison, record)
        if kind == "assessment":
            return load_assessment(record, model)
        if kind == "strategy":
            return load_strategy(record, file.parent)
        if kind == "fit":
            return load_fit(Fit, record, model)
        exhibits = define(record["study"], record["settings"], {}).exhibits if record["version"] == 1 else ()
        return load_study(record, file.parent, exhibits)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        if model is not None and isinstance(error, InputError):
            raise InputError(f"{file}: {error}") from None
        raise InputError(
            f"{file}: the record is damaged ({error}). Restore it from a copy, or run again."
        ) from None
