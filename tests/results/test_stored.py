"""What earlier releases stored opens whole, and their settings files give the fits that they gave."""

import gzip
import json
from pathlib import Path

import arviz
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from surface import surface

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.api.study.file import read_study
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.problem import problem_of

STORED = Path(__file__).parents[1] / "stored"


@jit_unoptimised
def objective(model, data, params):
    problem = problem_of(model, data, params)
    return problem.value(problem.start)


@pytest.mark.parametrize("name", ["casa", "integrated", "backcalc"])
def test_a_length_models_fit_opens_and_its_run_has_the_same_objective(name, tmp_path):
    (tmp_path / "fit.json").write_bytes(gzip.decompress((STORED / f"fit-2-{name}.json.gz").read_bytes()))
    record, fit = json.loads((tmp_path / "fit.json").read_text()), ja.load(tmp_path)
    upper = np.array([row["upper"] for row in record["estimates"]], dtype=float)
    assert_allclose(fit.estimates()["upper"], upper, rtol=0)
    assert fit.grade in ("sound", "doubtful") and len(fit.fitted())
    run = read_run(STORED / f"run-1/{name}/run.toml")
    for model, data in ((fit.model, fit.data), (run.model().replace(starts=1), run.data)):
        assert_allclose(objective(model.specialised(data), data, fit.params), record["objective"], rtol=1e-8)
    fit.save(tmp_path / "again")
    assert ja.load(tmp_path / "again").estimates().equals(fit.estimates())


def test_a_run_that_init_wrote_and_a_study_file():
    assert read_run(STORED / "run-1/from-init.toml").model() == ja.SPA()
    study = read_study(STORED / "study-1.toml")
    assert (len(study.scenarios), list(study.estimators)) == (6, ["lognormal", "gamma"])


def test_a_posterior_still_gives_advice():
    posterior = arviz.from_netcdf(STORED / "posterior-1.nc")
    points = ja.reference_points(ja.fit(STORED / "run-1/spa/run.toml"), posterior)
    assert posterior.posterior.sizes["draw"] == 20 and (points["points"]["upper"] > 0).any()


@pytest.mark.parametrize("name", ["fit-3", "fit-4", "fit-5", "assessment-2", "assessment-3", "assessment-4"])
def test_a_graded_record_opens_with_its_grade_and_its_intervals(name, tmp_path):
    (file := tmp_path / "record.json").write_bytes(gzip.decompress((STORED / f"{name}.json.gz").read_bytes()))
    record, opened = json.loads(file.read_text()), ja.load(file)
    assert (opened.grade, opened.grade_reasons) == (record["grade"], record["grade_reasons"])
    upper = np.array([row["upper"] for row in record.get("fit", record)["estimates"]], dtype=float)
    assert_allclose(getattr(opened, "fit", opened).estimates()["upper"], upper, rtol=0)


def test_catch_fleets_tags_and_estimated_biology_are_stored_with_a_fit(tmp_path):
    (tmp_path / "fit.json").write_bytes(gzip.decompress((STORED / "fit-5.json.gz").read_bytes()))
    fit = ja.load(tmp_path)
    assert [fleet.name for fleet in fit.data.catch_fleets] == ["Seine", "Trawl", "Both"]
    assert fit.data.recaptures.experiments == (1, 2)
    found = fit.model.derived(jax.device_get(fit.params), fit.model.prepare(fit.data))
    for name in ("ssb", "catch_by_fleet"):
        assert_allclose(found[name], fit.derived[name], rtol=1e-10)


def test_a_plus_class_is_stored_with_the_classes_that_follow_it(tmp_path):
    (tmp_path / "fit.json").write_bytes(gzip.decompress((STORED / "fit-4.json.gz").read_bytes()))
    fit = ja.load(tmp_path)
    assert (fit.data.plus, fit.data.edges[-2], fit.derived["numbers"].shape) == (["catch"], 60, (15, 14))
    assert_allclose(
        objective(fit.model.specialised(fit.data), fit.data, fit.params), fit.objective, rtol=1e-8
    )


def test_an_earlier_length_fit_gives_the_residuals_of_its_samples(tmp_path):
    (tmp_path / "fit.json").write_bytes(gzip.decompress((STORED / "fit-2-integrated.json.gz").read_bytes()))
    table = ja.load(tmp_path).proportions()
    assert_allclose(table.groupby(["fleet", "year"])[["observed", "predicted"]].sum(), 1, rtol=1e-4)
    assert abs(table["residual"].mean()) < 0.2 < table["residual"].std()


def test_every_name_argument_member_and_flag_of_a_release_is_still_there():
    now, released = surface(), json.loads((STORED / "surface-0.2.0.json").read_text())
    lost = {name: set(parts) - set(now.get(name, ())) for name, parts in released.items()}
    assert set(released) <= set(now) and {name: parts for name, parts in lost.items() if parts} == {}
