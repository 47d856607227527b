"""A closed loop observes its true stock as the fitted model does, and says what cannot act."""

import jax
import numpy as np
import pytest
import stocks
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxassess as ja
from jaxassess.advice.loop.strategy import Strategy
from jaxassess.advice.stock import lives
from jaxassess.engine.compile.compiled import jit_unoptimised
from jaxassess.engine.problem import problem_of
from jaxassess.operating.age_monitoring import AgeMonitoring
from jaxassess.operating.monitoring import Conditioning, TrueYear

LAST = stocks.YEARS[-1]
QUICK = {"ftarget": 0.3, "btrigger": 2500, "blim": 1500, "years": 4, "replicates": 2, "draws": 0}


def with_an_index():
    """Every survey ends with the catch, and the third has no ages."""
    data = stocks.stock().replace(
        f_before_spawning=0.2, m_before_spawning=0.3, catch_weight=1.3 * stocks.WEIGHT**0.8
    )
    spring, autumn = data.surveys
    spring = ja.Survey("spring", spring.index[:-1], years=stocks.YEARS, ages=spring.ages, timing=0.25)
    acoustic = ja.Survey("acoustic", np.linspace(90, 40, 12), years=stocks.YEARS, timing=0.7, units="ssb")
    return data.replace(surveys=[spring, autumn, acoustic])


@st.composite
def spa_settings(draw):
    spring = [{"power": (1, 2)}, {"plus_group": True}, {"ages": (2, 4), "pooled": True}, {"timing": "mean"}]
    surveys = {
        "spring": draw(st.sampled_from(spring)),
        "acoustic": {"units": draw(st.sampled_from(["biomass", "ssb"]))},
    }
    choices = {
        "catchability_blocks": [(2006,), ()],
        "plus_age": [4, None],
        "errors": ["lognormal", "gamma"],
        "spawning_time": [None, 0.6],
    }
    return ja.SPA(
        surveys=surveys, **{name: draw(st.sampled_from(values)) for name, values in choices.items()}
    )


@st.composite
def state_space_settings(draw):
    choices = {
        "index_kinds": [{"acoustic": kind} for kind in ("biomass", "fishable", "ssb")],
        "survey_plus_groups": [{"autumn": True}, None],
        "power_groups": [{"autumn": (0, -1, -1)}, None],
        "catch_scaling_groups": [{"2010": 0, "2011": 0}, None],
        "plus_age": [4, None],
    }
    return ja.StateSpace(**{name: draw(st.sampled_from(values)) for name, values in choices.items()})


@jit_unoptimised
def away_from_the_start(model, data):
    """Any parameters serve as well as a fit's, once no power or scaling is 1. Errors are all but none."""
    problem = problem_of(model, data)
    params = problem.space.params(problem.start + 0.2 * np.sin(1 + np.arange(len(problem.start))))
    params |= {"observation_sd": 1e-12 * params["observation_sd"]} if "observation_sd" in params else {}
    return params, model.fitted(params, problem.data)


@settings(max_examples=3)
@given(st.one_of(spa_settings(), state_space_settings()))
@example(
    ja.SPA(surveys={"spring": {"ages": (2, 4), "pooled": True}, "autumn": {"power": (1, 1)}}, errors="gamma")
)
@example(
    ja.StateSpace(
        index_kinds={"acoustic": "fishable"},
        survey_plus_groups={"autumn": True},
        catch_scaling_groups={"2011": 0},
        plus_age=4,
    )
)
def test_with_no_noise_the_last_year_again_is_observed_as_the_model_predicts_it(model):
    data = with_an_index()
    model = model.specialised(data)
    params, (labels, _, predicted, _) = jax.device_get(away_from_the_start(model, data))
    life = lives(model, params, data, None)
    fitted = Conditioning(model, {name: value[None] for name, value in params.items()}, data, life, [])
    faults = Strategy(faults={"survey_cv": 0}).all_faults
    monitoring = AgeMonitoring(fitted, data, 1, stocks.YEARS[-1:], faults)
    state = life.numbers[:, -2], life.f[:, -1], life.fishing[:, -1], life.m[:, -1]
    if "fishable" in (getattr(model, "index_kinds", None) or {}).values():
        assert "counts fishable biomass at ages 1-4 together, at 0.5 of" in monitoring.assumed()[-1]
    batch, errors = monitoring.begin(1), [one[None] for one in monitoring.errors(np.random.default_rng(0))]
    for observation in monitoring.observe(
        batch, TrueYear(0, np.zeros(1, int), *state, None, 1.0, 1.0), errors
    ):
        observation.record()

    # The model reads the new year's values back, and so adds up the columns itself.
    tables = {one.name: one.index[0, one.years.index(LAST + 1)] for one in batch.surveys}
    surveys = [one.replace(index=np.vstack([one.index[:-1], tables[one.name]])) for one in data.surveys]
    catch = np.vstack([data.catch[:-1], batch.catch[0, -1]])
    observed = away_from_the_start(model, data.replace(catch=catch, surveys=surveys))[1].observed
    last = np.array([one["year"] == LAST for one in labels.labels()])
    assert np.ravel(observed)[last] == pytest.approx(predicted.ravel()[last], rel=1e-8)


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.SPA(fbar_ages=(3, 5)), stocks.stock())


