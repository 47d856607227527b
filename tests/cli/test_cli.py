"""The commands, and what they store."""

import json
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal
from rich.progress import Progress
from stocks import stock

import jaxassess as ja
from jaxassess.cli.terminal import Bar
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.formats.output import as_json, write_files
from jaxassess.formats.stored.data import decode_data, encode_data

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture
def folder(tmp_path):
    write_files(tmp_path / "in", as_lowestoft(stock(), "Test"))
    return tmp_path / "in"


def test_help_does_not_load_jax():
    code = (
        "import sys; from jaxassess.cli.main import app; "
        "app(['fit', '--help'], standalone_mode=False); sys.exit('jax' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, "--replicates" in done.stdout) == (0, True)


def test_the_demo_leaves_a_figure_and_a_template_that_it_will_not_overwrite(cli, tmp_path):
    ran = cli("demo", "--out", tmp_path)
    assert ran.status == 0
    assert all(words in ran.out for words in ("truth", "bias %", "coverage %", "1,000 converged"))
    assert imread(tmp_path / "fit.png").std() > 0.05
    saved = ja.load(tmp_path)
    assert 92 < saved.bootstrap.summary.query("name == 'ssb'")["coverage_pct"].iloc[-1] < 98
    assert ja.fit(tmp_path / "input/run.toml").objective == saved.objective

    (tmp_path / "input/cn.dat").write_text("mine")
    assert cli("demo", "--out", tmp_path).status == 2
    assert (tmp_path / "input/cn.dat").read_text() == "mine"


def test_a_saved_fit_reopens_whole(cli, folder, tmp_path):
    settings = ["--set", "parameters.survivors.age_2.upper=inf", "--set", "surveys.autumn.weight=2"]
    ran = cli("fit", folder, *settings, "--replicates", 50, "--seed", 4, "--out", tmp_path / "out", "--json")
    saved = ja.load(tmp_path / "out")
    again = ja.fit(saved.model, saved.data).with_bootstrap(saved.bootstrap.replicates, saved.bootstrap.seed)
    assert ran.json["bootstrap"]["status_counts"] == saved.bootstrap.status_counts == {"converged": 50}
    pd.testing.assert_frame_equal(saved.estimates(), again.estimates())
    pd.testing.assert_frame_equal(saved.bootstrap.summary, again.bootstrap.summary)
    assert_array_equal(saved.covariance, again.covariance)
    assert_array_equal(ja.simulate(saved, 2).surveys[0].index, ja.simulate(again, 2).surveys[0].index)
    assert_allclose(
        pd.read_csv(tmp_path / "out/estimates.csv")["estimate"], again.estimates()["estimate"], rtol=1e-14
    )
    fitted = pd.read_csv(tmp_path / "out/fitted.csv")
    weight = np.where(fitted["fleet"] == "autumn", 2, 1)
    assert_allclose(weight @ np.log(fitted["observed"] / fitted["predicted"]) ** 2, again.derived["rss"])


def test_every_kind_of_survey_is_stored_whole():
    years, values = range(2000, 2012), np.arange(1.0, 13)
    surveys = [
        ja.Survey(
            "open", np.outer(values, [1, 2]), years=years, ages=[3, "4+"], weights=np.outer(values, [3, 4])
        ),
        ja.Survey("pooled", values, years=years, ages=range(2, 5), timing="mean", weights=values),
        ja.Survey("eggs", values, years=years, units="ssb"),
    ]
    data = stock().replace(surveys=surveys)
    assert eqx.tree_equal(decode_data(json.loads(as_json(encode_data(data))), data.origin), data)


def test_other_results_are_not_overwritten_unasked(cli, folder, tmp_path):
    out = tmp_path / "out"
    assert [cli("fit", folder, "--out", out).status for _ in range(2)] == [0, 0]
    before = (out / "fit.json").read_bytes()
    other = ["fit", folder, "--set", "natural_mortality=0.3", "--out", out]
    assert (cli(*other).status, (out / "fit.json").read_bytes()) == (2, before)
    assert cli(*other, "--overwrite").status == 0
    assert ja.load(out).data.natural_mortality[0, 0] == 0.3
    assert cli("fit", folder, "--out", out / "fit.json").status == 2


def test_a_fit_that_fails_exits_with_1_and_is_saved_as_failed(cli, folder, tmp_path):
    ran = cli(
        "fit", folder, "--set", "max_iterations=1", "--replicates", 10, "--out", tmp_path / "out", "--json"
    )
    assert (ran.status, ran.json["status"], ja.load(tmp_path / "out").converged) == (
        1,
        "iteration_limit",
        False,
    )
    assert all(row["se"] is None for row in ran.json["estimates"])
    assert "bootstrap is skipped" in ran.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "erors=gamma"], "Did you mean 'errors'"),
        (["--set", "errors"], "KEY=VALUE"),
        (["--set", "fleets=[spring]"], "in quotes"),
        (["--model", "sam"], "unknown model 'sam'"),
        (["--seed", "-1"], "seed"),
    ],
)
def test_bad_arguments_exit_with_2(cli, folder, arguments, message):
    ran = cli("fit", folder, *arguments)
    assert (ran.status, message in ran.err) == (2, True)


def test_names_from_files_stay_text(cli, folder, tmp_path):
    name = r"=1+1 [bold] $\x$"
    (folder / "survey.dat").write_text((folder / "survey.dat").read_text().replace("spring", name))
    assert name in cli("inspect", folder).out
    assert cli("fit", folder, "--model", "spa", "--out", tmp_path / "out").status == 0
    assert pd.read_csv(tmp_path / "out/fitted.csv")["fleet"][0] == "'" + name
    assert ja.load(tmp_path / "out").data.surveys[0].name == name


def test_version_1_records_still_open():
    fit, study = ja.load(STORED / "fit-1.json"), ja.load(STORED / "study-1.json")
    assert_allclose(ja.fit(fit.model, fit.data).derived["ssb"], fit.derived["ssb"], rtol=1e-7)
    assert (fit.bootstrap.replicates, len(fit.m_sensitivity)) == (20, 18)
    assert (study.study, study.fits, list(study.figures())[0]) == ("lapointe", 2, "historical-recruitment")


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 99}, "newer"), ({"solution": {}}, "damaged"), ({"format": 1}, "not a whole")],
)
def test_a_record_that_cannot_be_read_says_why(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(json.dumps(json.loads((STORED / "fit-1.json").read_text()) | change))
    with pytest.raises(ja.InputError, match=message):
        ja.load(tmp_path)


def test_version_2_records_and_a_studys_fits_still_open():
    fit, study = ja.load(STORED / "fit-2.json"), ja.load(STORED / "study-2")
    assert (type(fit.data), fit.starts["tried"], list(fit.components)) == (
        ja.LengthData,
        8,
        ["catch", "effort"],
    )
    assert_allclose(fit.params["l_inf"], 83.52, atol=0.005)
    mean = study.summary.query("measure == 'bias_pct'")["value"]
    assert_allclose(mean, 100 * (study.table().groupby("sd")["estimate:z"].mean() / 0.6 - 1))


def test_two_threads_that_report_together_give_no_absurd_rate():
    now = [0.0]
    display = Progress(get_time=lambda: now[0], disable=True)
    bar, rates = Bar(display, 1000), []
    for now[0] in (10.0, 10.0001, 12.0, 20.0):
        bar(250)
        rates.append(display.tasks[0].fields["rate"])
    assert rates == ["", "", "250 a second,", "50 a second,"]
