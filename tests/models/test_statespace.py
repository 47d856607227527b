"""The state-space model against SAM 0.12.0. benchmarks/statespace_sam.py fits every stock and variant."""

import json
import shutil

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.engine.laplace.blocks import factorise
from jaxassess.engine.problem import problem_of
from jaxassess.models.statespace import equations
from jaxassess.studies.demos.statespace import example_stock

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")
LOGGED = {
    "catchability": "logFpar",
    "power": "logQpow",
    "f_sd": "logSdLogFsta",
    "process_sd": "logSdLogN",
    "observation_sd": "logSdLogObs",
    "error_distance": "transfIRARdist",
    "mean_recruitment": "rec_pars",
    "catch_scaling": "logScale",
    "variance_link": "predVarObs",
    "extra_sd": "logXtraSd",
}


@pytest.fixture(scope="module")
def folders(shared):
    return shared.parent / "state-space"


def case(folders, stock, variant=None):
    data, config = ja.read(folders / stock), variant and folders / stock / f"variants/{variant}.cfg"
    sam = json.loads((config.with_suffix(".json") if config else folders / stock / "sam.json").read_text())
    return ja.StateSpace(config=config or True).completed_from(data), data, sam


def estimates_of(sam, declared):
    def named(name):
        return np.array([one["estimate"] for one in sam["parameters"] if one["name"].startswith(f"{name}_")])

    found = {ours: np.exp(named(theirs)) for ours, theirs in LOGGED.items()}
    found |= zip(("recruits_per_spawner", "density_dependence"), found["mean_recruitment"], strict=False)
    found |= {"error_factor": named("sigmaObsParUS"), "atanh_f_correlation": named("itrans_rho").sum()}
    found |= {"log_numbers": np.array(sam["states"]["logN"]), "log_f": np.array(sam["states"]["logF"])}
    return {name: found[name] for name in declared if name in found}


@eqx.filter_jit
def objective_at(model, data, sam):
    problem = problem_of(model, data, estimates_of(json.loads(sam), model.declare(model.prepare(data))))
    joint, x = problem.joint, problem.start
    return (
        joint.value(x, joint.start)
        + factorise(joint.hessian(x, joint.start)).log_determinant / 2
        + joint.constant
    )


@pytest.mark.parametrize(
    ("stock", "variant"),
    [
        ("plaice-gom", None),
        ("herring-norway", "fixed-variance"),
        ("herring-northsea", None),
        ("yellowtail-snema", None),
        ("yellowtail-ccgom", None),
        *(
            ("cod-northsea", name)
            for name in (
                "unstructured",
                "variance-link",
                "heavy-tails",
                "q-power",
                "extra-sd",
                "no-f-at-age-1",
            )
        ),
    ],
)
def test_the_objective_at_the_estimates_of_sam_is_its_own(folders, stock, variant):
    model, data, sam = case(folders, stock, variant)
    found = objective_at(model, data, json.dumps({key: sam[key] for key in ("parameters", "states")}))
    assert found == pytest.approx(sam["objective"], abs=1e-5)


@pytest.fixture(scope="module")
def cod(folders):
    return ja.fit(ja.StateSpace(), ja.read(folders / "cod-northsea")), case(folders, "cod-northsea")[2]


def test_cod_is_fitted_as_by_sam_from_our_own_starts(cod):
    fit, sam = cod
    assert fit.converged and fit.objective == pytest.approx(sam["objective"], abs=1e-6)
    assert (fit.n_parameters, fit.n_observations) == (34, 569)
    for theirs, ours in {"SSB": "ssb", "Fbar": "fbar", "R": "recruitment", "TSB": "biomass"}.items():
        value, high = (np.array([row[key] for row in sam["summary"]]) for key in (theirs, f"{theirs}_high"))
        np.testing.assert_allclose(fit.derived[ours], value, rtol=1e-5)
        np.testing.assert_allclose(fit.se[ours] / value, np.log(high / value) / 2, rtol=1e-4)
    np.testing.assert_allclose(fit.se["log_f"][-1], sam["last_year"]["logF_sd"], rtol=1e-4)


def test_a_stored_fit_needs_none_of_its_files(cod, tmp_path):
    cod[0].save(tmp_path)
    opened = ja.load(tmp_path)
    assert opened.model.config is False and opened.model.settings() == cod[0].model.settings()
    np.testing.assert_allclose(opened.fitted()["predicted"], cod[0].fitted()["predicted"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "$corFlag\n# (comment removed)\n 2",
            "$corFlag\n3",
            r"line \d+: \$corFlag is 3, which jaxassess does not",
        ),
        ("$initState\n# (comment removed)\n 0", "$initState\n1", r"\$initState asks for"),
        ('"LN" "LN" "LN"', '"LN" "ALN" "LN"', r"\$obsLikelihoodFlag asks for"),
        ("$fbarRange", "$fBarRange", "Did you mean 'fbarRange'"),
        ("$fracMixF", "$corFlag", "a second time"),
        ('"ID" "ID" "ID"', '"ID" "ID"', r"\$obsCorStruct has 2 value\(s\). Give 3"),
        ("   5   6   7   8  -1  -1\n", "", r"\$keyLogFpar has 2 row"),
        ("$maxAge\n# (comment removed)\n 6", "$maxAge\n7", "the catch has ages 1-6"),
    ],
)
def test_a_config_that_is_not_modelled_or_is_damaged_is_refused_by_name(folders, tmp_path, old, new, words):
    folder = shutil.copytree(folders / "cod-northsea", tmp_path / "cod", copy_function=shutil.copyfile)
    (folder / "model.cfg").write_text((folder / "model.cfg").read_text().replace(old, new))
    with pytest.raises(ja.InputError, match=words):
        ja.fit(ja.StateSpace(), ja.read(folder))


