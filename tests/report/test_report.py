"""Reports as a browser shows them, the notebook's tables, and figures as objects."""

import ast
import base64
import dataclasses
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
import stocks
from browser import CHROMIUM, chromium
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import jaxassess as ja
from jaxassess.report import panels
from jaxassess.report.page import Chapter, page, shown, table
from jaxassess.report.study import study_report
from jaxassess.report.workshop.search import _path_figure

NAMES = ("_<b>=1+1</b> $\\oops$", "<img src=gone.png>")


@pytest.fixture(scope="module")
def assessment():
    data = stocks.stock()
    surveys = [
        ja.Survey(name, np.asarray(one.index), years=one.years, ages=one.ages, timing=timing)
        for name, one, timing in zip(NAMES, data.surveys, (0.25, 0.75), strict=True)
    ]
    data = data.replace(surveys=surveys)
    few = {"peels": 2, "jitters": 4, "points": 5, "replicates": 20, "profiles": ["M"]}
    return ja.run_assessment(ja.SPA(), data, **few, skip=["cross_test", "oldest_age"], advice={"blim": 901})


@pytest.fixture(scope="module")
def report(assessment, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(assessment.report(), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not installed")
    with chromium() as opened:
        yield opened


def drawn(browser):
    """For each figure, the least share of ink in any of its images, as the browser decoded them."""
    return browser.value("""Object.fromEntries([...document.querySelectorAll('figure')].map(figure => [
        figure.dataset.name,
        Math.min(...[...figure.querySelectorAll('img')].map(image => {
            if (!image.naturalWidth || !image.clientWidth) return 0;
            const pen = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext('2d');
            pen.drawImage(image, 0, 0);
            const pixels = pen.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
            let coloured = 0;
            for (let i = 0; i < pixels.length; i += 4) coloured += Math.abs(pixels[i] - pixels[i + 2]) > 20;
            return 4 * coloured / pixels.length;
        }))]))""")


def test_every_figure_is_drawn_with_no_error_and_no_request(assessment, report, browser):
    browser.open(report, 1200)
    assert browser.requests() == [report.as_uri()] and browser.complaints() == []
    ink = drawn(browser)
    with_figures = {name for name, section in assessment.sections.items() if section.tables}
    assert (
        set(ink) == {"history", "indices", "data", "consistency", "fishery"} | with_figures
        and len(with_figures) >= 11
    )
    assert min(ink.values()) > 1e-4, ink  # axes and text are grey, so colour is data


def test_the_browser_would_notice_a_fault(browser, tmp_path):
    path = tmp_path / "faulty.html"
    path.write_text("<figure data-name=lost><img src=gone.png></figure>")
    browser.open(path, 1200)
    assert drawn(browser) == {"lost": 0}
    assert (tmp_path / "gone.png").as_uri() in browser.requests() and browser.complaints()


@pytest.mark.parametrize(("width", "medium"), [(1200, "screen"), (360, "screen"), (673, "print")])
def test_the_page_fits_a_laptop_a_phone_and_a4(report, browser, width, medium):
    browser.call("Emulation.setEmulatedMedia", media=medium)
    browser.open(report, width)
    widths = browser.value("[document.documentElement.scrollWidth, document.querySelector('img').width]")
    browser.call("Emulation.setEmulatedMedia", media="")
    assert widths[0] <= width and widths[1] > 200


def test_names_stay_text(report, browser):
    browser.open(report, 1200)
    assert all(name in browser.value("document.body.textContent") for name in NAMES)
    assert browser.value("document.querySelectorAll('b, img:not([src^=data])').length") == 0


def test_it_opens_on_status_and_verdicts_and_ends_with_what_repeats_it(assessment, report):
    text = report.read_text(encoding="utf-8")
    headings = re.findall("<h2>(.*?)</h2>", text)
    assert headings[:2] == ["Stock status", "Checks"] and headings[-1] == "Settings and versions"
    assert shown(assessment.fit.derived["ssb"][-1]) in text and "Blim is 901." in text
    checks = html.unescape(text.split("<h2>")[2])
    assert all(section.message[1:] in checks for section in assessment.sections.values())
    script = ast.parse(html.unescape(re.search("<pre>(.*?)</pre>", text, re.S)[1]))
    model, options = (
        {k.arg: ast.literal_eval(k.value) for k in line.value.keywords} for line in script.body[2:]
    )
    assert ja.SPA(**model) == assessment.fit.model and options == assessment.options


def test_a_failed_fit_shows_no_status(assessment):
    solution = dataclasses.replace(assessment.fit._solution, status=np.array(ja.Status.STALLED))
    fit = dataclasses.replace(assessment.fit, _solution=solution)
    text = dataclasses.replace(assessment, fit=fit, sections={}).report()
    assert "The fit did not converge" in text and 'class="cards"' not in text
    with pytest.raises(ja.InputError, match="stalled"):
        ja.project(fit)


def test_bootstrapped_status_has_the_spread_of_the_delta_method(assessment):
    """Here, to share the assessment's compilations."""
    status = ja.reference_points(assessment.fit, 200, blim=1)["status"].iloc[0]
    last = assessment.fit.estimates().query("name == 'ssb'").iloc[-1]
    assert status["upper"] - status["lower"] == pytest.approx(last["upper"] - last["lower"], rel=0.25)


def test_figures_are_matplotlib_objects_of_the_tables(assessment):
    (figure,) = ja.figures(assessment["leave_out"]).values()
    assert isinstance(figure, Figure)
    assert figure.axes[0].lines[0].get_ydata() == pytest.approx(assessment.fit.derived["ssb"])
    assert NAMES[1] in figure.axes[0].get_legend().get_texts()[-1].get_text()


def test_a_notebook_shows_a_fit_as_a_table(assessment):
    text = assessment.fit._repr_html_()
    assert "<table>" in text and shown(assessment.fit.derived["ssb"][-1]) in text and "<style" not in text
    assert "Retrospective" in assessment._repr_html_() and "<b>" not in assessment._repr_html_()


def test_a_vast_interval_is_marked_and_does_not_set_the_scale():
    series = pd.DataFrame({"estimate": [9, 1e-3, 10], "lower": [7, 1e-15, 8], "upper": [12, 1e9, 13]})
    axes = Figure().subplots()
    panels.with_interval(axes, np.arange(3.0), series)
    panels.from_zero(axes, series["estimate"])
    assert 13 < axes.get_ylim()[1] < 15
    assert [list(line.get_xdata()) for line in axes.lines if line.get_label() == panels.RINGED] == [[1]]


def test_a_study_has_a_report_in_the_same_style():
    figure = Figure(figsize=(2, 1))
    summary = pd.DataFrame({"estimator": [NAMES[0]], "value": [1.234], "published": [np.nan]})
    text = study_report("<i>", ["A finding."], {"bias": figure}, summary, {"status_counts": {"converged": 7}})
    assert "<b>" not in text and "<i>" not in text and "1.23" in text and "A finding." in text
    png = base64.b64decode(html.unescape(re.search('base64,(.*?)"', text)[1]))
    assert Image.open(io.BytesIO(png)).size == (260, 130)


def test_a_searchs_path_runs_by_step():
    path = pd.DataFrame({"aic": [9.0, 5.0], "ssb": [3.0, 2.0]})
    figure = _path_figure(path, path, "aic", pd.Series({"name": "ssb", "estimate": 2.0, "se": np.nan}))
    assert [axes.get_xlabel() for axes in figure.axes] == ["step", "step", "AIC"]


@given(st.text("<>&\"'=/ b{}%é", min_size=1))
def test_any_text_comes_back_from_a_table(text):
    (cell,) = re.findall(
        "<td>([^<]*)</td>", page("", "", [Chapter("", [table(pd.DataFrame({"a": [text]}))])])
    )
    assert html.unescape(cell) == text


@given(st.floats(-1e15, 1e15, allow_subnormal=False))
def test_a_number_is_shown_to_three_figures(number):
    assert float(shown(number).replace(",", "")) == pytest.approx(number, rel=5.1e-3, abs=0)
