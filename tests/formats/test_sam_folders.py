"""SAM's folders as people keep them, and model.cfg both ways. Designs are compared, so nothing is fitted."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.formats.lowestoft.tables import table_text
from jaxassess.studies.demos.statespace import example_stock

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")
DATA = example_stock(years=12)[0]
SPRING, AUTUMN = (survey.name for survey in DATA.surveys)
CONFIG = "$fbarRange\n2 3\n"


def stock(root, files, inside="."):
    usual = {f"{inside}/{name}": text for name, text in as_lowestoft(DATA, "Stock").items()}
    for name, text in (usual | files).items():
        (root / name).parent.mkdir(exist_ok=True, parents=True)
        (root / name).write_text(text)
    return root


def outcome(path, **settings):
    model, data = ja.StateSpace(**settings), ja.read(path)
    return model.completed_from(data).fbar_ages, " ".join([*data.origin.notes, *model.check(data)])


def assert_same_model(one, other, data=DATA):
    first, second = (model.prepare(data) for model in (one, other))
    assert first.form == second.form and one.describe(data) == other.describe(data)
    for a, b in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        np.testing.assert_array_equal(a, b)
    assert (
        one.completed_from(data).settings()["parameters"]
        == (other.completed_from(data).settings()["parameters"])
    )


@pytest.mark.parametrize("given", [".", "data"])
@pytest.mark.parametrize("name", ["conf/model.cfg", "data/COD_model.cfg", "conf/modelConf.cfg", "conf.cfg"])
def test_a_configuration_is_found_where_groups_keep_it(tmp_path, given, name):
    path = stock(tmp_path, {name: CONFIG}, "data") / given
    assert outcome(path) == ((2, 3), "")
    assert ja.StateSpace().configuration_source(ja.read(path)) == str((tmp_path / name).resolve())


def test_files_that_are_passed_over_are_named(tmp_path):
    ages, notes = outcome(stock(tmp_path, {"model.cfg.txt": CONFIG, "larvae.dat": "a b\n"}))
    assert ages == (2, 3) and "model.cfg.txt is read" in notes and "larvae.dat are not read" in notes
    ages, notes = outcome(stock(tmp_path, {"run2.cfg": CONFIG}))
    assert ages != (2, 3) and "no configuration is read" in notes and "run2.cfg" in notes
    assert "passed over" not in outcome(tmp_path, config=tmp_path / "run2.cfg")[1]


def test_remarks_idle_entries_and_empty_ones(tmp_path):
    text = "$fbarRange | first and last\n2 3\n$hockeyStickCurve\n20\n$seasonFirstYear\n-Inf\n$keyVarObs\n"
    ages, notes = outcome(stock(tmp_path, {"model.cfg": text}))
    assert ages == (2, 3) and notes.endswith("the default is taken: $keyVarObs.")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("$keyVarOb\n1\n$other\n2\n$seasonTimes\n0 0.5 1", "(?s)'keyVarObs'.*'other'.*several seasons"),
        ("# Min age\n1\n# Max age\n6\n# Coupling\n1 2 3 4 5 5\n0 0 0 0 0 0\n", "old ADMB version"),
        (f"# jaxassess: yeers = [2014, 2020]\n{CONFIG}", "model.cfg: unknown setting 'yeers'"),
    ],
)
def test_one_message_says_all_that_is_wrong(tmp_path, text, words):
    with pytest.raises(ja.InputError, match=words):
        outcome(stock(tmp_path, {"model.cfg": text}))


@pytest.mark.parametrize("blank", [-1.0, np.nan])
def test_a_last_row_with_no_catch_is_no_catch_year(tmp_path, blank):
    catch = np.vstack([np.asarray(DATA.catch)[:-1], np.full(6, blank)])
    data = ja.read(stock(tmp_path, {"cn.dat": table_text("Catch", 2, DATA.years, DATA.ages, catch)}))
    assert data.years == DATA.years[:-1] and "last catch year" in data.origin.notes[0]
    assert str(DATA.years[-1]) in data.origin.later["stock_weight"]


def test_the_landed_fraction_is_read_beside_an_index_file(tmp_path):
    names = ["*", *(f"{name}.dat" for name in ("cn", "cw", "sw", "nm", "mo", "pf", "pm")), "*", "*"]
    landed = table_text("Landed", 2, DATA.years, DATA.ages, np.full(DATA.catch.shape, 0.75))
    files = {"index.txt": "\n".join(["Stock", "1", *names, "survey.dat", ""]), "lf.dat": landed}
    np.testing.assert_array_equal(ja.read(stock(tmp_path, files)).landed_fraction, 0.75)


def groups(count, least=0):
    return st.lists(st.integers(least, 2) | st.just("shared"), min_size=count, max_size=count)


@given(
    st.fixed_dictionaries(
        {},
        optional={
            "f_groups": st.sampled_from([[-1, 0, 1, 1, 2, 2], [7, 3, 3, 5, 9, 9], [0] * 6]),
            "f_sd_groups": groups(6),
            "process_sd_groups": groups(6),
            "f_correlation": st.sampled_from(["independent", "constant"]),
            "recruitment": st.sampled_from(["ricker", "constant"]),
            "catchability_groups": st.fixed_dictionaries({SPRING: groups(5, -1), AUTUMN: groups(3)}),
            "power_groups": st.fixed_dictionaries({AUTUMN: groups(3, -1)}),
            "observation_sd_groups": st.fixed_dictionaries({"catch": groups(6), AUTUMN: groups(3)}),
            "variance_link_groups": st.fixed_dictionaries({SPRING: groups(5, -1)}),
            "error_correlation": st.just({"catch": "ar1", SPRING: "unstructured"}),
            "extra_sd_groups": st.fixed_dictionaries({AUTUMN: st.fixed_dictionaries({"2020": groups(3)})}),
            "catch_scaling_groups": st.fixed_dictionaries({"2019": groups(6, -1), "2020": st.just(0)}),
            "heavy_tails": st.just({"catch": 0.01}),
            "survey_plus_groups": st.just({SPRING: True}),
            "fleets": st.just([SPRING]),
            "years": st.just([2016, 2023]),
            "parameters": st.just({"process_sd.age_1": {"fixed": 0.3}}),
        },
    )
)
def test_a_written_configuration_gives_the_same_model(tmp_path_factory, settings):
    model, file = ja.StateSpace(**settings), tmp_path_factory.getbasetemp() / "written.cfg"
    file.write_text(model.configuration_files(DATA)["model.cfg"])
    assert_same_model(model, ja.StateSpace(config=file))


def test_so_does_one_with_merged_ages(tmp_path):
    model = ja.StateSpace(plus_age=4, error_correlation={SPRING: "ar1"})
    (tmp_path / "model.cfg").write_text(model.configuration_files(DATA)["model.cfg"])
    assert_same_model(model, ja.StateSpace(config=tmp_path / "model.cfg"))


def test_the_keys_written_are_those_that_sam_wrote(shared):
    from jaxassess.formats.sam.config import parse_config

    folder = shared.parent / "state-space/cod-northsea"
    ours = parse_config(ja.StateSpace().configuration_files(ja.read(folder))["model.cfg"], "ours")
    theirs = parse_config((folder / "model.cfg").read_text(), "SAM")
    assert {name: entry.rows for name, entry in ours.items()} == {name: theirs[name].rows for name in ours}


def test_init_writes_out_the_whole_configuration(tmp_path, cli):
    folder = stock(tmp_path / "stock", {"model.cfg": f"{CONFIG}$keyVarLogN\n0 1 1 2 2 2\n"})
    assert cli("init", folder, "--out", tmp_path).status == 0
    model = ja.StateSpace().completed_from(ja.read(folder))
    (folder / "model.cfg").unlink()
    assert 'catchability_groups."Autumn survey" = [0, 1, 1]' in (tmp_path / "run.toml").read_text()
    run = read_run(tmp_path / "run.toml")
    assert_same_model(model, run.model(), run.data)
