"""Rules from the sources of FLR, SAM, ASAP and NOAA's writer of ADAPT files, and InterCatch's fields."""

import re
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from writers import adapt, asap, lowestoft, random_stock, sd_record, vpa2box, wide, write

import jaxassess as ja
from jaxassess.api.read import read_run

STOCK = random_stock(3)
CODES = dict(zip(("cn", "cw", "sw", "nm", "mo", "pf", "pm"), range(2, 9), strict=True))


def read(folder, files, separator=" "):
    """The data, and all their warnings as one text."""
    data = read_run(write(folder, files, separator)).data
    return data, "\n".join(data.origin.notes)


def table(values, code=2, first=1990):
    values = np.asarray(values, dtype=float)
    return [
        ["Title"],
        [1, code],
        [first, first + len(values) - 1],
        [1, values.shape[1]],
        [1],
        *values.tolist(),
    ]


def coded():
    files = lowestoft(STOCK)
    for name, code in CODES.items():
        files[f"{name}.dat"][1] = [1, code]
    return files


def usual():
    files = coded()
    del files["index.txt"]
    files["survey.dat"] = files.pop("tun.dat")
    return files


@settings(max_examples=12)
@given(st.permutations(list(CODES)), st.sampled_from(["codes", "names", "both"]))
def test_an_index_file_in_any_order_is_read_by_its_codes_or_its_names(tmp_path_factory, order, telling):
    files = lowestoft(STOCK) if telling == "names" else coded()
    names = {name: f"{name}.dat" if telling != "codes" else f"x{code}.dat" for name, code in CODES.items()}
    files |= {names[name]: files.pop(f"{name}.dat") for name in CODES}
    files["index.txt"][3:10] = [[names[name]] for name in order]
    data, notes = read(tmp_path_factory.mktemp("stock"), files)
    assert_array_equal(
        [data.catch, data.natural_mortality, data.maturity], [STOCK.catch, STOCK.m, STOCK.maturity]
    )
    assert ("its place in the list" in notes) == (order != list(CODES))


def test_wrong_codes_are_outvoted_by_order_and_names_and_are_pointed_out(tmp_path):
    for number, files in enumerate((coded(), usual())):
        files["nm.dat"][1], files["mo.dat"][1] = [1, 6], [1, 5]
        data, notes = read(tmp_path / str(number), files)
        assert_array_equal(data.natural_mortality, STOCK.m)
        assert re.search("nm.dat.* natural mortality, .*content code says maturity", notes)


def test_discards_in_an_index_file_are_added_where_the_total_is_absent_or_empty(tmp_path):
    files = coded() | {"dn.dat": table(STOCK.catch / 2, 22), "dw.dat": table(STOCK.weight / 4, 23)}
    files |= {"all.dat": table(STOCK.catch * np.nan, 25), "fold.dat": table(STOCK.m, 9)}
    files["index.txt"][10] = ["fold.dat"]
    files["index.txt"] += [["dn.dat"], ["dw.dat"], ["all.dat"]]
    data, notes = read(tmp_path, files)
    assert_allclose(data.catch, 1.5 * STOCK.catch)
    assert_allclose(data.catch_weight, 0.75 * STOCK.weight)
    assert_allclose(data.landed_fraction, 2 / 3)
    assert "discards of dn.dat are added" in notes
    assert "line 11: fold.dat (F at the oldest age) is not read" in notes


@pytest.mark.parametrize("name", ["COD_{}.dat", "hadiv{}.DAT", "{}_2024.txt"])
def test_the_usual_names_may_carry_the_stocks(tmp_path, name):
    data, notes = read(tmp_path, {name.format(file[:-4]): rows for file, rows in usual().items()})
    assert_array_equal(
        [data.catch, data.natural_mortality, data.surveys[0].index], [STOCK.catch, STOCK.m, STOCK.index]
    )
    assert not re.search("not read|names no", notes)


def test_two_stocks_in_one_folder_are_refused(tmp_path):
    with pytest.raises(ja.InputError, match="cod_cn.dat, had_cn.dat could each"):
        read(
            tmp_path, {f"{stock}_{file}": rows for stock in ("cod", "had") for file, rows in usual().items()}
        )


