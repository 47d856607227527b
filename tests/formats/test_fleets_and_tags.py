"""Catch fleets and recaptures: from SAM's files and TOML, stored, and written back to model.cfg."""

import json

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sam_options import CASES, EVERYTHING, case, stock_with_everything

import jaxassess as ja
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.formats.lowestoft.tables import table_text
from jaxassess.formats.output import as_json
from jaxassess.formats.sam.tags import read_recaptures
from jaxassess.formats.stored.data import decode_data, encode_data
from jaxassess.studies.demos.statespace import example_stock

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")
HEADER = "ReleaseY RecaptureY Yearclass Nscan R r Type"
PLAIN = example_stock(years=6, ages=3)[0]


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other)
    for a, b in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        assert_array_equal(a, b)


def folder_of_fleets(folder, members="#'@sumof\n##' c(1, 2)\n"):
    files, catch = dict(as_lowestoft(PLAIN, "Stock")), np.asarray(PLAIN.catch)
    del files["cn.dat"]
    files["cn_00001.dat"] = table_text("A", 2, PLAIN.years[2:], PLAIN.ages, 0.25 * catch[2:])
    files["cn_00002.dat"] = table_text("B", 2, PLAIN.years[2:], PLAIN.ages, 0.75 * catch[2:])
    files["cn_sum.dat"] = table_text("Both", 2, PLAIN.years[:3], PLAIN.ages, catch[:3]) + members
    files["tag.dat"] = f"{HEADER}\n2020 2021 2019 5000 100 2 1\n"
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


@pytest.mark.parametrize("members", ["#'@sumof\n##' c(1, 2)\n", "##' @sumof\n##' 1:2", "#'@sumof c(1L:2L)\n"])
def test_fleets_are_kept_apart_and_their_total_counts_each_fish_once(tmp_path, members):
    data = ja.read(folder_of_fleets(tmp_path, members))
    assert [fleet.sum_of for fleet in data.catch_fleets] == [(), (), ("catch 1", "catch 2")]
    assert_allclose([data.catch, data.catch_weight], [PLAIN.catch, PLAIN.catch_weight])
    assert "count twice" in " ".join(ja.StateSpace().check(data))
    assert_allclose(data.replace(catch=2 * PLAIN.catch).catch_fleets[1].catch[2:], 1.5 * PLAIN.catch[2:])


def test_notes_on_the_total_are_for_the_models_that_fit_it(tmp_path):
    data = ja.read(folder_of_fleets(tmp_path))
    models = ja.SPA(), ja.StateSpace(separate_fleets=False), ja.StateSpace()
    assert ["added into one" in " ".join(model.data_notes(data)) for model in models] == [True, True, False]


def test_each_fleet_keeps_its_own_landings_though_another_lacks_a_catch(tmp_path):
    folder, catch = folder_of_fleets(tmp_path), 0.25 * np.array(PLAIN.catch[2:])
    catch[-1, 0] = np.nan
    (folder / "cn_00001.dat").write_text(table_text("A", 2, PLAIN.years[2:], PLAIN.ages, catch))
    for number, share in ((1, 0.2), (2, 0.6)):
        shares = np.full(PLAIN.catch.shape, share)
        (folder / f"lf_0000{number}.dat").write_text(table_text("A", 2, PLAIN.years, PLAIN.ages, shares))
    data = ja.read(folder)
    assert [float(fleet.landed_fraction[-1, 0]) for fleet in data.catch_fleets[:2]] == [0.2, 0.6]
    assert_allclose(data.landed_fraction[-1], [0.6, 0.5, 0.5])


@pytest.mark.parametrize("members", ["#'@sumof\n##' 1:3\n", "#'@sumof\n##' seq(1, 2)\n"])
def test_a_sum_must_name_its_members(tmp_path, members):
    with pytest.raises(
        ja.InputError, match=r"cn_sum.dat: a sum of fleets must say which it holds, from 1 to 2"
    ):
        ja.read(folder_of_fleets(tmp_path, members))


