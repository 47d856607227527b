"""Data by size give the same answer in other units, periods and orders, or a message that names the cause."""

import dataclasses

import fishery
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from trawled_stock import LifeHistory, simulate

import jaxassess as ja
from jaxassess.data.mistakes import likely_data_errors
from jaxassess.data.size_mistakes import doubts
from jaxassess.formats.stored.data import decode_data, encode_data
from jaxassess.models.lengths.doubts import of_growth
from jaxassess.studies.sullivan.stock import pacific_cod

TABLES = fishery.fishery(0)[0]
SAMPLES, SERIES = TABLES["catch_samples"], TABLES["series"]
TAGS = pd.DataFrame({"length": [30.0, 45, 60], "increment": [10.0, 9, 4], "years": [1.0, 1.5, 0.8]})
CLASSES = ["20-30", "30-40", "40-50"]
SEEDS = st.integers(0, 10**6)


def in_units(table, factor):
    return table.rename(columns=lambda name: "-".join(f"{factor * float(e):g}" for e in name.split("-")))


def stock(factor=1.0, only=None, **changes):
    """With its lengths, or `only` those of one table, in another unit."""

    def unit(name):
        return factor if only in (None, name) else 1.0

    tables = {name: in_units(SAMPLES, unit(name)) for name in ("catch_samples", "survey_samples")}
    tables |= {"landings": SERIES["landings"], "cpue": {"table": SERIES["cpue"], "cv": 0.2}}
    tables |= {"maturity": unit("maturity") * np.array([40, 50]), "length_weight": [1e-6, 3]}
    tables["tags"] = TAGS * [unit("tags"), unit("tags"), 1]
    return ja.LengthData(**tables | changes)


def dated(catch, surveys=(2001, 2002, 2003, 2004), **changes):
    survey = pd.DataFrame(5.0 + np.arange(3 * len(surveys)).reshape(-1, 3), columns=CLASSES).assign(
        date=surveys
    )
    given = {"survey": {"table": survey, "cv": 0.1}, "catch": catch, "growth": {"l_inf": 60, "k": 0.2}}
    return ja.DatedData(**given | changes)


def even_catch(parts, years=range(2001, 2004)):
    start = np.arange(years.start * parts, years.stop * parts) / parts
    return pd.DataFrame(
        {"start": start, "end": start + 1 / parts}
        | dict(zip(CLASSES, np.array([12, 36, 24]) / parts, strict=True))
    )


@given(st.sampled_from([0.1, 10, 25.4]), st.sampled_from(["survey_samples", "tags", "maturity"]))
def test_one_unit_of_length_is_clean_and_a_second_is_named(factor, name):
    assert likely_data_errors(stock(factor)) == []
    assert any(name in doubt.text and doubt.grade == "doubtful" for doubt in doubts(stock(factor, name)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"length_weight": [3, 1e-6]}, "b = 1e-06"),
        ({"length_weight": np.column_stack([fishery.MIDDLE, fishery.MIDDLE])}, "b = 1,"),
        ({"survey_divers": {"table": SERIES["divers"], "cv": 20}}, "cv of survey_divers is 20"),
        ({"tags": TAGS * [1, 1, 12]}, "liberty of the tags is 12 years"),
        ({"tags": TAGS.rename(columns={"years": "days"})}, "liberty of the tags is 0.0027"),
        ({"natural_mortality": 20}, "natural_mortality is 20 a year"),
        ({"size_limit": 4.5}, "size_limit is at most 4.5"),
        ({"survey_samples": SAMPLES.replace(0, np.nan)}, "blanks look like zeros"),
        ({"survey_samples": SAMPLES.assign(**{"40-45": np.nan})}, "blank in 1991-2020 (30 cells)"),
        ({"catch": SAMPLES / 600}, "catch adds up to 1 in 1991-2020"),
        ({"catch_samples": (SAMPLES / 6).round()}, "shares or percentages"),
    ],
)
def test_each_mistake_is_named_once(changes, words):
    (doubt,) = doubts(stock(**changes))
    assert words in doubt.text


