"""The example of a user's state-space production model, against NumPy and closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import jaxassess as ja

EXAMPLE = Path(__file__).parents[2] / "examples/state_space_production.py"


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    example = runpy.run_path(str(EXAMPLE))
    skip = ["jitter", "profiles", "hindcast"]
    return example["main"](tmp_path_factory.mktemp("production"), 8, skip=skip)


def laplace(logs, catch, cpue):
    """By Newton's method on the states, with derivatives worked out by hand."""
    r, k, q, sd = np.exp(logs)
    x, precision = np.append(np.log(cpue / q), np.log(cpue[-1] / q)), 1 / (0.5 * sd) ** 2
    for _ in range(30):
        b = np.exp(x[:-1])
        after = b + r * b * (1 - b / k) - catch
        slope = (b + r * b - 2 * r * b**2 / k) / after
        bend = (b + r * b - 4 * r * b**2 / k) / after - slope**2
        steps, misses = x - np.log(np.append(k, after)), x[:-1] - np.log(cpue / q)
        jacobian = np.eye(len(x)) - np.diag(slope, -1)
        hessian = precision * jacobian.T @ jacobian + np.diag(
            np.append(1 / sd**2 - precision * steps[1:] * bend, 0)
        )
        x = x - np.linalg.solve(hessian, precision * jacobian.T @ steps + np.append(misses, 0) / sd**2)
    joint = -stats.norm.logpdf(steps, 0, 0.5 * sd).sum() - stats.norm.logpdf(misses, 0, sd).sum()
    return joint + np.linalg.slogdet(hessian / (2 * np.pi))[1] / 2


def test_its_fit_and_its_errors_are_those_of_a_laplace_approximation_in_numpy(ran):
    fit, names = ran[0].fit, ("r", "k", "q", "sd")

    def objective(logs):
        return laplace(logs, fit.data["catch"], fit.data["cpue"])

    options = {"xatol": 1e-7, "fatol": 1e-11, "maxfev": 3000}
    best = optimize.minimize(objective, np.log([0.4, 200, 0.3, 0.15]), method="Nelder-Mead", options=options)
    assert fit.objective == pytest.approx(best.fun, abs=1e-6)
    assert [fit.params[name] for name in names] == pytest.approx(np.exp(best.x), rel=1e-4)
    shifts = 1e-3 * np.eye(4)
    differences = [
        [sum(s * t * objective(best.x + s * a + t * b) for s in (1, -1) for t in (1, -1)) for a in shifts]
        for b in shifts
    ]
    se = np.exp(best.x) * np.sqrt(np.diag(np.linalg.inv(np.array(differences) / 4e-6)))
    assert [fit.se[name] for name in names] == pytest.approx(se, rel=0.01)


def test_its_residuals_are_those_of_a_particle_filter(ran):
    fit, random, wanted = ran[0].fit, np.random.default_rng(0), []
    r, k, q, sd = (fit.params[name] for name in ("r", "k", "q", "sd"))
    biomass = np.full(50_000, k)
    for catch, cpue in zip(fit.data["catch"], fit.data["cpue"], strict=True):
        biomass = biomass * random.lognormal(0, sd / 2, len(biomass))
        errors = np.log(cpue / (q * biomass)) / sd
        wanted.append(stats.norm.ppf(stats.norm.cdf(errors).mean()))
        biomass = random.choice(
            biomass, len(biomass), p=stats.norm.pdf(errors) / stats.norm.pdf(errors).sum()
        )
        biomass += r * biomass * (1 - biomass / k) - catch
    assert list(ran[0]["residuals"]["residuals"]["residual"]) == pytest.approx(wanted, abs=0.03)


def test_its_advice_has_schaefers_closed_forms(ran):
    fit = ran[0].fit
    r, k = float(fit.params["r"]), float(fit.params["k"])
    points = dict(ran[0]["reference_points"]["points"].set_index("name")["estimate"])
    wanted = {"fmsy": r / 2, "msy": r * k / 4, "bmsy": k / 2, "b0": k, "ftarget": r / 2, "blim": 0.2 * k}
    assert points == pytest.approx(wanted | {"btrigger": 0.28 * k}, rel=1e-7)
    now, options = (
        np.exp(fit.params["log_biomass"][-1]),
        ja.project(fit, 0, current_catch=20, f=0.1)["options"],
    )
    assert options["catch"][0] == pytest.approx(0.1 * (now + r * now * (1 - now / k) - 20), rel=0.01)
    with pytest.raises(ja.InputError, match="this has one biomass"):
        ja.project(fit, 0, recruitment="ricker")


def test_it_gets_the_diagnostics_a_grade_and_a_closed_loop(ran):
    assessment, strategy = ran
    for name in ("retrospective", "residuals", "self_test", "full_self_test", "projections"):
        assert assessment[name].verdict in ("pass", "attention", "info") and assessment[name].tables
    assert assessment.fit.grade == "sound" and len(EXAMPLE.read_text().splitlines()) <= 200
    assert strategy.status_counts == {"converged": 80}
    assert strategy.series.query("name == 'forecast_error'")["value"].abs().max() < 0.35
    fit = assessment.fit
    r, k, now = fit.params["r"], fit.params["k"], np.exp(fit.params["log_biomass"][-1])
    then = now * (1 + r * (1 - now / k) - fit.derived["exploitation_rate"][-1])
    first = strategy.table().query("year == 1991")["quota"].to_numpy()
    assert first == pytest.approx(then * r / 2 * min(1, then / (0.28 * k)), rel=1e-4)
