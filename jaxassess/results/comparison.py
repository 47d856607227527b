"""Runs side by side, and how that is stored."""

from pathlib import Path

from jaxassess.diagnostics.section import Section
from jaxassess.errors import Location
from jaxassess.formats.output import as_csv
from jaxassess.formats.stored.folder import claim, locked, save_result
from jaxassess.formats.stored.record import Record
from jaxassess.results.assessment_store import restored_table, stored_table

_ABOUT = ("name", "title", "verdict", "message", "status_counts")


class Comparison(Section):
    """What `compare` gives."""

    def save(self, folder: Location, *, overwrite: bool = False) -> None:
        """Write report.html, each table, and the record that `ja.load` reopens."""
        from jaxassess.report.workshop.comparison import comparison_report

        record = {key: getattr(self, key) for key in _ABOUT}
        record["tables"] = {name: stored_table(table) for name, table in self.tables.items()}
        files = {f"{name}.csv": as_csv(table) for name, table in self.tables.items() if len(table)}
        files["report.html"] = comparison_report(self)
        with locked(Path(folder)):
            claim(Path(folder), "comparison", files, lambda old: old["tables"] == record["tables"], overwrite)
            save_result(Path(folder), "comparison", record, files, overwrite)


def load_comparison(record: Record) -> Comparison:
    tables = {name: restored_table(columns) for name, columns in record["tables"].items()}
    return Comparison(**{key: record[key] for key in _ABOUT}, tables=tables)