def test_the_scale_of_an_old_vessel_changes_nothing():
    """The break is so recent that the rule's five values span it, and the fit leaves some ages out."""
    model = ja.SPA(catchability_blocks={"spring": [2010]}, surveys={"spring": {"ages": (2, 3)}})
    fits = [
        ja.fit(model, stocks.with_index(stocks.stock(), 0, lambda index, by=by: index * by))
        for by in (1.0, np.where(np.arange(13)[:, None] < 10, 0.4, 1.0))
    ]
    plain, stepped = (ja.run_strategy(fit, rule="index", **QUICK).paths["catch"] for fit in fits)
    assert list(stepped) == pytest.approx(list(plain), rel=1e-6)
    plain, stepped = map(ja.AgeStock.from_fit, fits)
    assert float(stepped.cv[0]) == pytest.approx(float(plain.cv[0]), rel=1e-6)
    assert np.asarray(stepped.catchability[0] / plain.catchability[0])[9:11, 0] == pytest.approx([0.4, 1])


@pytest.mark.parametrize("survey", [{"pooled": True}, {"shared_catchability": (1, 4)}])
def test_a_stock_has_the_catchability_that_its_fit_tied_over_ages(survey):
    """The index has a selectivity that the fit denies, so a truth that kept it would bias each refit."""
    data = stocks.with_index(stocks.stock(), 0, lambda index: index * 1.5 ** np.arange(index.shape[1]))
    fit = ja.fit(ja.SPA(surveys={"spring": survey}), data)
    observed, truth = ja.AgeStock.from_fit(fit).replace(survey_cv=1e-5)(jax.random.key(0))
    assert ja.fit(fit.model, observed).derived["ssb"] == pytest.approx(np.asarray(truth["ssb"]), rel=1e-3)


def test_the_index_rule_passes_over_a_short_survey_or_names_it(fit):
    def shortened(data, place):
        return stocks.with_index(data, place, lambda index: np.vstack([index[:-3] * np.nan, index[-3:]]))

    short = shortened(fit.data, 0)
    found = ja.run_strategy(ja.fit(fit.model, short), rule="index", **QUICK).findings
    assert "The rule's index is 'autumn', since 'spring' has fewer than 5 values." in found
    with pytest.raises(ja.InputError, match="'spring' has 3, 'autumn' has 3"):
        ja.run_strategy(ja.fit(fit.model, shortened(short, 1)), rule="index", **QUICK)


@pytest.mark.parametrize(
    ("faults", "idle"),
    [
        ({"catchability_drift": 0.2}, True),
        ({"survey_cv": 0.9}, True),
        ({"ageing_cv": 0.2}, True),
        ({"fault_years": 2}, True),
        ({"m_trend": 0.1, "fault_years": 0}, True),
        ({"m_trend": 0.1}, False),
        ({"unreported_catch": 0.3}, False),
    ],
)
def test_a_fault_is_named_as_idle_just_where_it_changes_nothing(fit, faults, idle):
    plain, faulty = (
        ja.run_strategy(fit, assessment="shortcut", faults=given, **QUICK) for given in ({}, faults)
    )
    name = next(iter(faults))
    assert plain.paths.equals(faulty.paths) == idle == (f"{name} has no effect" in " ".join(faulty.findings))
    assert (name in " ".join(faulty.assumptions)) != idle


def test_the_findings_open_with_the_fits_doubts_and_then_those_of_the_options(fit, tmp_path):
    backwards = fit.data.replace(surveys=[one.replace(index=one.index[::-1]) for one in fit.data.surveys])
    poor, options = (
        ja.fit(fit.model, backwards.noted("the weights may be in grams.")),
        {"btrigger": range(1000, 3000, 1000), "quota": 0.5},
    )
    result = ja.run_strategy(poor, assessment="shortcut", out=tmp_path, **QUICK | options)
    assert (
        poor.grade != "sound"
        and poor.grade in result.findings[0]
        and poor.grade_reasons[0] in result.findings[0]
    )
    assert result.findings[1] == "Warning: the weights may be in grams."
    for words in ("may be in grams", "quota, 0.5, is under 1%", "Btrigger (1,000) is below Blim"):
        assert (
            words in (tmp_path / "report.html").read_text()
            and words in (tmp_path / "strategy.json").read_text()
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"rule": "constant-catch", "ftarget": [0.1, 0.2]}, "does not use ftarget"),
        ({"rule": "constant-f", "btrigger": [1, 2]}, "does not use btrigger"),
        ({"replicates": 10**12}, "limit for 1 rule.* is 10,000,000"),
    ],
)
def test_a_run_that_would_be_idle_or_endless_is_refused(fit, options, words):
    with pytest.raises(ja.InputError, match=words):
        ja.run_strategy(fit, **QUICK | options)
