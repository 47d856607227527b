"""A user's model: its mistakes are named, its changes are seen, and its results are kept."""

import argparse
import json
import math
import runpy
import sys
import types
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats
from stocks import stock

import jaxassess as ja
from jaxassess.engine.compile.fingerprint import fingerprint
from jaxassess.engine.protocol import has
from jaxassess.models.capabilities import Peels, Simulates

X = np.arange(7.0)
DATA = {"x": X, "y": 2 + 0.5 * X + np.random.default_rng(3).normal(0, 0.4, len(X))}
OFFSET = np.zeros(1)


class Line(ja.Model):
    def declare(self, data):
        return {name: ja.Parameter(0.0, scale=1.0) for name in ("intercept", "slope")}

    def predict(self, params, data):
        return params["intercept"] + params["slope"] * data["x"] + OFFSET[0]

    def objective(self, params, data):
        return {"y": ja.Deviance(((data["y"] - self.predict(params, data)) ** 2).sum(), len(data["y"]))}

    def fitted(self, params, data):
        return ja.Quantity(({"year": range(2000, 2007)},)), data["y"], self.predict(params, data)


def with_methods(**methods):
    return type(Line)("Mine", (Line,), methods | {"__module__": __name__})()


def test_intervals_are_those_of_least_squares():
    found, expected = ja.fit(Line(), DATA).estimates().set_index("name"), stats.linregress(X, DATA["y"])
    assert_allclose(found.loc[["intercept", "slope"], "se"], [expected.intercept_stderr, expected.stderr])
    limits = stats.t.interval(0.95, len(X) - 2, expected.slope, expected.stderr)
    assert_allclose(found.loc["slope", ["lower", "upper"]].astype(float), limits)
    normal = ja.fit(Line(intervals="normal"), DATA).estimates().set_index("name").loc["slope"]
    assert_allclose(normal["upper"], stats.norm.ppf(0.975, expected.slope, expected.stderr * np.sqrt(5 / 7)))


def test_each_of_two_variances_loses_its_own_degrees_of_freedom():
    def objective(self, params, data):
        parts = {"intercept": data["y"][:3], "slope": data["y"][3:]}
        return {name: ja.Deviance(((y - params[name]) ** 2).sum(), len(y)) for name, y in parts.items()}

    fit = ja.fit(with_methods(objective=objective), DATA)
    assert_allclose(
        [fit.se["intercept"], fit.se["slope"]], [stats.sem(DATA["y"][:3]), stats.sem(DATA["y"][3:])]
    )


def _branching(self, params, data):
    return {"y": params["slope"] if params["slope"] > 0 else 0.0}


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        (
            {"declare": lambda s, d: {"intercept": ja.Parameter(jnp.zeros(7)), "slope": ja.Parameter(1.0)}},
            "intercept.*scale=",
        ),
        ({"declare": lambda s, d: {"intercept": 1.0}}, "declare gives 'intercept' no ja.Parameter"),
        ({"objective": lambda s, p, d: p["slope"] ** 2}, "objective must return a dict"),
        (
            {"objective": lambda s, p, d: {"y": d["y"] - p["slope"]}},
            r"objective gives 'y' the shape \(7,\).*sum",
        ),
        ({"objective": lambda s, p, d: {"y": p["slop"]}}, "line .* of test_own_models.py, looks up 'slop'"),
        (
            {"fitted": lambda s, p, d: (ja.Quantity(({"year": [1]},)), d["y"], d["y"])},
            "fitted gives 'observed'",
        ),
        ({"describe": lambda s, d: {"slope": ja.Quantity(({"year": 1},))}}, "a single value"),
        ({"objective": lambda s, p, d: {"y": ja.lognormal_likelihood(d["y"][:, None], d["y"])}}, "one shape"),
        ({"objective": _branching}, "_branching, at line .* jnp.where"),
        (
            {"describe": lambda s, d: {"slope": ja.Quantity(({"year": [1, 2]},))}},
            "describe gives 'slope' labels",
        ),
        (
            {"describe": lambda s, d: {"slope": ja.Quantity({"year": [1]})}},
            "describe gives 'slope' no ja.Quantity",
        ),
    ],
)
def test_a_mistake_is_named_before_the_fit(methods, words):
    with pytest.raises(ja.InputError, match=words):
        ja.fit(with_methods(**methods), DATA)


def test_a_nan_names_its_component_and_whether_the_value_or_the_gradient_has_it():
    def objective(self, params, data):
        return {
            "fine": params["slope"] ** 2,
            "log": jnp.log(params["slope"] - 5),
            "root": jnp.sqrt(params["intercept"]),
        }

    notes = " ".join(ja.fit(with_methods(objective=objective), DATA).warnings)
    assert "value of the component 'log'" in notes and "'fine'" not in notes
    assert "'root' has a finite value, but its gradient for intercept" in notes


def test_a_changed_global_is_seen(monkeypatch):
    before, digest = ja.fit(Line(), DATA), fingerprint(Line())
    monkeypatch.setitem(globals(), "OFFSET", np.ones(1))
    assert_allclose(ja.fit(Line(), DATA).params["intercept"], before.params["intercept"] - 1)
    assert fingerprint(Line()) != digest  # so a study does not reuse its stored fits


def test_a_digest_follows_helpers_modules_and_closures():
    settings = types.ModuleType("my_settings")
    settings.M, table = 0.2, {"k": np.ones(2)}

    def helper():
        return settings.M * table["k"]

    kind = type(with_methods(derived=lambda s, p, d: {"m": helper()}))
    digests = [fingerprint(kind), fingerprint(kind)]
    settings.M = 0.3
    digests.append(fingerprint(kind))
    table["k"][1] = 2
    assert digests[0] == digests[1] and len({*digests, fingerprint(kind)}) == 3


