"""One result to a folder, one run at a time, and no file of the user's touched."""

import json
import os
from pathlib import Path

import pytest

import jaxassess as ja
from jaxassess.formats.stored.folder import claim, locked, reserved, save_result

STORED = Path(__file__).parents[1] / "stored"


def save(folder, kind, files, overwrite=False):
    with locked(folder):
        claim(folder, kind, files, lambda _: False, overwrite)
        save_result(folder, kind, {}, files, overwrite)


def listing(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


@pytest.mark.parametrize("command", ["fit", "assess", "sample", "strategy"])
def test_a_folder_in_use_is_refused_before_any_work(cli, tmp_path, command):
    with locked(tmp_path / "new/out"):
        ran = cli(command, STORED / "run-1/spa", "--out", tmp_path / "new/out", "--overwrite")
    assert ran.status == 2 and "in use" in ran.err
    assert not listing(tmp_path)


def test_overwrite_leaves_nothing_of_an_older_result_and_all_of_the_users(tmp_path):
    with reserved(tmp_path):
        save(tmp_path, "assessment", {"report.html": "old", "tables/a.csv": "1", "model.cfg": "$minAge\n1"})
    for name in ("summary.csv", "model.cfg", "posterior.nc", "manifest.json", "fits/0000-0-8.parquet"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("changed")
    with pytest.raises(ja.InputError, match="other results"):
        save(tmp_path, "fit", {"estimates.csv": "new"})
    with pytest.raises(ja.InputError, match="summary.csv, which is not as jaxassess wrote it"):
        save(tmp_path, "fit", {"summary.csv": "new"}, overwrite=True)
    save(tmp_path, "fit", {"estimates.csv": "new"}, overwrite=True)
    assert listing(tmp_path) == {"fit.json", "estimates.csv", "summary.csv", "model.cfg"}


def test_a_record_can_name_no_file_outside_its_folder(tmp_path):
    save(out := tmp_path / "out", "fit", {})
    (tmp_path / "mine.txt").write_text("kept")
    record = json.loads((out / "fit.json").read_text())
    record["files"] = {"../mine.txt": None, str(tmp_path / "mine.txt"): None}
    (out / "fit.json").write_text(json.dumps(record))
    save(out, "assessment", {}, overwrite=True)
    assert listing(tmp_path) == {"mine.txt", "out", "out/assessment.json"}


def test_of_the_records_that_an_earlier_version_left_the_newest_opens_and_all_are_replaced(tmp_path):
    for kind in ("fit", "strategy"):
        (tmp_path / f"{kind}.json").write_bytes((STORED / f"{kind}-1.json").read_bytes())
    (tmp_path / "paths.png").write_text("old")
    for older, time, result in (("fit", 2, ja.StrategyResult), ("strategy", 1, ja.Fit)):
        os.utime(tmp_path / f"{older}.json", (time, time))
        assert isinstance(ja.load(tmp_path), result)
    save(tmp_path, "assessment", {}, overwrite=True)
    assert listing(tmp_path) == {"assessment.json"}
