"""The files of ASAP 3, VPA-2BOX, TAF and InterCatch: published ones, and their particular faults."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from writers import asap, lowestoft, random_stock, sd_record, vpa2box, write

import jaxassess as ja
from jaxassess.api.read import read_run

STOCK = random_stock()


def test_every_published_set_gives_its_check_sums(cli, shared, expected):
    sums = expected["reference_runs"] | expected["other_inputs"] | expected["lowestoft"]
    folders = [folder for folder in shared.iterdir() if folder.is_dir()]
    assert {folder.name for folder in folders} == set(sums)
    for folder in folders:
        found, own = cli("inspect", folder, "--json").json, sums[folder.name]
        assert (found["years"], found["ages"]) == (own["years"], own["ages"])
        assert_allclose(found["catch_total"], own["catch_sum"], rtol=1e-7)
        notes = [note for note in found["warnings"] if re.search("mixed units|repeated|overlap", note)]
        assert all(re.search("'ESP BB 1'|'Youngherring", note) for note in notes)  # these recruits do jump so


def test_bluefin_biology_gives_the_spawning_biomass_that_vpa2box_printed(shared, expected):
    run, printed = (
        read_run(shared / "bluefin-east-vpa2box/bfte2010.c1"),
        expected["reference_runs"]["bluefin-east-vpa2box"],
    )
    last = {name: np.asarray(table)[-1] for name, table in vars(run.data).items() if np.ndim(table) == 2}
    z = (
        last["f_before_spawning"] * printed["f_last_year"]
        + last["m_before_spawning"] * last["natural_mortality"]
    )
    ssb = (printed["n_last_year"] * np.exp(-z) * last["maturity"]) @ last["stock_weight"] / 1000
    assert_allclose(ssb, printed["ssb_last_year"], rtol=5e-4)  # F is printed to three decimals
    used = [survey for survey in run.data.surveys if survey.name in run.settings["fleets"]]
    assert sum(int((np.asarray(survey.index) > 0).sum()) for survey in used) == printed["n_data"]


def test_yellowtail_is_checked_against_its_total_catch_column(shared, expected):
    run = read_run(shared / "yellowtail-snema-asap3")
    totals = np.loadtxt(shared / "yellowtail-snema-asap3/SNEMAYT_ASAP.dat", skiprows=395, max_rows=44)[:, -1]
    assert totals.sum() == expected["other_inputs"]["yellowtail-snema-asap3"]["total_catch_column_sum"]
    ratio = (np.asarray(run.data.catch) * np.asarray(run.data.catch_weight)).sum(1) / totals
    far = np.array(run.data.years)[(ratio < 0.8) | (ratio > 1.25)]
    assert far.tolist() == [1989, 1990]
    assert "from the total weight in 1989-1990" in run.data.origin.notes[0]
    assert run.settings == {"fbar_ages": [4, 5], "fleets": ["NEC_SPR", "NEC_FAL"]}
    assert_allclose(np.asarray(run.data.surveys[1].index)[0, :2], [912.74, 5523.3], rtol=1e-4)
    assert run.data.surveys[1].timing == (0.25, 0.25)


def test_a_series_of_ssb_in_its_own_layout(shared, tmp_path):
    folder = (shared / "herring-irishsea-2023").as_posix()
    (tmp_path / "run.toml").write_text(
        f"""data.catch = "{folder}/canum.txt"
        [[data.surveys]]
        name = "larvae"
        index = {{ file = "{folder}/ssb_o.txt", value = "NINEL" }}
        timing = 0.75
        """
    )
    (survey,) = ja.read(tmp_path / "run.toml").surveys
    assert (survey.years, np.asarray(survey.index)[0, 0]) == (range(1993, 2017), 38.3)


def with_total(numbers, total=None):
    return np.column_stack([numbers, (numbers * STOCK.weight).sum(1) if total is None else total])


def test_asap_sums_fleets_and_discards_and_raises_proportions(tmp_path):
    shares = with_total(STOCK.catch / STOCK.catch.sum(1, keepdims=True), with_total(STOCK.catch)[:, -1])
    files = asap(STOCK, [with_total(2 * STOCK.catch), shares], [with_total(STOCK.catch), 0 * shares])
    with pytest.warns(ja.AssessmentWarning, match="proportions|leaves out"):
        data = ja.read(write(tmp_path, files, " "))
    assert_allclose(data.catch, 4 * STOCK.catch)
    assert_allclose(data.landed_fraction, 0.75)


def test_an_asap_year_with_a_weight_but_no_ages_is_missing_and_not_zero(tmp_path):
    rows = with_total(STOCK.catch)
    rows[2, :-1] = 0
    data = ja.read(write(tmp_path, asap(STOCK, [rows]), " "))
    assert_array_equal(np.isnan(np.asarray(data.catch)).all(1), [0, 0, 1, 0, 0])


def test_asap_indices_in_biomass_by_age_or_pooled(tmp_path):
    index = {"units": 1, "month": -1, "total": (STOCK.index * STOCK.weight).sum(1), "ages": STOCK.index / 7}
    (survey,) = ja.read(write(tmp_path, asap(STOCK, index=index), " ")).surveys
    assert (survey.name, survey.units, survey.timing, survey.plus_group) == (
        "Fjörd survey",
        "numbers",
        "mean",
        True,
    )
    assert_allclose(survey.index, STOCK.index)
    (survey,) = ja.read(write(tmp_path, asap(STOCK, index=index | {"by_age": 0}), " ")).surveys
    assert (survey.pooled, survey.units) == (True, "biomass")
    assert_allclose(np.asarray(survey.index)[:, 0], index["total"])


def test_every_lost_line_of_asap_data_is_noticed(tmp_path):
    rows = asap(STOCK)["run.dat"]
    for lost in (i for i, row in enumerate(rows[:-3]) if not isinstance(row[0], str)):
        with pytest.raises(ja.InputError):
            ja.read(write(tmp_path, {"run.dat": rows[:lost] + rows[lost + 1 :]}, " "))


def test_vpa2box_takes_m_from_its_parameter_file_unless_it_is_estimated(tmp_path):
    def files(method):
        mortality = [[0, 0.4, 1, method, 0.1], ["$", 3, 0, "0.2D+00", 1, 0, 0.1]]
        parameters = [["$", 3, 0, 0.7, 5, 1, 4], ["$", 5, 0, 1, 5, 0, 4], *mortality]
        return vpa2box(STOCK) | {"run.c1": [["'A run'"], ["'RUN.D1'"], ["'run.p1'"]], "run.p1": parameters}

    assert_array_equal(ja.read(write(tmp_path, files(0), " ")).natural_mortality, [[0.4, 0.2, 0.2, 0.2]] * 5)
    assert np.isnan(np.asarray(ja.read(write(tmp_path, files(1), " ")).natural_mortality)).all()


def test_vpa2box_refuses_a_repeated_year_and_warns_of_a_second_zone(tmp_path):
    rows = vpa2box(STOCK)["run.d1"]
    with pytest.raises(ja.InputError, match="line 9: year 1990 appears twice"):
        ja.read(write(tmp_path, {"run.d1": rows[:8] + rows[7:]}, " "))
    assert "first zone" in ja.read(write(tmp_path, {"run.d1": rows + rows[3:]}, " ")).origin.notes[0]


def test_lowestoft_rows_may_wrap_and_a_repeated_one_is_pointed_out(tmp_path):
    files = lowestoft(STOCK)
    head, rows = files["cn.dat"][:5], files["cn.dat"][5:]
    wrapped = [*head[:3], [1, "4+"], [1], *(part for row in rows for part in (row[:3], row[3:]))]
    assert_array_equal(ja.read(write(tmp_path, files | {"cn.dat": wrapped}, " ")).catch, STOCK.catch)
    notes = ja.read(write(tmp_path, files | {"cn.dat": head + rows[:2] + rows[1:]}, " ")).origin.notes
    assert "rows past the 5" in notes[0]
    assert "1992 repeats the row before" in notes[1]


def test_a_fleets_name_may_look_like_a_comment(tmp_path):
    files = lowestoft(STOCK)
    fleet = files["tun.dat"][3:]
    files["tun.dat"] = [["A title"], [102], ["#One"], *fleet, ["Two"], ["# revised"], *fleet]
    assert [survey.name for survey in ja.read(write(tmp_path, files, " ")).surveys] == ["One", "Two"]


def intercatch(folder, source, keys=""):
    (folder / "run.toml").write_text(f'[data.catch]\nfile = "{source.as_posix()}"\n{keys}')
    return ja.read(folder / "run.toml")


@pytest.mark.parametrize(("sex", "codes"), [("male", '["M", "N"]'), ("female", '"F"')])
def test_the_nephrops_records_equal_the_published_length_frequencies(shared_lengths, tmp_path, sex, codes):
    folder = shared_lengths / "nephrops-fu2829/original"
    data = intercatch(tmp_path, folder, f"where = {{ sex = {codes} }}")
    table = pd.read_csv(folder / f"nep_LFD_{sex}s.csv", index_col=0)
    assert data.edges[:-1] == tuple(table.index - 0.5)
    assert_allclose(data.catch, table.T, rtol=1e-6)
    notes = " ".join(data.origin.notes)
    assert re.search(r"60 records of 2003, 2011 \(.*?line 73\) are labelled cm", notes)
    assert re.search(r"7 records of [^(]*\(.*?\) have sex N", notes)
    assert "(discards) has lengths only in 2004-2005, 2013" in notes


def test_intercatch_converts_true_centimetres_regroups_and_unites_its_counts(tmp_path):
    fine = [sd_record(2000, mm, 1.0, 1e-8 * mm**3, season=1) for mm in range(200, 300, 5)]
    coarse = [sd_record(2000, cm, 500, 1e-5 * cm**3, unit="cm", count="n", season=2) for cm in range(20, 30)]
    path = write(tmp_path, {"a.csv": fine + coarse}, ",")
    assert ja.read(path).edges == tuple(range(200, 310, 10))
    assert_allclose(ja.read(path).catch, [[2.5] * 10])
    assert_allclose(intercatch(tmp_path, path, 'quarter = "season"').catch, [[2] * 10, [0.5] * 10])


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (sd_record(2000, 21, 5.0), "line 3: this stratum, sex and length appear twice"),
        (sd_record(2000, 22, 5.0, species="COD"), "species NEP, COD"),
        (sd_record(2000, 22, -5.0), "line 3: '-5.0' in number is negative"),
        (sd_record(2000, 22, 5.0, unit="in"), "line 3: 'IN' in length_unit"),
        (sd_record(2000, 22, "1,500"), "line 3: this SD record has 34 fields"),
        (sd_record(2000, 22, 5.0)[:20], "line 3: this SD record has 20 fields"),
    ],
)
def test_bad_intercatch_records_are_refused(tmp_path, record, message):
    with pytest.raises(ja.InputError, match=message):
        ja.read(write(tmp_path, {"a.dat": [sd_record(2000, 20, 1.0), sd_record(2000, 21, 2.0), record]}, ","))


@pytest.mark.parametrize(("section", "total"), [("FLR", 120), ("VPA-2BOX", 1084), ("InterCatch", 30.4)])
def test_the_examples_in_the_manual_read(tmp_path, section, total):
    page = (Path(__file__).parents[2] / "docs/reference/files.md").read_text(encoding="utf-8")
    (tmp_path / "example.dat").write_text(page.split(f"\n## {section}\n")[1].split("```\n")[1])
    assert_allclose(np.asarray(ja.read(tmp_path / "example.dat").catch).sum(), total)