@pytest.mark.parametrize("first", ["", "_00001"])
def test_sams_fleets_are_added_with_their_weights_and_discards(tmp_path, first):
    files, later = usual(), np.s_[2:]
    files |= {f"{name}{first}.dat": files.pop(f"{name}.dat") for name in ("cn", "cw")}
    second = {"cn": 3 * STOCK.catch, "cw": 5 * STOCK.weight, "lf": 0 * STOCK.m + 0.5}
    files |= {f"{name}_00002.dat": table(values[later], first=1992) for name, values in second.items()}
    data, notes = read(tmp_path, files | {"cn_sum.dat": table(STOCK.catch)})
    assert_allclose(data.catch, STOCK.catch * [[1], [1], [4], [4], [4]])
    assert_allclose(data.catch_weight, STOCK.weight * [[1], [1], [4], [4], [4]])
    assert_allclose(np.asarray(data.landed_fraction)[:, 0], [1, 1, 0.625, 0.625, 0.625])
    assert_allclose(np.asarray(data.discards_weight)[later], 5 * STOCK.weight[later])
    for words in ("2 fleets are added", "covers only 1992-1994", "cn_sum.dat are not read"):
        assert words in notes


def test_the_second_line_which_sam_skips_may_be_anything(tmp_path):
    files = usual()
    files["cn.dat"][1], files["nm.dat"][1], files["survey.dat"][1] = ["no codes"], [1], ["one fleet"]
    files["cn.dat"] += [["#' @weight"], ["#' c(1, 2)"]]
    data, notes = read(tmp_path, files)
    assert_array_equal(
        [data.catch, data.natural_mortality, data.surveys[0].index], [STOCK.catch, STOCK.m, STOCK.index]
    )
    assert data.surveys[0].name == "Fjörd survey"
    assert "attribute 'weight'" in notes


def test_every_other_input_in_a_folder_is_named(tmp_path):
    runs = {"asap.dat": asap(STOCK)["run.dat"], "vpa.dat": adapt(STOCK)["run.dat"]}
    inputs = {
        "Lowestoft": coded(),
        "ADAPT": {"vpa.dat": runs["vpa.dat"]},
        "ASAP": {"asap.dat": runs["asap.dat"]},
    }
    inputs["table"] = {"catage.csv": wide(STOCK)["catage.csv"]}
    for one, other in permutations(inputs, 2):
        if list(inputs).index(one) < list(inputs).index(other):
            notes = read(tmp_path / (one + other), inputs[one] | inputs[other])[1]
            assert f"its {one} input is read, and not {next(iter(inputs[other]))} ({other})" in notes


def test_a_spreadsheets_error_at_the_start_of_a_row_is_no_comment(tmp_path):
    files = usual()
    files["nm.dat"] += [files["nm.dat"][-1]]  # a spare row, which would take the lost one's place
    files["nm.dat"][6] = ["#DIV/0!", *files["nm.dat"][6][1:]]
    with pytest.raises(ja.InputError, match="nm.dat, line 7"):
        read(tmp_path / "a", files)
    with pytest.raises(ja.InputError, match="line 3: '#REF!'"):
        read(tmp_path / "b", {"t.csv": [["l1", "dl", "dt"], [50, 3, 1], ["#REF!", 2, 1], [60, 1, 1]]}, ",")


def test_a_column_of_mixed_units_is_pointed_out(tmp_path):
    rows = [
        [year, age, 5.5, "thousands" if year < 2001 else "millions"]
        for year in (2000, 2001)
        for age in (1, 2)
    ]
    assert (
        "'unit' has thousands, millions"
        in read(tmp_path, {"c.csv": [["year", "age", "n", "unit"], *rows]}, ",")[1]
    )


def with_total(numbers, scale=1.0):
    return np.column_stack([numbers, scale * (numbers * STOCK.weight).sum(1)])


@given(st.sampled_from([1e-3, 0.02, 10, 1e3]), st.booleans())
def test_an_asap_fleet_in_any_units_takes_its_scale_from_its_total_weight(tmp_path_factory, units, one_year):
    written = np.where((np.arange(5) == 2) | (not one_year), units, 1.0)
    fleets = [with_total(STOCK.catch), with_total(STOCK.catch * written[:, None], 1 / written)]
    data, notes = read(tmp_path_factory.mktemp("asap"), asap(STOCK, fleets))
    assert_allclose(data.catch, 2 * STOCK.catch)
    assert f"fleet 2: the ages of {'1992' if one_year else '1990-1994'} are" in notes


def test_asap_ignores_the_ages_of_a_row_whose_total_is_zero(tmp_path):
    discards = with_total(STOCK.catch, np.array([0, 0, 1, 1, 1]))
    data, notes = read(tmp_path, asap(STOCK, discards=[discards]))
    assert_allclose(data.catch, STOCK.catch * [[1], [1], [2], [2], [2]])
    assert "1990-1991 has ages but a total weight of 0" in notes


