"""`load`: reopen what was saved."""

from pathlib import Path

from jaxassess.api.fit import Fit
from jaxassess.api.fit_store import load_fit
from jaxassess.api.read import Location
from jaxassess.api.study import StudyResult, load_study
from jaxassess.errors import InputError
from jaxassess.formats.record import read_record


def load(path: Location) -> Fit | StudyResult:
    """The fit or study saved in a folder, as it was. Nothing is fitted again."""
    file = Path(path)
    if file.is_dir():
        records = [found for kind in ("fit", "study") if (found := file / f"{kind}.json").exists()]
        if not records and (file / "manifest.json").exists():
            raise InputError(f"{file}: this study was cut short. Run the same command again to finish it.")
        if len(records) != 1:
            raise InputError(
                f"{file}: expected one fit.json or study.json here, not {len(records)}. Give the "
                "record's own path."
            )
        (file,) = records
    kind, record = read_record(file)
    try:
        return load_fit(record) if kind == "fit" else load_study(record, file.parent)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"{file}: the record is damaged ({error}). Restore it from a copy, or run again."
        ) from None
