"""Comparing runs, and the search for a configuration. One stock and one structure serve nearly all."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.data.select import select
from jaxassess.diagnostics.differences import flat_settings, of_the_likelihood
from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.search.candidates import VariantFitter
from jaxassess.diagnostics.search.quadratic import Quadratic
from jaxassess.diagnostics.search.walk import Journal, Walk
from jaxassess.formats.lowestoft.stock import as_lowestoft
from jaxassess.studies.demos import catch_at_age as asap
from jaxassess.studies.demos.statespace import example_stock

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")
STRUCTURE = ["keyLogFsta", "f_correlation", "predVarObsLink"]
FROZEN = [*STRUCTURE, "catchability_groups.Autumn survey"]
PLANTED = "split the sd of 'catch' between ages 1 and 2"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The youngest catches are far noisier than the rest, and the spring survey has a yearly error."""
    data, random = example_stock(years=23)[0], np.random.default_rng(0)
    catch, spring = np.array(data.catch), data.surveys[0]
    catch[:, 0] *= random.lognormal(0, 0.8, len(catch))
    spring = spring.replace(index=spring.index * random.lognormal(0, 0.4, (len(spring.years), 1)))
    root = tmp_path_factory.mktemp("stock")
    for name, text in as_lowestoft(data.replace(catch=catch, surveys=[spring, data.surveys[1]]), "S").items():
        (root / name).write_text(text)
    return root


@pytest.fixture(scope="module")
def found(folder):
    return ja.search(folder, freeze=FROZEN, out=folder / "found")


@given(
    st.lists(st.integers(0, 2), min_size=4, max_size=4), st.integers(0, 99), st.sampled_from([0.3, np.inf])
)
def test_the_least_of_the_quadratic_under_any_keys_is_scipys(keys, seed, bound):
    random = np.random.default_rng(seed)
    (x, gradient), root = random.normal(size=(2, 5)), random.normal(size=(5, 5))
    hessian, names = root @ root.T + np.eye(5), list("abcde")
    quadratic = Quadratic(
        dict(enumerate(names[:4])), names, x, *(np.full(5, b) for b in (-bound, bound)), gradient, hessian
    )

    def value(free):
        away = free[[*keys, 3]] - x
        return gradient @ away + away @ hessian @ away / 2

    least = quadratic.least({place: f"key {key}" for place, key in enumerate(keys)})
    assert_allclose(
        least.change, minimize(value, np.zeros(4), bounds=[(-bound, bound)] * 4, tol=1e-12).fun, atol=1e-6
    )


def test_the_search_finds_what_was_planted_and_leaves_what_is_frozen(found):
    model, path = found.fit.model, found.path
    assert PLANTED in set(path["move"]) and model.error_correlation["Spring survey"] == "ar1"
    assert model.catchability_groups["Autumn survey"] == (0, 1, 1) and model.f_groups == (0, 1, 2, 3, 4, 4)
    assert found.finished and (path["change"][1:] < 0).all()
    assert_allclose(path["aic"].iloc[0] + path["change"].sum(), found.fit.aic)
    assert found.tested > 2 * found.candidates and sum(found.outcomes.values()) == found.candidates
    assert len(found.runners_up) > 2 and (found.runners_up["advised_catch"] > 0).all()


def test_the_tests_foretell_the_refits_near_the_best(found):
    rows = found.tried[found.tried["parent"] == found.path["candidate"].iloc[-1]].dropna(subset="predicted")
    assert len(rows) and (rows["predicted"] - rows["change"]).abs().median() < 0.5


def test_its_files_refit_to_the_same_objective_and_its_record_reopens(found, folder):
    from_config = ja.fit(ja.StateSpace(config=folder / "found/model.cfg"), ja.read(folder))
    for fit in (ja.fit(folder / "found/run.toml"), from_config):
        assert_allclose(fit.aic, found.best["aic"], atol=1e-6)
    assert ja.load(folder / "found").tried.equals(found.tried)
    assert_allclose(ja.read(folder / "found/search.json").catch, found.fit.data.catch)


def test_a_search_resumes_and_no_candidate_compiles(found, folder, tmp_path, traces, cli):
    def interrupt(line, kept):
        if line.endswith(PLANTED):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ja.search(folder, freeze=FROZEN, out=tmp_path, progress=interrupt)
    with pytest.raises(ja.InputError, match="cut short"):
        ja.load(tmp_path)
    assert "other results" in cli("search", folder, "--out", tmp_path, "--criterion", "bic").err
    ran = cli("search", folder, "--out", tmp_path, "--json", *(f"--freeze={name}" for name in FROZEN))
    assert "Going on" in ran.err and PLANTED not in ran.err
    assert abs(ran.json["best"]["aic"] - found.fit.aic) < 2 and ran.json["candidates"] > 5
    assert traces() == 0