def test_dated_data_get_the_same_checks():
    catch = even_catch(1)
    shares = pd.DataFrame([[20.5, 50, 29.5], [30, 40, 30]], columns=CLASSES).assign(date=[2001, 2004])
    for words, data in {
        "b = 1e-06": dated(catch, length_weight=[3, 1e-6]),
        "natural_mortality is 20": dated(catch, natural_mortality=20),
        "cv of catch is 10": dated({"table": catch, "cv": 10}),
        "cv of survey is 25": dated(catch).replace(survey_cv=25),
        "percentages": dated(catch, survey=shares),
        "look like zeros": dated(catch, survey=shares.replace(40, np.nan)),
    }.items():
        assert [words in doubt.text for doubt in doubts(data)] == [True], words


@given(SEEDS)
def test_simulated_stocks_draw_no_doubt(seed):
    random = np.random.default_rng(seed)
    assert doubts(simulate(LifeHistory.random(random, recruits=500, surveys=3), random).data()) == []


@pytest.mark.parametrize(
    ("l_inf", "grades"), [(85, []), (65, ["doubtful"]), (8.5, ["unusable"]), (850, ["doubtful"])]
)
def test_l_inf_is_set_beside_the_fish(l_inf, grades):
    assert [
        doubt.grade
        for doubt in of_growth(
            {"l_inf": l_inf}, {"l_inf": ja.Parameter(fixed=l_inf)}, stock(survey_samples=None)
        )
    ] == grades


@given(SEEDS, st.sampled_from(["even", "column", "table"]))
def test_pooling_adds_amounts_and_averages_rates_in_any_order(seed, weights):
    random = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([range(2000, 2004), range(1, 7)], names=["year", "month"]).to_frame(
        index=False
    )
    rows = rows[(rows["month"] < 3) | (random.random(24) < 0.5)].sample(frac=1, random_state=0)
    rows["effort"] = 1.0 if weights == "even" else random.uniform(1, 9, len(rows))
    rows["landings"] = random.uniform(1, 9, len(rows))
    rate = rows[["year", "month", *["effort"] * (weights == "column")]].assign(
        cpue=rows["landings"] / rows["effort"]
    )
    tables = {"landings": rows, "cpue": rate} | ({"effort": rows[::-1]} if weights == "table" else {})
    data = ja.LengthData(**{name: {"table": table, "pool": ["month"]} for name, table in tables.items()})
    totals = rows.groupby("year").sum()
    assert_allclose(data.landings, totals["landings"])
    assert_allclose(data.cpue.value, totals["landings"] / totals["effort"])


def test_an_index_adds_up_over_sexes_and_skips_a_missing_month():
    rows = {"year": 2000, "month": [1, 1, 2, 2, 3], "sex": list("fmfmf"), "survey": [1, 2, 3, 4, np.nan]}
    pooled = {"table": pd.DataFrame(rows), "pool": ["month", "sex"]}
    assert ja.LengthData(landings=pd.Series([1.0], [2000]), survey=pooled).survey.value.tolist() == [5]
    table = pd.DataFrame([[2, 4, 6], [4, 8, 12], [1, 2, 3]], columns=CLASSES)
    survey = {"table": table.assign(date=[2001, 2001, 2004], area=list("aba")), "pool": ["area"]}
    assert dated(even_catch(1), survey=survey).survey.tolist() == [[3, 6, 9], [1, 2, 3]]


def test_a_quarter_with_no_landings_is_named():
    rows = pd.DataFrame(
        {"year": np.repeat(range(2000, 2004), 4), "quarter": [1, 2, 3, 4] * 4, "landings": 5.0}
    )
    (note,) = ja.LengthData(landings={"table": rows.drop(6), "pool": ["quarter"]}).origin.notes
    assert "no row for 2001 quarter 3" in note