@pytest.mark.parametrize(("total", "last"), [(500.0, 1994), (-999.0, 1993)])
def test_a_last_asap_year_without_ages_is_kept_if_it_has_a_total(tmp_path, total, last):
    catch = np.vstack([with_total(STOCK.catch)[:-1], [-999] * 4 + [total]])
    run = read_run(write(tmp_path, asap(STOCK, [catch]), " "))
    assert run.data.years[-1] == last and run.model().frame(run.data).years[-1] == 1993
    assert run.changed("catch-at-age", {}).model().years is None
    assert len(ja.fit(ja.VPA(terminal_f=0.5), run.data).derived["fbar"]) == 4


def test_an_asap_index_in_month_0_is_of_1_january_and_another_odd_month_is_named(tmp_path):
    data, notes = read(tmp_path, asap(STOCK, index={"month": 0}))
    assert (data.surveys[0].timing, "month 0, which is read as 1 January" in notes) == ((0, 0), True)
    with pytest.raises(ja.InputError, match=r"line \d+: index 1 is in month 14"):
        read(tmp_path, asap(STOCK, index={"month": 14}))


def test_an_asap_index_is_dated_by_its_own_years(tmp_path):
    rows = asap(STOCK)["run.dat"]
    rows[-8:-3] = [rows[-4], *rows[-7:-4], [0, -999, *rows[-8][2:]]]
    index = read(tmp_path, {"run.dat": rows})[0].surveys[0].index
    assert_allclose(index, np.vstack([[np.nan] * 4, STOCK.index[1:]]), rtol=1e-3)


def test_the_files_that_adapt_writes_for_its_peels(tmp_path):
    factors = np.arange(1.0, 41).reshape(10, 4)
    rows = adapt(STOCK)["run.dat"] + [["SURVEY FACTORS"], *factors.tolist(), ["RETRO"], [1992]]
    rows[2][7] = 500
    for span, kept in (("1991-1999", [1991, 1994]), ("1990-1989", [1990, 1994])):
        run = read_run(write(tmp_path, {"run.dat": [*rows, ["YEAR_RANGE"], [span]]}, " "))
        assert_array_equal(np.asarray(run.data.surveys[0].weights)[:5], factors[:5] ** 2)
        assert run.settings["recruitment_years"] == kept
    assert re.search("(?s)--replicates 500.*--peels 2", "\n".join(run.data.origin.notes))


def test_an_adapt_index_in_weight_is_of_biomass(tmp_path):
    rows = adapt(STOCK)["run.dat"]
    rows[rows.index(["NUMBER"] * 4)] = ["Number", "Number", "Number", "Weight"]
    surveys = read(tmp_path, {"run.dat": rows})[0].surveys
    assert [(survey.units, survey.ages) for survey in surveys] == [
        ("numbers", range(1, 4)),
        ("biomass", range(4, 5)),
    ]


def test_what_vpa2box_would_use_is_named_and_a_second_zone_hides_m(tmp_path):
    rows = vpa2box(STOCK)["run.d1"]
    rows[2][3], rows[13][1], rows[18][3] = 9, 2, 0.7
    control = {"run.c1": [["'A run'"], ["'run.d1'"], ["'run.p1'"]], "run.p1": [["$", 24, 0, 0.7, 5, 0, 4]]}
    data, notes = read(tmp_path, control | {"run.d1": rows + rows[3:]})
    assert np.isnan(np.asarray(data.natural_mortality)).all()
    for words in ("expanded to age 9", "CVs by year and errors of code 2", "of two zones", "F ratios"):
        assert words in notes


def records(year, lengths, plus=-9, **fields):
    rows = [sd_record(year, length, 10.0, **fields) for length in lengths]
    return [[*row[:16], plus, *row[17:]] for row in rows]


def test_intercatch_pools_every_year_at_the_lowest_plus_group(tmp_path):
    rows = (
        records(2001, range(98, 104))
        + records(2002, range(98, 101), 100)
        + records(2003, range(98, 103), 102)
    )
    data, notes = read(tmp_path, {"ic.csv": rows}, ",")
    assert data.edges[:3] == (98, 99, 100)
    assert_array_equal(data.catch, [[10, 10, 40], [10, 10, 10], [10, 10, 30]])
    assert "pooled from 100 up" in notes


def test_intercatch_warns_of_records_that_may_count_fish_twice(tmp_path):
    rows = records(2001, [20, 21]) + records(2001, [20, 21], category="C") + records(2001, [20, 21], season=1)
    notes = read(tmp_path, {"ic.csv": rows}, ",")[1]
    assert "category L beside C" in notes
    assert "season_type QUARTER beside YEAR" in notes
