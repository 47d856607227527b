"""Pooled classes leave a stock as it was, on fisheries that are simulated apart from the models."""

import equinox as eqx
import fishery
import jax
import numpy as np
import pandas as pd
import pytest
from evaluation import evaluated
from fishery import EDGES, MIDDLE, WEIGHT, YEARS
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.models.backcalc import remarks
from jaxassess.models.backcalc.equations import Paths
from jaxassess.models.backcalc.plus_class import class_weights
from jaxassess.models.lengths.doubts import of_last_class
from jaxassess.operating.length_structured import growth_matrix, recruit_shares

CURVE = {"l_inf": {"fixed": 85}, "k": {"fixed": 0.2}}
BIOLOGY = {"natural_mortality": 0.25, "length_weight": [1e-6, 3], "maturity": [45, 55]}


def pooled(numbers, lower, years=YEARS, plus="+"):
    """In the classes that start at these lengths."""
    names = [*(f"{a:g}-{b:g}" for a, b in zip(lower, lower[1:], strict=False)), f"{lower[-1]:g}{plus}"]
    return pd.DataFrame(np.add.reduceat(np.asarray(numbers), np.searchsorted(EDGES, lower), 1), years, names)


def at(model, data, **params):
    return jax.device_get(evaluated(model.specialised(data), data, jax.tree.map(np.asarray, params)))


@pytest.mark.slow
def test_casa_gives_the_same_stock_and_advice_with_a_plus_class():
    """On average: pooling loses some of each sample's noise, which moves a single fit by a few percent."""
    model = ja.CASA(starts=1, parameters=CURVE | {"growth_dispersion": {"fixed": 1.5}})

    def results(seed, lower, label):
        tables, years = fishery.catches(seed)[0], YEARS[-15:]
        effort = {"table": pd.Series(tables["effort"]["table"], years), "cv": 0.2}
        fit = fit_quietly(
            model, ja.LengthData(pooled(tables["catch"], lower, years, label), effort=effort, **BIOLOGY)
        )
        assert not any("60+" in warning for warning in fit.warnings)
        return fit.derived["ssb"][-1], ja.project(fit, 0)["options"]["catch"][0]

    ratios = [np.divide(results(seed, EDGES[:9], "+"), results(seed, EDGES[:-1], "-95")) for seed in range(8)]
    assert_allclose(np.mean(ratios, 0), 1, rtol=0.03)


@pytest.mark.parametrize("settings", [{}, {"initial": "free", "process_error": True}])
def test_casa_raises_samples_by_what_their_fish_weigh(settings):
    """A steady stock, whose first numbers are therefore shared rightly among the model's classes."""
    truth = {
        "l_inf": 85.0,
        "k": 0.2,
        "growth_dispersion": 1.5,
        "recruit_length": 30.0,
        "recruit_length_sd": 4.0,
    }
    f = 0.2 * (curve := 1 / (1 + 19 ** ((40 - MIDDLE) / 12))) / curve[-1]
    step = np.exp(-0.25 - f)[:, None] * growth_matrix(EDGES, truth)
    numbers = np.linalg.solve(np.eye(15) - step.T, 500 * recruit_shares(EDGES, truth))
    catch, lower = np.tile(numbers * f / (f + 0.25) * -np.expm1(-f - 0.25), (4, 1)), EDGES[:9:2]
    landings = pd.Series(catch @ WEIGHT, YEARS[:4])
    data = ja.LengthData(catch_samples=pooled(catch / 3, lower, YEARS[:4]), landings=landings, **BIOLOGY)
    first = pooled(numbers[None], lower, [0]).to_numpy()[0] if settings else numbers.sum()
    truth |= {"selectivity_l50": 40.0, "selectivity_width": 12.0, "recruitment": np.full(3, 500.0)}
    model = ja.CASA(classes=EDGES.tolist(), **settings)
    values, _, fitted = at(model, data, **truth, f=np.full(4, 0.2), initial_numbers=first)
    assert_allclose(fitted.predicted, fitted.observed, rtol=1e-4)
    assert_allclose(values["numbers"], np.tile(numbers, (4, 1)), rtol=1e-3, atol=1e-3)
    assert_allclose(model.reported_catches(values, model.for_refits(data)), landings)


