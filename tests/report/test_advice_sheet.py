"""The advice sheet, its workbook and sag.xml, and the yearly update of a real stock."""

import dataclasses
import html
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
import stocks
from browser import CHROMIUM, chromium
from hypothesis import given
from hypothesis import strategies as st

import jaxassess as ja
from jaxassess.report.advice_sheet.rounding import Number
from jaxassess.report.age_figures import cohort_correlations
from jaxassess.report.page import Chapter, page, table

FILES = ("advice.html", "advice.xlsx", "sag.xml")
STOCK = {"code": "=1+1", "name": "<b>Sole</b> & \x07ål", "contact": "@me", "weight_units": "<i>t"}
EXAMPLE = Path(__file__).parents[2] / "examples/yearly_update"


def test_numbers_are_rounded_as_ices_rounds():
    rates = {0.35776: "0.36", 0.202: "0.20", 0.12665: "0.127", 0.002567: "0.0026", 1.168: "1.17", -3e-14: "0"}
    changes = {9.546: "+9.5%", 10.546: "+10.5%", -1.482: "−1.48%", 584: "+580%", -100: "−100%"}
    assert [str(Number(value, "rate")) for value in rates] == list(rates.values())
    assert [str(Number(value, "change")) for value in changes] == list(changes.values())
    assert (str(Number(12345.6, "whole")), str(Number(-1e-9, "whole"))) == ("12,346", "0")


@given(st.floats(1e-6, 1e6))
def test_a_rate_is_within_its_last_figure(value):
    assert float(str(Number(value, "rate")).replace(",", "")) == pytest.approx(value, rel=0.0251)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    data, folder = stocks.stock().replace(landed_fraction=0.75), tmp_path_factory.mktemp("sheet")
    advice = {
        "rule": "ices",
        "blim": 20,
        "fmsy": 0.3,
        "deterministic": True,
        "tac": 300,
        "previous_advice": 400,
    }
    model = ja.VPA(terminal_f=0.4, fbar_ages=(3, 5))
    options = {"skip": "diagnostics", "advice": advice, "stock": STOCK, "accept": "=why <u>not</u>"}
    return ja.run_assessment(model, data, out=folder, **options), folder


def test_the_three_files_hold_the_same_numbers_and_text_stays_text(saved):
    assessment, folder = saved
    options, text = assessment["projections"]["options"], (folder / "advice.html").read_text(encoding="utf-8")
    assert (
        not re.search("<[biu]>", text)
        and "Accepted by the assessor: =why" in text.split("should be no more")[0]
    )
    assert "No catch gives this: it is passed even at the highest F" in text
    assert f"{options['catch'][0]:,.0f} <i>t" in html.unescape(text)

    book = openpyxl.load_workbook(folder / "advice.xlsx")
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n"}
    rows = pd.read_excel(folder / "advice.xlsx", "Catch options")[: len(options)]
    assert list(rows["Catch 2013 (<i>t)"]) == pytest.approx(list(options["catch"]), rel=1e-12)
    assert list(rows["TAC change (%)"]) == pytest.approx(list(options["catch"] / 3 - 100))
    assert list(rows["F of discards"]) == pytest.approx(list(options["f"] / 4))

    root = ElementTree.parse(folder / "sag.xml").getroot()
    assert [root.findtext(name) for name in ("StockCode", "Fage", "FMSY", "Flim")] == [
        "=1+1",
        "3-5",
        "0.3",
        None,
    ]
    *past, forecast = root.findall("Fish_Data")
    assert [float(year.findtext("StockSize")) for year in past] == list(assessment.fit.derived["ssb"])
    landings = 0.75 * np.asarray(assessment.fit.data.catch) @ stocks.WEIGHT
    assert [float(year.findtext("Landings")) for year in past] == pytest.approx(landings)
    assert (forecast.findtext("Year"), forecast.findtext("Catches")) == ("2012", "")


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not installed")
def test_no_table_is_clipped_on_screen_or_on_paper(saved, tmp_path):
    wide = pd.DataFrame(np.full((2, 30), 1234567.0))
    (tmp_path / "wide.html").write_text(page("", "", [Chapter("", [table(wide, "Wide")])]), encoding="utf-8")
    clipped = (
        "[...document.querySelectorAll('table')].filter(t => t.offsetWidth > t.parentNode.clientWidth + "
        "1).length"
    )
    with chromium() as browser:
        for width, medium in ((1200, "screen"), (673, "print")):
            browser.call("Emulation.setEmulatedMedia", media=medium)
            for path in (saved[1] / "advice.html", saved[1] / "report.html", tmp_path / "wide.html"):
                browser.open(path, width)
                assert browser.value(clipped) == 0 and browser.complaints() == [], (path, medium)
        assert browser.value("document.querySelectorAll('td:not(:first-child)').length") == 58