@given(st.sampled_from([1, 2, 4, 12]), st.floats(0.01, 0.99))
def test_the_catch_between_two_surveys_is_the_same_in_any_periods(parts, season):
    data = dated(even_catch(parts, range(2001, 2005))[::-1], surveys := np.arange(2001, 2005) + season)
    assert_allclose(np.histogram(data.catch_dates, surveys, weights=np.sum(data.catch, 1))[0], 72)
    assert doubts(data) == []
    assert any("are split" in note for note in data.origin.notes) == (
        abs(season * parts - round(season * parts)) > 1e-8
    )


@given(st.sampled_from([1, 2, 4, 12]), st.booleans(), st.floats(0, 0.999))
def test_a_period_with_no_row_is_named_until_it_has_zeros(parts, spans, place):
    catch, row = even_catch(parts), int(place * 3 * parts)
    start, end = catch.loc[row, ["start", "end"]]
    if not spans:
        catch = catch[CLASSES].assign(date=(catch["start"] + catch["end"]) / 2)
    (doubt,) = doubts(dated(catch.drop(row)))
    assert f"from {start:.2f} to {end:.2f}" in doubt.text
    catch.loc[row, CLASSES] = 0
    assert doubts(dated(catch)) == []


def test_a_dated_catch_may_be_by_year_and_quarter():
    catch = even_catch(4)
    labelled = catch[CLASSES].assign(year=catch["start"] // 1, quarter=catch["start"] % 1 * 4 + 1)
    assert dated(labelled).catch_dates == dated(catch).catch_dates


def test_a_season_that_is_closed_every_year_is_no_gap():
    catch = even_catch(12)
    assert doubts(dated(catch[catch["start"] % 1 < 0.3], np.arange(2001, 2004.1, 0.5))) == []


def test_plus_classes_and_catch_periods_are_stored():
    plus = {"90-95": "90+", "40-50": "40+"}
    for data in (
        stock(catch_samples=SAMPLES.rename(columns=plus)),
        dated(even_catch(2).rename(columns=plus)),
    ):
        assert data.plus and jax.tree.structure(
            decode_data(encode_data(data), data.origin)
        ) == jax.tree.structure(data)


def test_every_number_can_be_replaced_under_jit_vmap_and_grad():
    by_length, by_date, cod = (
        stock(size_limit=jnp.array(25.0)),
        dated(even_catch(1)),
        pacific_cod(effort_cv=0.1),
    )

    def changed(x):
        one = by_length.replace(
            catch_samples=x * by_length.catch_samples,
            cpue={"cv": x},
            tags={"years": x * by_length.tags.years},
            size_limit=x,
            natural_mortality=x,
            length_weight=[x, 3.0],
            maturity=(x, 50),
        )
        other = by_date.replace(catch_cv=x, survey_cv=x, growth=[60, x, 1], l_inf_cv=x, length_weight=[x, 3])
        drawn = dataclasses.replace(cod, effort_cv=x)(jax.random.key(0))[0]
        return jnp.array(
            [one.catch_samples[0].sum() / 600, one.cpue.cv[-1], one.tags.years[0], one.size_limit[-1]]
            + [one.natural_mortality, one.length_weight[0], one.maturity[0], drawn.effort.cv[0]]
            + [other.catch_cv[1, 1], other.survey_variance[0, 0] ** 0.5 / 5, other.growth[1], other.l_inf_cv]
        )

    values, slopes = jax.jit(jax.vmap(lambda x: (changed(x), jax.grad(lambda x: changed(x).sum())(x))))(
        x := jnp.array([0.1, 0.3])
    )
    assert_allclose(values, np.outer(x, np.ones(12)))
    assert_allclose(slopes, 12)


def test_a_jax_scalar_is_taken_wherever_a_float_is():
    cv = jnp.array(0.25)
    assert stock(cpue={"table": SERIES["cpue"], "cv": cv}, natural_mortality=cv).cpue.cv[0] == 0.25
    data = dated({"table": even_catch(1), "cv": cv}, growth={"l_inf": 240 * cv, "k": cv, "l_inf_cv": cv})
    assert_allclose([data.catch_cv[0, 0], data.growth[1], data.l_inf_cv], 0.25)