def test_integrated_predicts_wide_and_plus_classes_as_sums_of_its_own():
    numbers, selection, u, _ = fishery.history(np.ones(400), {1991: 45.0}, h=1.0)
    samples = {
        "catch_samples": pooled(numbers * selection, EDGES[:9:2]),
        "survey_samples": pooled(numbers, EDGES[:11]),
    }
    data = ja.LengthData(
        landings=pd.Series(u * ((numbers * selection) @ WEIGHT), YEARS), **samples, **BIOLOGY
    )
    settings = {
        "growth_spread": "constant",
        "shrinking": True,
        "recruit_lengths": (20, 30),
        "deviations": False,
    }
    model = ja.Integrated(initial="fished", parameters=CURVE, **settings)
    truth = {
        "r0": 1000.0,
        "initial_exploitation": 0.25,
        "growth_sd": 3.0,
        "survey_l50": 1.0,
        "survey_width": 1.0,
    }
    values, _, fitted = at(
        model.replace(classes=(20, 95)), data, selectivity_l50=45.0, selectivity_width=8.0, **truth
    )
    assert model.edges(data)[-1] == 90 and (seen := np.isfinite(fitted.observed)).sum() == 30 * (5 + 11)
    assert_allclose(fitted.predicted[seen], fitted.observed[seen], atol=2e-4)
    assert_allclose(values["biomass"], numbers @ WEIGHT, rtol=2e-3)

    def doubts(model, data, **changes):
        return list(of_last_class(model.form(data).growth, values | changes, model.parameters, data))

    model = model.replace(classes=(20, 95))
    assert doubts(model, data) == []
    (unknown,) = doubts(model.replace(parameters={}), data)
    plus = numbers.sum(0)[8:]
    share, weight = (
        (numbers * selection)[:, 8:].sum() / (numbers * selection).sum(),
        plus @ WEIGHT[8:] / plus.sum(),
    )
    assert f"60+ holds {share:.0%}" in unknown.text and f"weigh {weight:.3g}" in unknown.text
    unlabelled = ja.LengthData(
        catch_samples=pooled(numbers, EDGES[:9], plus="-65"), landings=pd.Series(u, YEARS), **BIOLOGY
    )
    cut = {
        "numbers": pooled(numbers, EDGES[:9]).to_numpy(),
        "growth_increment": values["growth_increment"][:9],
    }
    assert "label it 60+" in doubts(model.replace(classes=None), unlabelled, **cut)[0].text


@pytest.mark.parametrize(
    ("last", "words"), [("40+", "40+ holds 50% of the catch"), ("40-50", "label it 40+")]
)
def test_a_full_last_class_of_dated_data_is_named(last, words):
    table = pd.DataFrame({"date": [2000.5, 2001], "20-30": 1, "30-40": 1, last: 2})
    data = ja.DatedData(table, table, {"l_inf": 100, "k": 0.2}, length_weight=[1e-5, 3])
    (doubt,) = remarks.doubts(ja.BackCalculation().chosen, data)
    assert words in doubt.text


@pytest.mark.parametrize(
    ("label", "settings", "first_step", "last_edge"),
    [
        ("+", {}, 10, 90),
        ("+", {"parameters": CURVE, "class_width": 5}, 5, 90),
        ("+", {"parameters": {"l_inf": {"start": 85}}}, 10, 110),
        ("+", {"parameters": CURVE, "classes": (20, 80)}, 10, 80),
        (
            "+",
            {
                "growth": "linear",
                "parameters": {"growth_intercept": {"fixed": 30}, "growth_slope": {"fixed": 0.3}},
            },
            10,
            110,
        ),
        ("-70", {"class_width": 2.5}, 2.5, 70),
        ("-70", {"classes": (20, 80), "class_width": 5}, 10, 80),
    ],
)
def test_the_classes_that_a_model_follows(label, settings, first_step, last_edge):
    data = ja.LengthData(catch_samples=pooled(np.ones((30, 15)), EDGES[:9:2], plus=label))
    for model in (given := ja.Integrated(**settings), given.completed_from(data)):
        assert model.edges(data)[[1, -1]].tolist() == [20 + first_step, last_edge]


@given(st.sampled_from([0.1, 0.5, 10]), st.floats(66, 150), st.sampled_from([ja.CASA, ja.Integrated]))
def test_classes_reach_as_far_in_any_unit(factor, l_inf, kind):
    def edges(unit):
        given = {"table": np.ones((2, 9)), "edges": unit * EDGES[:10], "plus": True}
        data = ja.LengthData(catch_samples=given, years=[2000, 2001])
        return kind(parameters={"l_inf": {"fixed": unit * l_inf}}).completed_from(data).classes[-1] / unit

    assert edges(factor) == pytest.approx(edges(1)) and edges(1) > l_inf


@eqx.filter_jit
def traced(data):
    return Paths.of(data, "sloped").survivors.flat[0], class_weights(data)


@given(st.floats(0.1, 0.5), st.floats(1, 4))
def test_a_dated_plus_class_has_the_ages_and_weights_of_a_steady_stock(k, z_over_k):
    ages = np.linspace(0, 15 / k, 200_001)[1:]
    alive, lengths, before = (
        np.exp(-z_over_k * k * ages),
        *(100 * -np.expm1(-k * t) for t in (ages, ages - 1)),
    )
    counts = np.histogram(lengths, [30, 40, 50, 60, 101], weights=alive)[0]
    table = pd.DataFrame([counts, counts], columns=["30-40", "40-50", "50-60", "60+"]).assign(
        date=[2000, 2001]
    )
    transfer, weights = traced(ja.DatedData(table, table, {"l_inf": 100, "k": k}, length_weight=[1e-5, 3]))
    plus = alive * (lengths >= 60)
    assert weights[-1] == pytest.approx(np.average(1e-5 * lengths**3, weights=plus), rel=0.005)
    assert transfer[-1, -1] == pytest.approx(np.average(before >= 60, weights=plus), abs=0.002)
