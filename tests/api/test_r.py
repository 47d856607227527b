"""The package from R: its whole numbers, its matrices and its data frames."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jaxassess as ja
from jaxassess.engine.whole import whole_numbers

SCRIPT = """
ja <- source(file.path(reticulate::import("jaxassess")$`__path__`[[1]], "bridge.R"))$value
m <- matrix(c(1:5, NA), 2, dimnames = list(year = 2001:2002, age = c(1, 2, "3+")))
long <- data.frame(age = rep(1:3, each = 2), year = c(2001, 2002), unit = "unique", data = c(m))
quant <- array(t(m), c(3, 2, 1, 1, 1, 1), list(age = 1:3, year = 2001:2002, "unique", "all", "unique", 1))
for (catch in list(m, t(m), as.data.frame(m), data.frame(year = 2002:2001, m[2:1, ]), long, quant)) {
  data <- ja$AgeData(catch, c(`3` = 0.3, `1` = 0.1, `2` = 0.2))
  stopifnot(all.equal(data$catch, unname(m)), data$natural_mortality[2, ] == c(0.1, 0.2, 0.3))
}
across <- read.csv(text = "age,2001,2002\\n1,1,2\\n2,3,4\\n3,5,NA", row.names = 1)
down <- read.csv(text = "year,1,2,3\\n2001,1,3,5\\n2002,2,4,NA", row.names = 1)
for (catch in list(across, down)) {
  data <- ja$AgeData(catch, 0.2)
  stopifnot(data$ages == 1:3, data$years == 2001:2002, all.equal(data$catch, unname(m)))
}
rownames(across) <- NULL
stopifnot(grepl("no labels", tryCatch(ja$AgeData(across, 0.2), error = conditionMessage)))
stopifnot(grepl("year 2001, age 1: -1.5", tryCatch(ja$AgeData(-m - 0.5, 0.2), error = conditionMessage)))
frame <- data.frame(name = c("a", NA), year = c(1L, NA), kept = c(TRUE, FALSE))
stopifnot(all.equal(ja$Section("a", "A", "info", "", list(rows = frame))[["rows"]][-1], frame[-1]))
cat(ja$SPA(years = c(2001, 2002))$years)
"""


def test_matrices_and_data_frames_keep_their_labels_and_missing_values(tmp_path):
    probe = ["Rscript", "-e", "library(reticulate)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("R with reticulate is not installed")
    (tmp_path / "script.R").write_text(SCRIPT)
    paths = {"RETICULATE_PYTHON": sys.executable, "PYTHONPATH": str(Path(ja.__file__).parents[1])}
    ran = subprocess.run(
        ["Rscript", "script.R"], cwd=tmp_path, env=os.environ | paths, capture_output=True, text=True
    )
    assert ran.stdout == "2001 2002", ran.stderr


def test_a_whole_float_is_taken_for_a_count_and_nothing_else_is_changed():
    counted = whole_numbers("count", "seed")(lambda share, count, *, seed=0: (share, count, seed))
    assert repr(counted(1.0, 5.0, seed=2.0)) == "(1.0, 5, 2)"
    assert repr(counted(1.0, 5.5, seed=True)) == "(1.0, 5.5, True)"
    model = ja.SPA(years=[2001.0, 2010.0], starts=2.0, surveys={"a": {"ages": [1.0, 3.0], "weight": 2.0}})
    assert repr(model) == repr(
        ja.SPA(years=[2001, 2010], starts=2, surveys={"a": {"ages": [1, 3], "weight": 2.0}})
    )
    with pytest.raises(ja.InputError, match="starts cannot be 2.5"):
        ja.SPA(starts=2.5)


def test_every_public_count_takes_a_whole_float():
    """The parts of an assessment pass theirs on as settings, which the test above covers."""
    functions = [getattr(ja, name) for name in dir(ja)] + [ja.Fit.with_bootstrap]
    counting = [
        function
        for function in filter(inspect.isfunction, functions)
        if function.__module__ != "jaxassess.api.assess_parts"
        and {"seed", "replicates", "lanes"} & set(inspect.signature(function).parameters)
    ]
    assert len(counting) > 6
    assert [function.__name__ for function in counting if not hasattr(function, "__wrapped__")] == []