def test_an_unusable_candidate_cannot_win(folder):
    data = ja.read(folder)

    def fit(model, start):
        result = fit_quietly(model, data, start)
        if len(set(model.observation_sd_groups["catch"])) > 1:
            vars(result)["_grade"] = Grade("unusable", [])
        return result

    frozen = ja.StateSpace().entries().keys() - {"observation_sd_groups", "error_correlation"}
    refitter = VariantFitter(ja.StateSpace().with_explicit_keys(data), data, frozen)
    best = Walk(refitter, journal := Journal(), fit, "bic", 2.0, np.inf, lambda: None).run()
    assert best.grade != "unusable" and best.model.error_correlation["Spring survey"] == "ar1"
    assert (PLANTED, "unusable") in {(one.move, one.outcome) for one in journal.candidates}


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (ja.SPA(), {}, "no configuration to search"),
        (ja.StateSpace(), {"freeze": "keyVarOb"}, "Did you mean 'keyVarObs'"),
        (ja.StateSpace(), {"freeze": "keyVarObs.Sprung survey"}, "Did you mean 'Spring survey'"),
        (ja.StateSpace(), {"criterion": "dic"}, "criterion cannot be"),
        (ja.StateSpace(parameters={"f_sd": ja.Parameter(prior=ja.LogNormal(0.2, 1))}), {}, "prior"),
    ],
)
def test_what_cannot_be_searched_is_refused(folder, model, options, words):
    with pytest.raises(ja.InputError, match=words):
        ja.search(model, ja.read(folder), **options)


def test_compare_shows_what_differs_and_which_aics_compare(found, folder, tmp_path):
    best, data = found.fit, found.fit.data
    catch = np.array(data.catch)
    catch[3, 1] *= 1.25
    surveys = [
        ja.Survey(s.name, s.index[:-1], years=s.years[:-1], ages=s.ages, timing=s.timing)
        for s in data.surveys
    ]
    earlier = select(data.replace(catch=catch, surveys=surveys), data.years[:-1], data.ages)
    runs = {
        "last year": ja.fit(best.model, earlier),
        "best": folder / "found",
        "<b>one sd</b>": ja.fit(best.model.replace(observation_sd_groups={}), data),
    }
    section = ja.compare(runs, peels=2)
    fits = section["fits"].set_index("run")
    assert list(fits["aic_group"]) == [1, 2, 2] and "not comparable: against last year, the data differ" in (
        section.message
    )
    assert fits["aic"]["best"] == 2 * best.objective + 2 * best.n_parameters
    assert fits["ssb"]["best"] == best.derived["ssb"][-1]
    assert fits["rho_ssb"]["best"] == ja.retrospective(best, 2, replicates=0)["rho"]["rho"][0]
    assert all(name.startswith("observation_sd_groups.") for name in section["settings"]["setting"])
    (revised,) = section["revisions"].query("run == 'best'").itertuples()
    assert (revised.table, revised.year, revised.age) == ("catch", data.years[3], 2)
    assert_allclose(revised.before / revised.after, 1.25)
    common = section["common"].query("name == 'ssb' and run == 'best'").iloc[0]
    assert_allclose(common["difference"], best.derived["ssb"][-2] / runs["last year"].derived["ssb"][-1] - 1)
    section.save(tmp_path)
    assert "<b>one" not in (tmp_path / "report.html").read_text()
    assert ja.load(tmp_path)["fits"].equals(section["fits"])


def test_there_is_no_aic_without_a_likelihood(found):
    prior = {"f_sd": ja.Parameter(prior=ja.LogNormal(0.2, 1))}
    fit = ja.fit(found.fit.model.replace(parameters=prior), found.fit.data)
    assert fit.aic is None and "not a negative log-likelihood" in ja.compare([found, fit], 0).message


@pytest.mark.parametrize(("name", "table"), [("search-1", "path"), ("comparison-1", "fits")])
def test_their_first_records_open(name, table, tmp_path):
    stored = Path(__file__).parents[1] / f"stored/{name}.json.gz"
    (file := tmp_path / "record.json").write_bytes(gzip.decompress(stored.read_bytes()))
    opened = ja.load(file)
    aic = (opened[table] if isinstance(opened, ja.Section) else opened.path)["aic"]
    assert list(aic) == json.loads(file.read_text())["tables"][table]["aic"]["values"]


def test_objectives_on_other_scales_do_not_compare(tmp_path):
    (file := tmp_path / "asap.dat").write_text(asap.as_text(asap.example_stock()[0]))
    data = ja.read(file)

    def differing(**settings):
        models = ja.CatchAtAge(), ja.CatchAtAge(**settings).with_explicit_keys(data)
        return of_the_likelihood(*(flat_settings(one.completed_from(data), data) for one in models))

    assert differing(selectivity_blocks={"Trawl": [2000, 2005]}, fbar_weighting="biomass") == []
    assert differing(observations={"Spring": {"sample_size": 9}}) == ["observations.Spring.sample_size"]
    assert differing(selectivity={"Spring": {"penalty_weight": [1, 1]}}) and differing(recruitment_cv=2.0)


@pytest.mark.slow
def test_the_search_finds_the_year_in_which_the_mesh_changed(tmp_path):
    (file := tmp_path / "asap.dat").write_text(asap.as_text(asap.example_stock()[0]))
    model = ja.CatchAtAge(selectivity_blocks={"Trawl": [2001]}, selectivity={"Trawl": "logistic"})
    found = ja.search(model, ja.read(file), criterion="bic", out=tmp_path / "found")
    assert found.fit.model.selectivity_breaks(found.fit.data) == {"Trawl": (2010,), "Gillnet": ()}
    assert_allclose(ja.fit(tmp_path / "found/run.toml").objective, found.fit.objective, atol=1e-6)


@pytest.mark.slow
def test_compare_gives_sams_aic_for_each_run_of_a_workshop(shared, cli):
    folder = shared.parent / "benchmark/plaice-northsea"
    expected = json.loads((folder / "expected.json").read_text())
    ran = cli("compare", *(folder / f"{run}.cfg" for run in expected), "--peels", 0, "--json")
    assert_allclose(
        [row["aic"] for row in ran.json["fits"]], [one["aic"] for one in expected.values()], atol=2e-3
    )
