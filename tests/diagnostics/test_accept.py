"""The assessor has the last word: advice is given despite the grade, with the reason beside it."""

import html

import pytest
from stocks import stock

import jaxassess as ja

QUICK = {"peels": 0, "jitters": 0, "points": 0, "replicates": 0}
QUICK |= {"skip": ["oldest_age", "influence", "leave_out"], "advice": {"blim": 1e9}}
REASON = "Agreed by the <b>working group</b> & its reviewers"


@pytest.fixture(scope="module")
def fit():
    return ja.fit(ja.SPA(), stock())


def test_an_accepted_assessment_keeps_its_grade_and_gives_its_advice(fit, tmp_path):
    with pytest.warns(ja.AssessmentWarning, match="unusable"):
        refused = ja.run_assessment(fit, **QUICK)
    assert "--accept" in refused._repr_html_() and refused.accepted is None
    refused.save(tmp_path)
    ja.run_assessment(fit, accept=REASON, out=tmp_path, **QUICK)  # the same run, so nothing is lost
    accepted, page = ja.load(tmp_path), (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (accepted.grade, accepted.grade_reasons) == ("unusable", refused.grade_reasons)
    assert accepted.accepted == REASON and 'class="cards"' in page and "--accept" not in page
    assert REASON not in page and REASON in html.unescape(page).split("<h2>")[1]
    with pytest.raises(ja.InputError, match="other results"):
        refused.save(tmp_path)


def test_a_closed_loop_stores_the_reason(fit):
    options = {"years": 3, "replicates": 4, "draws": 0, "assessment": "shortcut", "ftarget": 0.2}
    result = ja.run_strategy(fit, accept=REASON, **options)
    assert result.settings["accept"] == REASON and REASON in result.findings[0]


@pytest.mark.parametrize("run", [ja.run_assessment, ja.run_strategy])
@pytest.mark.parametrize("reason", [" ", True])
def test_a_reason_must_be_words(fit, run, reason):
    with pytest.raises(ja.InputError, match="accept"):
        run(fit, accept=reason)
