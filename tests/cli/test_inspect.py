"""The commands inspect and init, and results written for other programs."""

import io
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stocks import stock
from writers import FORMATS, Form, lowestoft, random_stock, wide, write, write_stock

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.formats.exports import exports
from jaxassess.formats.lowestoft.tables import read_table

STOCK = random_stock(ages=6)._replace(weight=np.tile([0.002, 0.05, 0.3, 1, 2, 4], (5, 1)))


def scaled(where, factor=1000):
    weight = STOCK.weight.copy()
    weight[where] *= factor
    return wide(STOCK._replace(weight=weight))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (scaled(np.s_[3]), "wstock.csv: weights in 1993 .* mixed units"),
        (scaled(np.s_[3], 1e-3), "weights in 1993 .* mixed units"),
        (scaled(np.s_[2, 0]), "weights in 1992 at age 1 .* mixed units"),
        (scaled(np.s_[:, 4:]), "at age 5 .* mixed units"),
        (wide(STOCK) | {"wcatch.csv": scaled(np.s_[:])["wstock.csv"]}, "0.001 times catch_weight"),
        (
            wide(STOCK._replace(catch=STOCK.catch * [[1], [1], [1], [1], [1e5]])),
            "in 1994. Check for mixed units",
        ),
        (wide(STOCK._replace(catch=STOCK.catch[[0, 1, 1, 3, 4]])), "1992 repeats .* a repeated year"),
        (wide(STOCK._replace(years=[1990, 1991, 1991, 1993, 1994])), "line 4: year 1991 appears twice"),
        (
            wide(STOCK._replace(maturity=100 * STOCK.maturity)),
            "maturity.csv, line 2, year 1990, age 1: .* above 1",
        ),
        (wide(STOCK) | {"survey.csv": [["year", 1], [90, 2.5], [91, 3.5]]}, r"\(90-91\) has no overlap"),
        (wide(STOCK) | {"survey.csv": [["year", 9], [1990, 2.5], [1991, 3.5]]}, r"\(age 9\) has no overlap"),
    ],
)
def test_inspect_points_out_a_likely_mistake(cli, tmp_path, files, message):
    assert re.search(message, cli("inspect", write(tmp_path, files, ",")).err)


def test_inspect_shows_what_was_read_and_assumed_and_has_no_warning_for_sound_files(cli, tmp_path):
    sound = STOCK._replace(index=STOCK.index**0.1)
    assert cli("inspect", write(tmp_path / "a", lowestoft(sound), " "), "--json").json["warnings"] == []
    form = Form(";", lambda value: repr(value).replace(".", ","), above=("A title",))
    ran = cli("inspect", write(tmp_path / "b", wide(STOCK), ";", form))
    for words in (
        "years 1990-1994, ages 1-6",
        "'wstock' holds the stock weight",
        "',' marks decimals",
        "header is line 2",
    ):
        assert words in ran.out
    assert "mid-year" in ran.err


@pytest.mark.parametrize("kind", FORMATS)
def test_init_keeps_the_inputs_settings_and_its_comments_show_the_defaults(cli, tmp_path, kind):
    path, file = write_stock(tmp_path / "the stöck (1)", kind, STOCK), tmp_path / "runs/run.toml"
    assert cli("init", path, "--out", file).status == 0
    given, again = read_run(path), read_run(file)
    assert_array_equal(again.data.catch, STOCK.catch)
    assert again.model_name == (given.model_name if kind != "flr" else "vpa")  # which needs no survey
    assert {key: again.settings[key] for key in given.settings} == given.settings
    given = again
    text = file.read_text(encoding="utf-8")
    file.write_text(re.sub(r"(?m)^# (?!.*example)(?=[a-z_]+ = )", "", text), encoding="utf-8")
    full = read_run(file)
    assert full.settings["years"] == [1990, 1994]
    assert len(full.settings) > 8
    if hasattr(given.model(), "frame"):
        assert full.model().frame(full.data) == given.model().frame(given.data)
        changed = {
            key for key, value in given.model().settings().items() if value != full.model().settings()[key]
        }
        assert all(given.model().settings()[key] is None for key in changed)


