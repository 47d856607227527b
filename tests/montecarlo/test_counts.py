"""A study counts what ends on a bound or has no interval, and compares like with like."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from own_study import CatchCurve, study

import jaxassess as ja

pytestmark = pytest.mark.filterwarnings("ignore::jaxassess.AssessmentWarning")


def test_fits_on_a_bound_and_their_missing_intervals_are_counted():
    bounded = CatchCurve(parameters={"z": {"upper": 0.61}})
    result = ja.run_study(study(scenarios={"sd": [0.3]}, estimators={"curve": bounded}), replicates=60)
    fits, rows = result.table(), result.summary.set_index("measure")
    held = np.isclose(fits["estimate:z"], 0.61).sum()
    assert 10 < held < 40 and rows.loc["on_bound", "value"] == rows.loc["missing_intervals", "value"] == held
    assert rows.loc["coverage_pct", "n"] == 60 - held and rows.loc["coverage_pct", "value"] > 80
    assert [f"{held} of 60" in finding for finding in result.findings] == [True, True]


def test_the_true_mean_f_has_the_estimators_ages_and_a_replay_repeats_the_fit():
    life = {"natural_mortality": 0.2, "k": 0.3, "maturity_age": 3, "selection_age": 3, "years": 10, "ages": 7}
    stock = ja.AgeStock.from_life_history(**life)
    own = ja.Study("young", {"one": [1]}, lambda _: stock, {"spa": ja.SPA(fbar_ages=(1, 2))}, ["fbar"])
    stored = ja.run_study(own, replicates=3).table().iloc[2]
    fits, truth = ja.replay(own, 2)
    assert_allclose([stored["truth:fbar.year_10"], truth["fbar"][-1]], np.asarray(stock.f)[-1, :2].mean())
    assert_allclose(stored["estimate:fbar.year_10"], fits["spa"].derived["fbar"][-1], rtol=1e-6)