def test_an_unusable_assessment_gets_no_sheet_and_leaves_none_behind(saved, tmp_path):
    assessment, folder = saved
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    grave = dataclasses.replace(assessment["projections"], concerns=(ja.Concern("unusable", "No."),))
    changes = {
        "sections": {**assessment.sections, "projections": grave},
        "options": assessment.options | {"accept": None},
    }
    dataclasses.replace(assessment, **changes).save(tmp_path, overwrite=True)
    assert not any((tmp_path / name).exists() for name in FILES)


def test_every_axis_has_its_units(saved):
    figures = saved[0].figures()
    assert {"data", "consistency", "fishery", "projections"} <= set(figures)
    assert all(axes.get_xlabel() and axes.get_ylabel() for one in figures.values() for axes in one.axes)


def test_rounding_noise_is_not_shown_but_a_small_estimate_is():
    rows = table(
        pd.DataFrame({"estimate": [3e-14, 5.0], "se": [1e-14, 3e-14], "bias_pct": [-3e-14, 1.0]})
    ).rows
    assert rows == [["3.00e-14", "1.00e-14", "0"], ["5.00", "0", "1.00"]]


def test_consistency_follows_cohorts():
    strengths = np.random.default_rng(0).standard_normal(12)
    logs = strengths[2 + np.arange(10)[:, None] - np.arange(3)[None]] * [1, 2, -1]
    assert cohort_correlations(logs) == pytest.approx([1, -1])


def test_two_years_of_cod_agree_with_a_calculation_by_hand(shared, tmp_path):
    for year, more in ((2014, {"skip": ["diagnostics", "projections"]}), (2015, {})):
        text = (
            (EXAMPLE / f"{year}.toml").read_text().replace("../../../shared/data", shared.parent.as_posix())
        )
        (run := tmp_path / f"{year}.toml").write_text(text)
        result = ja.run_assessment(
            run, out=tmp_path / str(year), replicates=0, advice={"deterministic": True}, **more
        )
    assert 'data-name="quality"' in (tmp_path / "2015/advice.html").read_text(encoding="utf-8")

    fit, data = result.fit, result.fit.data
    numbers, f = fit.derived["numbers"][-1], fit.derived["fishing_mortality"][-4:-1].mean(0)
    selection, recruits = f / f[1:4].mean(), np.exp(np.log(fit.derived["recruitment"][-18:]).mean())
    tables = data.natural_mortality, data.catch_weight, data.stock_weight * data.maturity
    m, weight, spawning = (np.asarray(one)[-3:].mean(0) for one in tables)

    def year_on(numbers, f, m):
        z = f * selection + m
        left = numbers * np.exp(-z)
        return np.r_[recruits, left[:-2], left[-2:].sum()], (numbers - left) * f * selection / z @ weight

    numbers, _ = year_on(
        numbers, fit.derived["fbar"][-1], np.array(data.origin.later["natural_mortality"]["2015"])
    )
    options = result["projections"]["options"].set_index("option")
    assert options["f"].iloc[0] == pytest.approx(0.33 * min(1, numbers @ spawning / 165_000), rel=1e-6)
    assert list(options["ssb_after"][["Blim in 2017", "Bpa in 2017"]]) == pytest.approx([118_000, 165_000])
    for row in options.drop("the hockey-stick rule").itertuples():
        after, catch = year_on(numbers, row.f, m)
        assert (row.catch, row.ssb_after) == pytest.approx((catch, after @ spawning), rel=1e-6)
    assert result["projections"]["past"]["catch"].iloc[-1] == pytest.approx(
        np.asarray(data.catch * data.catch_weight)[-1].sum()
    )