def test_it_is_saved_and_opens_with_or_without_its_class(tmp_path):
    fit = ja.fit(Line(), DATA)
    fit.save(tmp_path)
    fit.save(tmp_path)  # the same run may be written again
    alone = ja.load(tmp_path)
    assert_frame_equal(alone.estimates(), fit.estimates())
    assert_frame_equal(alone.fitted(), fit.fitted())
    with pytest.raises(ja.InputError, match=r"ja.load\(path, model=Line\)"):
        ja.jitter(alone)
    whole = ja.load(tmp_path, model=Line)
    assert_allclose(ja.fit(whole.model, whole.data).objective, fit.objective)
    with pytest.raises(ja.InputError, match="of the class Line, not SPA"):
        ja.load(tmp_path, model=ja.SPA)
    with pytest.warns(ja.AssessmentWarning, match="is not what it was"):
        ja.load(tmp_path, model=type(Line)("Line", (Line,), {"__module__": __name__}))
    assert json.loads((tmp_path / "fit.json").read_text())["own_model"]["class"] == "Line"


def test_methods_keep_their_first_names():
    from jaxassess.engine.model import Peel

    class Mine(ja.SPA):
        def rival(self):
            return super().rival() | {"dispersion": "fleet"}

    assert Mine().cross_test_settings() == Mine().rival() == {"errors": "gamma", "dispersion": "fleet"}
    assert Line().tailor(DATA) == Line() and Peel is ja.Peel


def test_an_override_that_nothing_calls_is_named():
    with pytest.warns(ja.AssessmentWarning, match="Mine defines stock, which ja.SPA does not call"):

        class Mine(ja.SPA):
            def stock(self, params, data):
                return None


def test_a_capability_is_held_by_writing_its_method():
    assert has(ja.SPA(), Peels) and not has(Line(), Peels) and not has(Line(), Simulates)


def test_the_example_gives_scipys_estimates_and_a_whole_assessment(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/own_model.py"))
    counts = {"replicates": 40, "jitters": 8, "points": 7}
    found = ja.run_assessment(example["Schaefer"](), example["ALBACORE"], out=tmp_path, **counts)
    catch, cpue = example["ALBACORE"].values()

    def residuals(logs):
        (r, k, q), biomass = np.exp(logs), [np.exp(logs[1])]
        for taken in catch[:-1]:
            biomass.append(biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / k) - taken)
        return np.log(cpue / (q * np.maximum(biomass, 1e-3)))

    best = optimize.least_squares(residuals, np.log([0.4, 300, 0.2]), xtol=1e-14, ftol=1e-14)
    assert_allclose([found.fit.params["r"], found.fit.params["k"]], np.exp(best.x[:2]), rtol=1e-5)
    assert all(found[name].tables for name in ("retrospective", "profiles", "self_test"))
    again = ja.load(tmp_path)
    assert_frame_equal(again.verdicts(), found.verdicts())
    assert "Schaefer" in again.report() and "Schaefer" in (tmp_path / "report.html").read_text("utf-8")


def test_a_mixin_hides_no_method_under_either_name():
    class Notes(ja.Model):
        pass

    class Plain:
        def costly(self):
            return ("k",)

    class Mine(Plain, Notes, ja.Integrated):
        pass

    assert Mine().cross_test_settings() == ja.Integrated().rival() != {}
    assert Mine().slow_parameters() == ("k",)


def test_a_digest_follows_a_librarys_object_and_an_import_within_a_method(monkeypatch):
    options, settings = argparse.Namespace(m=0.2), types.ModuleType("my_settings")
    settings.M = 0.2
    monkeypatch.setitem(sys.modules, "my_settings", settings)

    def derived(self, params, data):
        from my_settings import M

        return {"m": M * options.m}

    digests = [fingerprint(derived)]
    for holder, name in ((options, "m"), (settings, "M")):
        setattr(holder, name, 0.4)
        digests.append(fingerprint(derived))
    assert len(set(digests)) == 3 and digests[-1] == fingerprint(derived)


def test_a_parameter_may_be_fixed_at_zero():
    def declare(self, data):
        return {"intercept": ja.Parameter(fixed=0.0), "slope": ja.Parameter(1.0)}

    assert_allclose(ja.fit(with_methods(declare=declare), DATA).params["slope"], X @ DATA["y"] / (X @ X))


def test_a_users_methods_read_settings_as_plain_numbers_and_helpers_may_have_any_name():
    class Mine(ja.SPA):
        def derived(self, params, data):
            return super().derived(params, data) | {
                "read": math.log(self.oldest_ratio) * self.max_iterations + 0 * params["survivors"][0]
            }

        def shares(self):
            raise AssertionError("a fit does not call this")

    model, data = Mine(oldest_ratio=2, max_iterations=30), stock()
    assert_allclose(ja.fit(model, data).derived["read"], 30 * math.log(2))


def test_mistakes_in_findings_and_in_a_peel_are_named():
    with pytest.raises(ja.InputError, match=r"Mine: findings gave \['it is low'\]"):
        ja.fit(with_methods(findings=lambda *_: ["it is low"]), DATA)
    with pytest.raises(ja.InputError, match="severity"):
        ja.Finding("low", "warning", "it is low")
    assert ja.Finding("low", "note", "it is low", "Look again.").reason == "It is low. Look again."

    def peel(self, data, years):
        return ja.Peel(
            self, lambda batch: {name: one[: 7 - years] for name, one in batch.items()}, 2006 - years
        )

    with pytest.raises(ja.InputError, match="first axis, which counts the replicates"):
        ja.retrospective(ja.fit(with_methods(peel=peel), DATA), replicates=0)