@pytest.mark.parametrize("stock", ["saithe-northsea", "yellowtail-ccgom"])
def test_an_old_layout_gives_the_same_model(folders, stock):
    data = ja.read(folders / stock)
    old, new = (
        ja.StateSpace(config=folders / stock / f"{name}.cfg") for name in ("model-as-published", "model")
    )
    assert old.describe(data) == new.describe(data) and old.outline(data) == new.outline(data)


def test_the_defaults_are_those_that_sam_wrote(folders):
    data = ja.read(folders / "herring-northsea")
    assert (
        ja.StateSpace(config=False).completed_from(data).f_groups
        == ja.StateSpace().completed_from(data).f_groups
    )


@pytest.fixture(scope="module")
def gappy():
    """Most options at once, with missing values, at parameters that are no optimum."""
    data = example_stock(years=8, ages=5)[0]
    catch = np.array(data.catch)
    catch[3], catch[5, 1] = np.nan, 0
    data = data.replace(catch=catch)
    options = {"error_correlation": {"catch": "ar1"}, "survey_plus_groups": {"Autumn survey": True}}
    model = ja.StateSpace(
        recruitment="ricker", variance_link_groups={"catch": [0] * 5}, **options
    ).completed_from(data)
    problem = eqx.filter_jit(problem_of)(model, data)
    return model, data, problem


def test_the_hessian_of_the_states_is_that_of_autodiff(gappy):
    joint, x = gappy[2].joint, gappy[2].start + 0.1
    u = joint.start + np.random.default_rng(0).normal(0, 0.1, joint.start.shape)
    own, wanted = jax.jit(lambda x, u: (joint.hessian(x, u), joint.hessian_by_autodiff(x, u)))(x, u)
    assert "missing_errors" in joint.shapes
    np.testing.assert_allclose(own, wanted, atol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"f_groups": [0, 1, 2, 3, 4]},
        {"f_groups": [-1, 0, 0, 1, 1], "plus_group": False, "recruitment": "constant"},
        {"error_correlation": {"Autumn survey": "ar1"}, "survey_plus_groups": {"Spring survey": True}},
    ],
)
def test_states_that_are_moved_together_keep_their_own_columns(gappy, settings):
    problem = eqx.filter_jit(problem_of)(ja.StateSpace(**settings).completed_from(gappy[1]), gappy[1])
    joint = problem.joint
    u = joint.start + np.random.default_rng(0).normal(0, 0.1, joint.start.shape)
    own, wanted = jax.jit(lambda x: (joint.hessian(x, u), joint.hessian_by_autodiff(x, u)))(problem.start)
    np.testing.assert_allclose(own, wanted, atol=1e-9)


def test_simulated_states_and_observations_have_the_errors_of_the_likelihood(gappy):
    model, data, problem = gappy

    def errors(key):
        first, second = jax.random.split(key)
        params = model.with_new_states(problem.space.params(problem.start), data, first)
        tables = model.prepare(model.simulate(params, data, second))
        steps = jax.numpy.hstack([values for _, values in model.process_residuals(params, tables).values()])
        return steps[:3], equations.standardised(params, tables)[0][:3], tables.used[:3]

    steps, seen, used = jax.jit(jax.vmap(errors))(jax.random.split(jax.random.key(0), 4000))
    whole = np.hstack([np.reshape(steps, (4000, -1)), np.asarray(seen)[:, np.asarray(used).all(0)]])
    np.testing.assert_allclose(whole.T @ whole / 4000, np.eye(whole.shape[1]), atol=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"heavy_tails": {"Sprin survey": 0.1}}, "Did you mean 'Spring survey'"),
        ({"f_groups": [0, 1]}, "has 2 values. Give 6"),
        ({"recruitment_breaks": [2000]}, 'needs recruitment="constant"'),
        ({"catch_scaling_groups": {"1900": 0}}, "no year 1900"),
    ],
)
def test_settings_that_do_not_suit_the_data_are_refused(settings, words):
    with pytest.raises(ja.InputError, match=words):
        ja.fit(ja.StateSpace(**settings), example_stock()[0])


def test_a_fit_is_an_operating_model_whose_faults_change_the_data_and_not_the_truth(cod):
    stock, key = ja.StateSpaceStock.from_fit(cod[0]), jax.random.key(0)
    run = eqx.filter_jit(lambda stock: stock(key))
    (data, truth), (short, same) = run(stock), run(stock.replace(unreported_catch=0.25))
    np.testing.assert_allclose(short.catch, 0.75 * data.catch)
    np.testing.assert_allclose(same["ssb"], truth["ssb"])
    assert (
        truth["ssb"][0] == pytest.approx(cod[0].derived["ssb"][0])
        and truth["ssb"][-1] != cod[0].derived["ssb"][-1]
    )
    assert (run(stock.replace(m_ratio=1.5))[1]["ssb"][1:] < truth["ssb"][1:]).all()
    with pytest.raises(ja.InputError, match="below 1"):
        stock.replace(unreported_catch=1)


def test_a_projection_has_the_medians_and_the_spread_of_the_forecast_of_sam(cod):
    fit, sam = cod
    wanted = sam["forecast"]["stochastic"]
    options = {"forecast_recruitment": "resample", "recruitment_years": [2006, 2015], "recent_years": 5}
    series = ja.project(fit, 2000, f=[row["Fbar"] for row in wanted[1:]], horizon=3, **options).tables[
        "series"
    ]
    ssb = series[series["projected"] & (series["name"] == "ssb")]
    np.testing.assert_allclose(ssb["estimate"], [row["SSB"] for row in wanted], rtol=0.03)
    np.testing.assert_allclose(ssb["upper"], [row["SSB_high"] for row in wanted], rtol=0.05)