def test_init_overwrites_nothing_unless_told_and_drafts_what_it_cannot_read(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("year,length,n\n2000,20,5\n2000,22,6\n")
    assert "lower edges or midpoints" in cli("init", "a.csv").err
    (file := tmp_path / "run.toml").write_text(edited := file.read_text() + "# edited")
    assert read_run(file).data.edges == (20, 22, 24)
    assert (cli("init", "a.csv").status, file.read_text()) == (2, edited)
    assert (
        cli("init", write_stock(tmp_path / "b", "wide", STOCK), "--overwrite", "--model", "vpa").status == 0
    )
    assert tomllib.loads(file.read_text())["model"] == "vpa"


def length_folder(folder):
    samples = [[year, *(STOCK.catch[at] % 90 + 1).round().tolist()] for at, year in enumerate(STOCK.years)]
    series = [[year, 50.0 + at, 3.0 - 0.2 * at] for at, year in enumerate(STOCK.years)]
    files = {
        "lengths.csv": [["year", *range(30, 60, 5)], *samples],
        "series.csv": [["year", "landings_t", "cpue"], *series],
    }
    return write(folder, files | {"notes.csv": [["id", "size"], [1, 2], [2, 3]]}, ",")


@pytest.mark.parametrize("given", [("",), ("lengths.csv", "--model", "integrated")])
def test_init_completes_length_tables_with_stand_ins_that_warn_until_they_are_settled(cli, tmp_path, given):
    file = tmp_path / "run.toml"
    ran = cli("init", length_folder(tmp_path / "in") / given[0], *given[1:], "--out", file)
    assert (ran.status, "draft" in ran.err) == (0, False)
    run = read_run(file)
    run.model().check(run.data)
    assert (run.model_name, run.data.edges[::6], run.data.catch) == ("integrated", (30, 60), None)
    assert_array_equal(run.data.landings, [50, 51, 52, 53, 54])
    assert run.model().random_recruitment and run.model().composition_errors == "dirichlet-multinomial"

    def guessed(run):
        return {re.search(r": (\S+) = ", note)[1] for note in run.data.origin.notes if "a guess" in note}

    assert {"labels", "length_weight", "natural_mortality"} <= guessed(run)
    assert guessed(run) - guessed(run.changed(None, {"natural_mortality": 0.3})) == {"natural_mortality"}
    file.write_text(file.read_text().replace("STAND-IN", ""))
    assert not guessed(read_run(file))


def test_samples_without_landings_do_not_pass_silently_for_the_whole_catch(tmp_path):
    files = {"length_samples.csv": [["year", "20-22", "22-24"], [2001, 3, 4], [2002, 5, 6]]}
    files["effort.csv"] = [["year", "hours"], [2001, 1.5], [2002, 2.5]]
    data = read_run(write(tmp_path, files, ",")).data
    assert_array_equal(data.effort.value, [1.5, 2.5])
    assert any("read as the whole catch" in note for note in data.origin.notes)


def test_yearly_landings_and_an_index_are_drafted_for_the_integrated_model(cli, tmp_path):
    files = {"catch.csv": [["year", "catch_t"], [2001, 30], [2002, 50]]}
    files["cpue.csv"] = [["year", "observed", "cv"], [2001, 1.5, 0.2], [2002, 1.25, 0.2]]
    cli("init", write(tmp_path, files, ","), "--out", tmp_path / "run.toml")
    run = read_run(tmp_path / "run.toml")
    assert run.model_name == "integrated"
    assert_array_equal([run.data.landings, run.data.cpue.value], [[30, 50], [1.5, 1.25]])


def test_init_adds_up_the_strata_of_a_long_table_and_says_so(cli, tmp_path):
    rows = [[y, sex, n, n + 1, 4, 0.5] for y in STOCK.years for sex in "MF" for n in (20, 22, 26)]
    header = ["year", "sex", "length_lower", "length_mid", "number", "mean_weight"]
    ran = cli("init", write(tmp_path, {"catch.csv": [header, *rows]}, ","), "--out", tmp_path / "run.toml")
    assert 'pool = ["sex"]' in ran.err
    assert_array_equal(read_run(tmp_path / "run.toml").data.catch, [[8, 8, 0, 8]] * 5)


@pytest.mark.parametrize(
    ("text", "nearest"),
    [
        ('data = "."\nmodle = "spa"', "model"),
        ('data = "."\n[setings]', "settings"),
        ('data = "."\nsettings.fbar_age = [2, 3]', "fbar_ages"),
        ('data = "."\nsettings.natural_mortalty = 0.2', "natural_mortality"),
        ('data = "."\nsettings.surveys.survey.timng = 0.2', "timing"),
        ('data = "."\nparameters.survivors.uper = 5', "upper"),
        ('data.catch = "catage.csv"\ndata.maturty = 1', "maturity"),
        ('data.catch.fle = "catage.csv"', "file"),
        (
            'data.catch = "catage.csv"\n[[data.surveys]]\nname = "a"\nindex = "survey.csv"\ntimng = 0',
            "timing",
        ),
    ],
)
def test_a_misspelt_key_gets_the_nearest_right_one(cli, tmp_path, text, nearest):
    (write_stock(tmp_path, "wide", STOCK) / "run.toml").write_text(text)
    assert f"Did you mean '{nearest}'?" in cli("inspect", tmp_path / "run.toml").err


def test_exports_read_back(tmp_path):
    numbers, f = np.random.default_rng(0).lognormal(size=(2, 4, 3))
    rows = [
        {"name": name, "year": 2000 + year, "age": age, "estimate": value}
        for name, table in (("numbers", numbers), ("fishing_mortality", f[:-1]))
        for (year, age), value in np.ndenumerate(table)
    ]
    files = exports(pd.DataFrame([*rows, {"name": "ssb", "year": 2000, "estimate": 1.0}]))
    for name, values, years in (
        ("numbers.dat", numbers, "2000 2003"),
        ("fishing_mortality.dat", f[:-1], "2000 2002"),
    ):
        assert files[name].split("\n")[2:5] == [years, "0 2", "1"]
        assert_array_equal(np.loadtxt(io.StringIO(files[name]), skiprows=5), values)
        (tmp_path / name).write_text(files[name])
        assert_array_equal(read_table(tmp_path / name).values, values)
    frame = pd.read_csv(io.StringIO(files["flr.csv"]))
    assert list(frame) == ["slot", "age", "year", "unit", "season", "area", "iter", "data", "units"]
    slots = frame.pivot(index=["slot", "year"], columns="age", values="data")
    assert_allclose(slots.loc["stock.n"], numbers, rtol=1e-12)
    assert_allclose(slots.loc["harvest"], np.vstack([f[:-1], [np.nan] * 3]), rtol=1e-12)
    assert (
        exports(pd.DataFrame({"name": ["numbers"], "year": [2000], "length": [20], "estimate": [1.0]})) == {}
    )


def test_the_flstock_gives_the_fits_ssb_by_flrs_formula(tmp_path):
    data = stock().replace(landed_fraction=0.8, catch_weight=1.5)
    fit = ja.fit(ja.VPA(terminal_f=0.4, plus_age=6, years=(2002, 2011), spawning_time=0.3), data)
    fit.save(tmp_path)
    frame = pd.read_csv(tmp_path / "flr.csv", dtype={"age": str}).query("year <= 2011")
    slot = {
        name: own.pivot(index="year", columns="age", values="data").to_numpy()
        for name, own in frame.groupby("slot")
    }
    assert (len(slot), frame["data"].isna().sum()) == (17, 0)
    z = slot["harvest"] * slot["harvest.spwn"] + slot["m"] * slot["m.spwn"]
    assert_allclose(
        (slot["stock.n"] * np.exp(-z) * slot["stock.wt"] * slot["mat"]).sum(1), fit.derived["ssb"]
    )
    assert_allclose(slot["landings"][:, 0], 0.8 * 1.5 * np.asarray(data.catch)[2:].sum(1))
    assert_allclose(slot["landings.n"] + slot["discards.n"], slot["catch.n"])