def test_a_configuration_for_one_fleet_and_no_tags_fits_the_total_and_says_so(tmp_path):
    (folder_of_fleets(tmp_path) / "model.cfg").write_text("$keyLogFsta\n0 1 1\n-1 -1 -1\n-1 -1 -1\n")
    model, data = ja.StateSpace(), ja.read(tmp_path)
    notes, tables = " ".join(model.check(data)), model.prepare(data)
    assert "for one catch fleet" in notes and "no row for tags" in notes
    assert tables.tags is None and tables.form.f_states == (0, 1, 1)


def test_a_toml_run_lists_fleets_and_tags(tmp_path):
    fleets = "".join(f'[[data.catch_fleets]]\nname = "{n}"\ncatch = "cn_0000{n}.dat"\n' for n in (1, 2))
    text = f'[data]\nnatural_mortality = 0.2\nrecaptures = "tag.dat"\n{fleets}'
    (folder_of_fleets(tmp_path) / "run.toml").write_text(text)
    data = ja.read(tmp_path / "run.toml")
    assert_allclose(data.catch, PLAIN.catch[2:])
    assert len(data.catch_fleets) == 2 and data.recaptures.column("released").tolist() == [100]


@given(
    st.lists(st.tuples(st.integers(1, 10**7), st.floats(0, 1e4), st.integers(1, 9)), min_size=1, max_size=5),
    st.permutations(range(7)),
    st.sampled_from([" ", "\t", ",", ";"]),
    st.booleans(),
)
def test_tags_are_read_in_any_order_of_columns(tmp_path_factory, counts, order, gap, as_r_writes):
    rows = [[2000, 2002, 1997, scanned, 300, found, experiment] for scanned, found, experiment in counts]
    mark, file = '"' * as_r_writes, tmp_path_factory.getbasetemp() / "tag.dat"
    lines = [[f"{mark}{HEADER.split()[at]}{mark}" for at in order]]
    lines += [[f'"{n + 1}"'] * as_r_writes + [f"{row[at]!r}" for at in order] for n, row in enumerate(rows)]
    file.write_text("\n".join(map(gap.join, lines)))
    assert_allclose(read_recaptures(file).rows, rows, atol=1e-300)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2000 2001 1998 10 5 -1 1", r"line 3: recaptured \(r\) is -1"),
        ("2000 2001 2003 10 5 1 1", "line 3: year_class.*after the release"),
        ("2000 1999 1998 10 5 1 1", "line 3: recapture_year.*before the release"),
        ("2000 2001 1998 10 5 1", "line 3: the row has 6 value"),
        ("2000 2001 1998 many 5 1 1", "line 3: 'many'"),
    ],
)
def test_a_faulty_row_of_tags_is_named(tmp_path, row, words):
    (tmp_path / "tag.dat").write_text(f"{HEADER}\n2000 2001 1998 10 5 1 1\n{row}\n")
    with pytest.raises(ja.InputError, match=words):
        read_recaptures(tmp_path / "tag.dat")


def test_fleets_and_tags_are_stored_whole():
    data = stock_with_everything()
    assert_same(decode_data(json.loads(as_json(encode_data(data))), data.origin), data)


def assert_round_trip(model, data, file):
    file.write_text(model.configuration_files(data)["model.cfg"])
    for other in (ja.StateSpace(config=file), ja.StateSpace(**model.whole_configuration(data))):
        first, second = model.prepare(data), other.prepare(data)
        assert first.form == second.form and model.describe(data) == other.describe(data)
        assert_same(jax.tree.leaves(first), jax.tree.leaves(second))


@pytest.mark.parametrize(("name", "suffix"), CASES[1:])
def test_the_configuration_of_each_of_sams_stocks_is_written_back(shared, tmp_path, name, suffix):
    assert_round_trip(*case(shared.parent / "state-space-options", name, suffix), tmp_path / "model.cfg")


@pytest.mark.parametrize(
    "settings",
    [
        EVERYTHING | {"f_sd_groups": ["all"] * 4, "catch_scaling_groups": {"2020": 0}},
        EVERYTHING | {"biology_mean_groups": {"catch_weight": list("abcc")}, "component_sd_groups": [0, 0]},
        {"separate_fleets": False, "use_recaptures": False, "fleets": ["Spring survey"]},
    ],
)
def test_so_is_one_with_every_part(tmp_path, settings):
    assert_round_trip(ja.StateSpace(**settings), stock_with_everything(), tmp_path / "model.cfg")
