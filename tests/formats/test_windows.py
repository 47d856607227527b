"""What Windows does to output, simulated: files that Excel holds open, and code pages."""

import io
import os
import sys
import warnings
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from writers import lowestoft, random_stock, write

import jaxassess as ja
from jaxassess.formats.output import write_files
from jaxassess.report import fonts
from jaxassess.report.style import as_png

OLD = {"a.csv": "old a", "tables/b.csv": "old b", "gone.csv": "old", "record.json": "old record"}
NEW = {"added.csv": "new", "a.csv": "new a", "tables/b.csv": "new b", "record.json": "new record"}


def contents(folder):
    return {
        file.relative_to(folder).as_posix(): file.read_text() for file in folder.rglob("*") if file.is_file()
    }


@pytest.mark.parametrize("locked", OLD)
def test_a_file_that_is_open_in_excel_leaves_the_folder_as_it_was(tmp_path, monkeypatch, locked):
    def refusing(function):
        def call(*paths, **options):
            if tmp_path / locked in map(Path, paths):
                raise PermissionError(13, "The file is being used by another process", str(paths[0]))
            return function(*paths, **options)

        return call

    write_files(tmp_path, OLD)
    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        with pytest.raises(ja.InputError, match=f"{locked}: cannot be written.* Excel.* close it"):
            write_files(tmp_path, NEW, outdated=OLD)
    assert contents(tmp_path) == OLD
    write_files(tmp_path, NEW, outdated=OLD)
    assert contents(tmp_path) == NEW


@pytest.mark.parametrize(
    ("page", "shown"), [("cp1252", "\\u6625 Košice Linf sigma"), ("cp932", "春 Kosice L∞ σ")]
)
def test_output_survives_a_code_page(cli, tmp_path, monkeypatch, page, shown):
    files = lowestoft(random_stock())
    files["tun.dat"][2] = ["春 Košice L∞ σ"]
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), page, write_through=True))
    assert cli("inspect", write(tmp_path, files, " ")).status == 0
    assert shown in out.buffer.getvalue().decode(page)


def test_letters_that_no_font_has_give_one_note():
    fonts._note_once.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            (figure := Figure(figsize=(1, 1))).suptitle("春の調査 \U00012000")
            as_png(figure)
    assert [one.category for one in caught] == [ja.AssessmentWarning]
