"""The catch-at-age model's objective against a separate program, and its input checks. Nothing is fitted."""

import asap
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from stocks import stock

import jaxassess as ja
from jaxassess.diagnostics.residuals.compositions import one_step_ahead
from jaxassess.models.catch_at_age.settings import Correlation, Family
from jaxassess.models.records import Proportions

FACTOR, SECOND = 0.9, "catch fleet 2"
FOR_WHAM = {"months": [4.5, 10, 1]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("asap") / "run.dat"
    return lambda run: ja.read(asap.write(run, path))


def somewhere(model, data, seed):
    """The prepared data, and parameters away from their starts."""
    tables, random = model.prepare(data), np.random.RandomState(seed)
    params = {}
    for name, one in model.declare(tables).items():
        noise = 0.2 * random.normal(size=np.shape(one.start))
        params[name] = (
            one.start * np.exp(noise) if one.scale is None and not one.random else one.start + noise
        )
    return tables, params | {"selectivity": FACTOR * tables.starts["selectivity"]}


@given(st.integers(0, 10**6))
def test_asaps_objective_by_component_under_every_option(read, seed):
    run, model = asap.random_run(seed), ja.CatchAtAge()
    tables, params = somewhere(model, read(run), seed)
    params["steepness"] = np.array(0.6)
    components, ssb, fbar = asap.asap(run, params, FACTOR)
    assert model.objective(params, tables) == pytest.approx(components, abs=1e-5)
    derived = model.derived(params, tables)
    assert_allclose([derived["ssb"], derived["fbar"]], [ssb, fbar], rtol=1e-10)


@st.composite
def wham_settings(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    settings = {
        "conventions": "wham",
        "random_numbers": one_of("all", "recruits", "none"),
        "bias_correction": one_of(True, False, "process", "observation"),
        "first_numbers": one_of("by-age", "equilibrium"),
        "mean_mortality": one_of("fixed", "constant", "by-age"),
        "random_mortality": one_of(*Correlation.__args__, "none"),
        "selectivity": {SECOND: one_of(*({"random": kind} for kind in ("2dar1", "iid", "ar1", "ar1_y")), {})},
    }
    if settings["random_numbers"] != "none":
        settings["recruitment"] = one_of("ricker", "beverton-holt", "random-walk", "constant")
        settings["numbers_correlation"] = one_of("ar1_y", "iid")
    if settings["random_numbers"] == "all":
        settings["numbers_correlation"] = one_of(*Correlation.__args__[::-1])
        settings["decouple_recruitment"] = one_of(True, False)
    return settings


@given(wham_settings(), st.integers(0, 10**6))
def test_whams_joint_objective_under_every_option(read, settings, seed):
    run = asap.random_run(seed, **FOR_WHAM)
    settings["composition"] = Family.__args__[seed % 8]
    model = ja.CatchAtAge(**settings)
    tables, params = somewhere(model, read(run), seed)
    joint = sum(model.objective(params, tables).values())
    assert joint == pytest.approx(asap.wham(run, params, FACTOR, settings), abs=1e-5)


def test_a_catch_of_zero_drives_f_down_and_the_traps_are_named(read):
    run = asap.random_run(1, constants=1, option=1, months=[0.5, 4, 4], phases=dict.fromkeys(asap.PHASES, 1))
    run.catch[:, 0, 2] = 0
    run.penalties |= {name: (np.ones(1), np.ones(1)) for name in ("recruitment", "first_numbers")}
    run.penalties["f_steps"] = np.zeros(2), np.ones(2)
    model, data = ja.CatchAtAge(), read(run)
    notes = " ".join(model.check(data))
    for words in (
        "month 0.5",
        "total of 0 in 2003",
        "kills other ages",
        "constants hold",
        "equilibrium numbers",
    ):
        assert words in notes
    tables, params = somewhere(model, data, 0)
    k = model.derived(params, tables)["f_multiplier"][:, 0]
    assert k[2] == pytest.approx(k[[1, 3]].max() * np.exp(-15))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"random_numbers": "all", "conventions": "asap"}, 'random_numbers is WHAM.*conventions="wham"'),
        ({"random_catchability": "iid"}, "random effects on catchability"),
        ({"composition": "mvtweedie"}, "composition.*logistic-normal-miss0"),
        ({"random_numbers": "rec+1"}, "random_numbers.*all"),
        ({"recruitment": "ricker"}, "needs random effects"),
        ({"conventions": "wham", "largest_f": 3}, "largest_f is ASAP's"),
        ({"selectivity": {"trawl": "logistic"}}, "trawl"),
        ({"selectivity": {SECOND: {"form": "logistic", "start": [1, 2, 3]}}}, "3 values. Give 2"),
        ({"selectivity_blocks": [1990]}, "1990"),
        ({"observations": {SECOND: {"cv": [0.1, 0.2]}}}, "one for each year of 2001-2007"),
    ],
)
def test_a_bad_setting_gets_its_remedy(read, settings, words):
    with pytest.raises(ja.InputError, match=words):
        ja.fit(ja.CatchAtAge(**settings), read(asap.random_run(1, **FOR_WHAM)))


def test_a_bad_file_gets_the_place_and_the_remedy(read):
    run = asap.random_run(1)
    run.penalties["q"], run.phases["q"] = (np.zeros(3), np.ones(3)), 1
    run.index_blocks[0].rows[:, 1:3] = 1, 0
    with pytest.raises(ja.InputError, match=r"run.dat: .*'index 1' from 2001 has no age fixed.*phase of -1"):
        ja.fit(ja.CatchAtAge(), read(run))
    with pytest.raises(ja.InputError, match=r"run.dat, line \d+: the weight pointers cannot be 6.*1 to 3"):
        read(asap.random_run(1, pointers=np.full(8, 5)))
    with pytest.raises(ja.InputError, match="index 2: it is linked to fleet 3. Give 1 to 2"):
        ja.fit(ja.CatchAtAge(), read(asap.random_run(1, links=[-1, 3, -1])))


def test_other_data_get_stated_defaults():
    model, data = ja.CatchAtAge(), stock()
    assert "left out in 2012" in model.check(data)[0]
    assert "'catch' CV 0.1 and sample size 100" in model.outline(data)[1]
    assert model.recommended_settings(data)["reweighting"][0] == "francis"


@pytest.mark.parametrize(("size", "concentration"), [(30, None), (30, 8.0), (None, 12.0)])
def test_one_step_ahead_residuals_are_independent_standard_normals(size, concentration):
    random, rows, p = np.random.default_rng(0), 4000, np.array([0.3, 0.4, 0.2, 0.07, 0.03])
    shares = np.tile(p, (rows, 1)) if concentration is None else random.dirichlet(concentration * p, rows)
    shares = shares if size is None else random.multinomial(size, shares) / size
    sizes = [None if one is None else np.full(rows, one) for one in (size, concentration)]
    sample = Proportions(None, shares, np.tile(p, (rows, 1)), np.ones(shares.shape, bool), None, *sizes)
    z = one_step_ahead(sample, random)
    assert np.isnan(z[:, -1]).all() and stats.kstest(z[np.isfinite(z)], "norm").pvalue > 0.001
    assert abs(np.corrcoef(z[np.isfinite(z[:, 1]), :2].T)[0, 1]) < 0.05
