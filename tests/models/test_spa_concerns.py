"""What SPA says against a fit, and that the setting which it names helps."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stocks import AGES, MATURITY, WEIGHT, YEARS, forwards, stock, truth, with_index

import jaxassess as ja
from jaxassess.formats.stored.run_file import parse_assignment
from jaxassess.models.compat import findings_of


def settings_in(text):
    found = {path[0]: value for path, value in map(parse_assignment, re.findall(r"--set '(.*?)'", text))}
    assert found, text
    return found


def concerns(fit):
    return fit.model.grade_concerns(fit.params | fit.derived, fit.se, fit.data)


def last_ssb_error(fit, numbers):
    return abs(np.log(fit.derived["ssb"][-1] / (numbers[-2] @ (WEIGHT * MATURITY))))


def test_an_old_hook_may_yield_its_concerns():
    class Doubting(ja.SPA):
        def grade_concerns(self, estimates, se, data):
            yield ja.Concern("unusable", "Mine.")

    fit = ja.fit(ja.SPA(oldest_ratio=6), stock())
    found = findings_of(Doubting(oldest_ratio=6), fit.params | fit.derived, fit.se, fit.data)
    assert concerns(fit) and [one.reason for one in found if one.severity != "note"] == ["Mine."]


def test_a_stock_with_no_fault_raises_no_concern():
    assert [concerns(ja.fit(ja.SPA(), stock(seed=seed))) for seed in range(10)] == [[]] * 10


@pytest.mark.parametrize("selection", [[0.03, 0.1, 0.25, 0.5, 0.8, 1, 1], [0.3, 0.8, 1, 1, 0.7, 0.3, 0.3]])
def test_selectivity_that_still_rises_or_is_domed_is_named_with_a_rule_that_mends_it(selection):
    f = np.outer(0.5 + 0.2 * np.sin(np.arange(12) * 0.7), selection)
    first = 1000 * np.exp(-np.append(0, np.cumsum(f[0] + 0.2)[:-1]))
    first[-1] /= -np.expm1(-f[0, -1] - 0.2)
    n, catch = forwards(f, 0.2, np.random.default_rng(3).lognormal(np.log(1000), 0.3, 12), first)
    data = stock(cv=0.1, catch=catch)
    data = with_index(data, 0, lambda index: index * (n / truth()[1])[:, :5])
    data = with_index(data, 1, lambda index: index * (n / truth()[1])[3:-1, :3])
    fit = ja.fit(ja.SPA(), data)
    said = (
        concerns(fit)[-1].reason if fit.converged else fit.model.remedy_for("unconverged", fit.derived, data)
    )
    mended = ja.fit(ja.SPA(**settings_in(said)), data)
    assert mended.converged
    assert last_ssb_error(mended, n) < min(0.2, last_ssb_error(fit, n) / 2)


def test_an_empty_plus_group_is_named_with_the_plus_age_that_mends_it():
    _, n, catch = truth()
    catch[-4:, -2:] = np.column_stack([catch[-4:, -2:].sum(1), np.zeros(4)])
    fit = ja.fit(ja.SPA(), stock(catch=catch))
    (concern,) = concerns(fit)
    assert concern.grade == "doubtful"
    assert any("age 7, has no catch in 2008-2011" in note for note in fit.warnings)
    mended = ja.fit(ja.SPA(**settings_in(concern.reason), oldest_ages=[3, 4]), fit.data)
    assert not concerns(mended)
    assert last_ssb_error(mended, n) < last_ssb_error(fit, n) / 2


def test_assumed_cohorts_are_marked_back_to_their_recruitment_and_lower_the_grade():
    def ended(index, rows):
        index[rows:] = np.nan
        return index

    data = with_index(with_index(stock(), 0, lambda i: ended(i, 8)), 1, lambda i: ended(i, 5))
    fit = ja.fit(ja.SPA(), data)
    marked = fit.estimates().dropna(subset="note").query("note.str.startswith('assumed')")
    assert marked.query("name == 'recruitment'")["year"].tolist() == [2008, 2009, 2010, 2011]
    assert marked.query("name == 'survivors'")["age"].tolist() == [1, 2, 3, 4, 5]
    concern = concerns(fit)[-1]
    spawners = fit.derived["numbers"][-2] * WEIGHT * MATURITY
    assert concern.reason.startswith(f"{spawners[:4].sum() / spawners.sum():.0%} of the SSB in 2011")
    shorter = ja.SPA(**settings_in(concern.reason))
    assert "recruitment" not in {name for name, notes in shorter.annotate(data).items() if notes}


def test_a_step_in_catchability_is_found_and_a_block_mends_it():
    data = with_index(stock(cv=0.1), 0, lambda index: index * np.where(np.arange(13) >= 7, 3, 1)[:, None])
    fit = ja.fit(ja.SPA(), data)
    settings = settings_in(fit.model.remedy_for("residuals", fit.derived, data))
    assert settings == {"catchability_blocks": {"spring": [2007]}}
    mended = ja.fit(ja.SPA(**settings), data)
    assert last_ssb_error(mended, truth()[1]) < 0.1 < last_ssb_error(fit, truth()[1])
    clean = ja.fit(ja.SPA(), stock())
    assert settings_in(clean.model.remedy_for("index", clean.derived, stock(), "autumn")) == {
        "fleets": ["spring"]
    }


def test_a_survey_that_comes_late_is_peeled_as_it_stood():
    late = with_index(stock(), 1, lambda index: np.vstack([index[:-1], np.full(3, np.nan)]))
    model = ja.SPA(surveys={"autumn": {"delay": 1}})
    refits = model.for_refits(late)
    peel = model.peel(refits, 2)
    spring, autumn = (
        np.array(one.years)[np.isfinite(one.index).any(1)].max() - peel.shift
        for one in peel.cut(refits).surveys
    )
    assert (peel.last_year, spring, autumn) == (2009, 2010, 2008)
    with pytest.raises(ja.InputError, match="'autumn' has values for 2011"):
        model.check(stock())


def test_a_missing_catch_and_a_survey_zero_are_located():
    catch = truth()[2]
    catch[4, 2] = np.nan
    with pytest.raises(ja.InputError, match=r"age 3 in 2004.*neighbouring years suggest"):
        ja.SPA().check(stock(catch=catch))
    zero = with_index(stock(), 1, lambda index: index * (np.arange(27).reshape(9, 3) != 4))
    assert "age 2 in 2004" in " ".join(ja.SPA().check(zero))


def test_the_catch_is_given_in_the_units_of_the_biomass():
    assert_allclose(
        ja.VPA(plus_age=AGES[-2], years=[2001, YEARS[-1]]).reported_catches({}, stock()),
        truth()[2][1:] @ WEIGHT,
    )
