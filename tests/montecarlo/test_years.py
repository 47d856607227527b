"""Studies whose truth and estimators do not report the same years."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.api.study.file import read_study
from jaxassess.cli import display
from jaxassess.engine.labels import Quantity
from jaxassess.montecarlo.trials import as_fitted


class Trend(ja.Model):
    """Its estimate for a year is that year's number, so any shift shows."""

    first: int = eqx.field(static=True)
    last: int = eqx.field(static=True)

    def declare(self, data):
        return {"level": ja.Parameter(0.5)}

    def objective(self, params, data):
        return {"y": ((data["y"] - params["level"]) ** 2).sum()}

    def derived(self, params, data):
        return {"ssb": params["level"] * jnp.arange(self.first, self.last + 1)}

    def describe(self, data):
        return {"ssb": Quantity(({"year": range(self.first, self.last + 1)},))}


class Unlabelled(eqx.Module):
    def __call__(self, key):
        return {"y": jnp.ones(3)}, {"ssb": jnp.arange(1.0, 7)}


class Labelled(Unlabelled):
    def true_labels(self):
        return {"ssb": Quantity(({"year": range(1, 7)},))}


def study(stock):
    estimators = {"longer": Trend(first=1, last=7), "later": Trend(first=3, last=5)}
    return ja.Study("years", {"case": 1}, lambda _: stock, estimators, ["ssb"], replicates=2)


def test_series_are_compared_on_the_years_that_all_have(tmp_path):
    fits = ja.run_study(study(Labelled()), out=tmp_path).table()
    assert list(fits.filter(like="estimate:")) == [f"estimate:ssb.year_{year}" for year in (3, 4, 5)]
    for kind in ("estimate:", "truth:"):
        assert_allclose(fits.filter(like=kind), np.tile([3, 4, 5], (4, 1)), rtol=1e-6)


def test_a_truth_of_unknown_years_is_not_matched_by_guessing():
    with pytest.raises(ja.InputError, match="one shape"):
        ja.run_study(study(Unlabelled()))


def test_a_replay_does_not_set_an_estimate_beside_the_truth_of_another_year(capsys):
    display.replayed(*ja.replay(study(Labelled()), 0), json=False)
    shown = capsys.readouterr().out
    rows = [line.split() for line in shown.splitlines() if line.split()[:1] == ["ssb"]]
    assert [row[1:4] for row in rows] == [["7", "-", "7"], ["5", "-", "5"]]
    assert shown.count("The truth has other years") == 2


def test_a_state_space_estimator_gets_the_ages_of_the_true_mean_f(tmp_path):
    (tmp_path / "study.toml").write_text(
        "life_history = {natural_mortality = 0.2, k = 0.3, maturity_age = 3, selection_age = 2}\n"
        "estimators.usual = {model = 'statespace'}\n"
        "estimators.own = {model = 'statespace', fbar_ages = [2, 3]}\n"
    )
    study = read_study(tmp_path / "study.toml")
    assert study.scenarios == [{"scenario": "no fault"}]
    sources = [(study.operating_model(study.scenarios[0]), jax.random.key(0))]
    assert [tuple(as_fitted(one, sources).fbar_ages) for one in study.estimators.values()] == [(6, 8), (2, 3)]
