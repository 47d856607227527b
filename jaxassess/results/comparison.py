"""Runs side by side, and how that is stored."""

from pathlib import Path

from jaxassess.diagnostics.section import Section
from jaxassess.errors import Location
from jaxassess.formats.stored.folder import claim, locked, save_result
from jaxassess.results.store import csv_files, section_record


class Comparison(Section):
    """What `compare` gives."""

    def save(self, folder: Location, *, overwrite: bool = False) -> None:
        """Write report.html, each table, and the record that `ja.load` reopens."""
        from jaxassess.report.workshop.comparison import comparison_report

        record = section_record(self)
        files = csv_files(self.tables) | {"report.html": comparison_report(self)}
        with locked(Path(folder)):
            claim(Path(folder), "comparison", files, lambda old: old["tables"] == record["tables"], overwrite)
            save_result(Path(folder), "comparison", record, files, overwrite)
