"""Mistakes that a sum of fleets would hide, and inputs that would be passed over."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from writers import asap, random_stock, write

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.data.mistakes import gaps

N = np.array([[100.0, 50, 20], [110, 60, 10], [90, 40, 30]])
W = np.array([[1.0, 2, 3]] * 3)


def low(values, code):
    return [["Title"], [1, code], [2001, 2003], [1, 3], [1], *values.tolist()]


def wide(values, ages=(1, 2, 3)):
    return [["year", *ages], *([2001 + at, *row] for at, row in enumerate(values.tolist()))]


def changed(values, to):
    return np.where([[0, 0, 0], [0, 1, 0], [0, 0, 0]], to, values)


def read(folder, files, given=""):
    data = read_run(write(folder, files, ",") / given).data
    return data, "\n".join(data.origin.notes)


STOCK = {"cn.dat": low(N, 2), "cw.dat": low(W, 3), "sw.dat": low(W, 4), "nm.dat": low(W / 10, 5)}
STOCK |= {"mo.dat": low(W / 3, 6), "pf.dat": low(0 * W, 7), "pm.dat": low(0 * W, 8)}


@pytest.mark.parametrize(
    ("numbers", "weight", "words"),
    [
        (N, changed(W, 0), "cw_00002.dat: the weight is 0 at age 2 in 2002"),
        (N / 50, 1000 * W, "cw_00002.dat: the weights at age 1-3 in 2001-2003 are over 200 times"),
        (N[[0, 1, 1]], W, "cn_00002.dat: the catch of 2003 repeats"),
        (changed(N, np.nan), W, "cn_00002.dat: no catch is given at age 2 in 2002"),
    ],
)
def test_a_slip_in_one_fleet_is_named_by_that_fleets_file(tmp_path, numbers, weight, words):
    assert (
        words in read(tmp_path, STOCK | {"cn_00002.dat": low(numbers, 2), "cw_00002.dat": low(weight, 3)})[1]
    )


def test_sound_fleets_get_only_the_note_that_they_are_added(tmp_path):
    data, _ = read(tmp_path, STOCK | {"cn_00002.dat": low(2 * N, 2), "cw_00002.dat": low(W / 2, 3)})
    assert len(data.origin.notes) == 1


def test_a_repeated_row_in_one_asap_fleet_is_named(tmp_path):
    stock = random_stock(3)
    fleets = [
        np.column_stack([n, (n * stock.weight).sum(1)]) for n in (stock.catch, stock.catch[[0, 1, 1, 3, 4]])
    ]
    assert "fleet 2: the catch of 1992 repeats" in read(tmp_path, asap(stock, fleets))[1]


def test_discards_that_do_not_enter_the_catch_are_named(tmp_path):
    young = wide(np.column_stack([N[:, 0], N]), range(4))
    cases = {
        "discards at age 0 in 2001-2003 are left out": {"latage.csv": wide(N), "datage.csv": young},
        "discards beside it are not added": {"catch.csv": wide(N), "datage.csv": wide(N)},
        "less than landings and discards": dict.fromkeys(("catage.csv", "latage.csv", "datage.csv"), wide(N)),
    }
    for number, (words, files) in enumerate(cases.items()):
        assert words in read(tmp_path / str(number), files)[1]
    sound = {"catage.csv": wide(2 * N), "latage.csv": wide(N), "datage.csv": wide(N)}
    assert read(tmp_path / "sound", sound)[1] == ""


def test_the_catchs_weight_is_the_mean_of_the_landings_and_discards(tmp_path):
    files = {"latage.csv": wide(3 * N), "datage.csv": wide(N), "wlandings.csv": wide(W)}
    assert read(tmp_path, files)[0].catch_weight is None
    assert_allclose(read(tmp_path, files | {"wdiscards.csv": wide(W / 5)})[0].catch_weight, 0.8 * W)


def test_weights_that_go_on_past_the_plus_group_are_pointed_out(tmp_path):
    files = {"catch.csv": wide(N[:, :2], (1, "2+")), "weights.csv": wide(W), "m.csv": wide(0 * W + 0.2)}
    data, notes = read(tmp_path, files)
    assert len(data.origin.notes) == 1
    assert "weights.csv: the catch ends at 2+" in notes


def test_a_run_that_swaps_two_lowestoft_files_is_pointed_out(tmp_path):
    run = '[data]\ncatch = "cn.dat"\nnatural_mortality = "mo.dat"\nstock_weight = "cw.dat"\n'
    (tmp_path / "run.toml").write_text(run)
    data, notes = read(tmp_path, STOCK, "run.toml")
    assert len(data.origin.notes) == 1
    assert "mo.dat is read as the natural mortality, but its content code says maturity" in notes


def test_a_run_in_a_folder_that_is_given_is_named(tmp_path):
    (tmp_path / "run.toml").write_text('data = "."\n[settings]\nnatural_mortality = 0.5\n')
    assert "run.toml is not used" in read(tmp_path, STOCK)[1]
    assert read(tmp_path, STOCK, "run.toml")[1] == ""
    assert ja.read(tmp_path).origin.notes == ()


def test_lowestoft_files_and_a_second_catch_beside_tables_are_named(tmp_path):
    notes = read(tmp_path, {"catch.csv": wide(N), "canum.csv": wide(N), "mo.dat": STOCK["mo.dat"]})[1]
    assert "and not mo.dat (Lowestoft)" in notes
    assert "'canum' is read as the catch, and 'catch' is not read" in notes


def test_m_of_0_in_one_year_and_a_year_without_catch_are_named(tmp_path):
    files = STOCK | {"nm.dat": low(changed(W / 10, 0), 5), "cn.dat": low(N * [[1], [0], [1]], 2)}
    data, notes = read(tmp_path, files)
    assert "natural_mortality is 0 at age 2 in 2002" in notes
    assert "the catch is 0 at every age in 2002" in gaps(data)[0]
