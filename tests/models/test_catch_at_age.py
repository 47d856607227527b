"""Fits of the catch-at-age model: against ASAP, WHAM and known truths, and in each of its uses."""

import json

import asap
import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from stocks import stock

import jaxassess as ja
from jaxassess.engine.problem import problem_of
from jaxassess.engine.types import changed
from jaxassess.models.catch_at_age.preparation.readings import parts_of
from jaxassess.studies.demos.catch_at_age import as_text, example_stock

slow, SERIES = pytest.mark.slow, {"ssb": "SSB", "fbar": "Fbar", "recruitment": "R"}
SECOND = "catch fleet 2"


def reference(shared, case):
    folder = shared.parent / "catch-at-age" / case
    return ja.read(folder / "run.dat"), json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("case", ["asap-herring-us", pytest.param("asap-pollock", marks=slow)])
def test_asaps_answers_from_the_files_own_starts(shared, case):
    data, expected = reference(shared, case)
    fit = ja.fit(ja.CatchAtAge(), data)
    assert fit.converged
    assert fit.components | {"lk.total": fit.objective} == pytest.approx(expected["components"], abs=0.01)
    for ours, theirs in SERIES.items():
        assert_allclose(fit.derived[ours], expected[theirs], rtol=1e-5)
        if "sd" in expected:
            assert_allclose(fit.se[ours], expected["sd"][theirs], rtol=1e-3)


def yellowtail(data, run):
    starts = [0.5, 0.5, 0.5, 1, 1, 0.5], [0.5, 0.5, 0.5, 1, 0.5, 0.5], [0.5, 1, 1, 1, 0.5, 0.5]
    names = [data.catch_series[0].name, *(survey.name for survey in data.surveys)]
    return ja.CatchAtAge(
        conventions="wham",
        bias_correction=True,
        random_numbers="recruits" if run in ("m1", "m2") else "all",
        composition="multinomial" if run in ("m1", "m3") else "logistic-normal-miss0",
        selectivity={
            name: {"form": "by-age", "start": start, "fixed": [a + 1 for a in range(6) if start[a] == 1]}
            for name, start in zip(names, starts, strict=True)
        },
    )


def test_whams_objective_at_its_own_estimates(shared):
    data, expected = reference(shared, "wham-yellowtail")
    stored = expected["models"]["m1"]["stored"]
    p = {name: np.array(values) for name, values in stored["parameters"].items()}
    by_age = [
        (age, block) for age in range(6) for block in range(3) if age not in ((3, 4), (3,), (1, 2, 3))[block]
    ]
    selectivity = p["logit_selpars"][np.lexsort(np.transpose(by_age))]
    logs = [-np.logaddexp(0, -selectivity), p["F_pars"], np.log(1000) - np.logaddexp(0, -p["logit_q"])]
    x = np.concatenate([*logs, p["log_N1"], p["mean_rec_pars"], p["log_NAA_sigma"]])
    value = jax.jit(ja.objective(yellowtail(data, "m1"), data))(x)
    assert value == pytest.approx(stored["objective"], abs=1e-5)


@slow
@pytest.mark.parametrize("run", ["m1", "m2", "m3", "m4"])
def test_whams_answers_from_the_models_own_starts(shared, run):
    data, expected = reference(shared, "wham-yellowtail")
    fit, expected = ja.fit(yellowtail(data, run), data), expected["models"][run]
    assert fit.converged and fit.objective == pytest.approx(expected["stored"]["objective"], abs=1e-4)
    assert_allclose(fit.derived["ssb"], expected["not_from_wham"]["SSB"], rtol=1e-4)


@pytest.mark.parametrize("settings", [{}, pytest.param({"composition": "dir-mult"}, marks=slow)])
def test_the_adjoint_hessian_is_that_of_differences(settings, tmp_path):
    phases = dict.fromkeys(asap.PHASES, 1) | {"q_steps": -1}
    run = asap.random_run(3, phases=phases, option=1, constants=1, months=[4.5, 10, 1], largest_f=0.2)
    run.penalties = {name: (1 + weight, 0.3 + cv) for name, (weight, cv) in run.penalties.items()}
    data, linear = ja.read(asap.write(run, tmp_path / "run.dat")), {"first_f": ja.Parameter(scale=0.3)}
    problem = problem_of(ja.CatchAtAge(parameters=linear, **settings).completed_from(data), data)
    u, v, away = np.random.default_rng(0).normal(size=(3, len(problem.start)))
    x, h = problem.start + 0.1 * away, 1e-4

    def on_host(x):
        return sum(problem.model.objective(problem.space.params(x), problem.data).values())

    local = jax.device_get(eqx.filter_jit(type(problem).expand)(problem, x))
    corners = sum(a * b * on_host(x + h * (a * u + b * v)) for a in (-1, 1) for b in (-1, 1))
    assert problem.model.yearly_recursion(problem.data) and local.value == pytest.approx(on_host(x))
    assert local.gradient @ u == pytest.approx((on_host(x + h * u) - on_host(x - h * u)) / 2 / h, rel=1e-5)
    assert u @ local.hessian() @ v == pytest.approx(corners / 4 / h**2, rel=1e-4)


@slow
def test_the_laplace_objective_with_random_selectivity_and_m_is_scipys(tmp_path):
    run = asap.random_run(2, years=5, months=[4.5, 10, 1])
    settings = {"random_mortality": "ar1_y", "selectivity": {SECOND: {"random": "ar1"}}}
    objective = ja.objective(ja.CatchAtAge(**settings), ja.read(asap.write(run, tmp_path / "run.dat")))
    x = np.array(objective.start) + 0.4 * np.char.endswith(objective.names, "correlation")
    value, p = jax.device_get(jax.jit(lambda x: (objective(x), objective.params(x)))(x))
    count = p["selectivity_effects"].size

    def joint(u):
        effects = {"selectivity_effects": u[None, :count], "mortality_effects": u[count:, None]}
        return asap.wham(run, p | effects, 1.0, settings)

    mode, steps = optimize.minimize(joint, np.zeros(count + 5), jac="3-point"), 1e-3 * np.eye(count + 5)
    signs = [(a, b) for a in (-1, 1) for b in (-1, 1)]
    hessian = [
        [sum(a * b * joint(mode.x + a * u + b * v) for a, b in signs) / 4e-6 for u in steps] for v in steps
    ]
    assert value == pytest.approx(
        mode.fun + np.linalg.slogdet(np.divide(hessian, 2 * np.pi))[1] / 2, abs=1e-3
    )


@slow
def test_random_selectivity_and_m_are_recovered_from_a_separate_simulator(tmp_path):
    years, random, ones = 18, np.random.default_rng(0), np.ones((18, 1))
    run = asap.random_run(0, years, months=[4.5, 10, 1], m=np.full((years, 5), 0.3))
    run.assigned = np.array([[0], [1]]) * np.ones(years, int)
    for block in (*run.blocks, *run.index_blocks):
        block.form = 2
    true = {"selectivity": 0.3, "mortality": 0.25}
    p = {f"{name}_effects": sd * random.normal(size=(years, 1)) for name, sd in true.items()}
    p["selectivity_effects"] = true["selectivity"] * random.normal(size=(years, 2))
    for name, sd in true.items():  # so few draws can have an sd that is a third off
        p[f"{name}_effects"] *= sd / np.sqrt(np.mean(p[f"{name}_effects"] ** 2))
    for year in range(1, years):
        p["mortality_effects"][year] += 0.5 * p["mortality_effects"][year - 1]
    p |= {"first_f": np.full(2, 0.2), "f_steps": random.normal(0, 0.1, (years - 1, 2))}
    p |= {"recruits": random.lognormal(7, 0.4, years - 1), "first_numbers": 1000 / np.arange(1, 6)}
    p["catchability"] = np.full(3, 0.01)
    tables = []
    for for_total, for_ages in asap.wham_series(run, p, *asap.wham_stock(run, p, 1.2, {})):
        counts = random.multinomial(1000, for_ages / for_ages.sum(1, keepdims=True))
        tables.append((for_total.sum(1) * random.lognormal(0, 0.05, years), counts))
    run.catch[0] = [np.column_stack([counts, total]) for total, counts in tables[:2]]
    run.index = [np.column_stack([total, 0.05 * ones, counts]) for total, counts in tables[2:]]
    run.catch_cv[:], run.catch_sizes[:], run.index_sizes[:] = 0.05, 1000, 1000
    model = ja.CatchAtAge(random_mortality="ar1_y", selectivity={SECOND: {"random": "iid"}})
    fit = ja.fit(model, ja.read(asap.write(run, tmp_path / "run.dat")))
    assert fit.converged
    for name, value in {f"{name}_sd": sd for name, sd in true.items()}.items():
        assert abs(fit.params[name] - value) < 3 * fit.se[name] < value
    assert abs(fit.params["mortality_year_correlation"] - 0.5) < 3 * fit.se["mortality_year_correlation"]
    for name in (f"{name}_effects" for name in true):
        assert np.corrcoef(fit.params[name].ravel(), p[name].ravel())[0, 1] > 0.8


def example(folder, seed):
    sections, truth = example_stock(seed, years=14)
    (folder / "asap.dat").write_text(as_text(sections))
    return ja.read(folder / "asap.dat"), truth


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return ja.fit(ja.CatchAtAge(), example(tmp_path_factory.mktemp("example"), 0)[0])


@pytest.mark.slow
def test_intervals_hold_the_truth_of_a_separate_simulator(fit, tmp_path):
    data, truths = zip(*(example(tmp_path, seed) for seed in range(1, 17)), strict=True)
    fits = ja.fit_batch([ja.CatchAtAge()] * len(data), list(data))
    ssb, se = fits.derived["ssb"][:, -1], fits.se["ssb"][:, -1]
    z = np.log(ssb / [truth["ssb"][-1] for truth in truths]) * ssb / se
    assert fits.converged.all() and stats.kstest(z, "norm").pvalue > 0.01


def test_other_blocks_fixed_values_and_francis_weights_compile_nothing(fit, traces):
    before, larger = traces(), {name: {"sample_size": 800} for name in ("Trawl", "Gillnet")}
    blocks = ja.fit(fit.model.replace(selectivity_blocks={"Trawl": [2015, 2018, 2022]}), fit.data)
    fixed = ja.fit(fit.model.replace(parameters={"first_f.fleet_Trawl": {"fixed": 0.25}}), fit.data)
    weighted = ja.fit(fit.model.replace(observations=larger, reweighting="francis"), fit.data)
    assert traces() == before and blocks.objective < fit.objective < fixed.objective
    assert 20 < 800 * weighted.model.francis_weights["Trawl"] < 320  # the samples had 80 fish
    table = weighted.proportions().query("fleet == 'Trawl'")
    means = table[["observed", "predicted"]].mul(table["age"], axis=0).groupby(table["year"]).sum()
    variance = (table["predicted"] * table["age"] ** 2).groupby(table["year"]).sum() - means["predicted"] ** 2
    z = (means["observed"] - means["predicted"]) * np.sqrt(table["size"].iloc[0] / variance)
    assert z.var() == pytest.approx(1, abs=0.02)


def test_a_stored_fit_keeps_its_settings_and_its_residuals(fit, tmp_path):
    fit.save(tmp_path / "fit")
    again, table = ja.load(tmp_path / "fit"), fit.proportions()
    assert {"ages.png", "mean_age.png", "selectivity.png"} <= {
        file.name for file in (tmp_path / "fit").iterdir()
    }
    assert again.proportions().equals(table) and 0.8 < table["residual"].std() < 1.1
    assert ja.fit(again.model, again.data).objective == pytest.approx(fit.objective)


def test_a_peel_is_a_fit_of_the_shorter_run(fit):
    peel = fit.model.peel(fit.data, 3)
    short, tables = fit.model.replace(years=(2011, 2021)), peel.model.prepare(peel.cut(fit.data))
    own = {
        name: value[:-3]
        for name, value in fit.params.items()
        if name in ("f_steps", "recruitment_deviations")
    }
    whole = peel.model.objective(fit.params, tables)
    assert whole == pytest.approx(short.objective(fit.params | own, short.prepare(fit.data)))


@slow
def test_a_forecast_by_fleet_and_a_closed_loop(fit):
    given = {"ftarget": 0.3, "btrigger": 0, "blim": 1e4, "years": 3, "replicates": 2, "draws": 0}
    assert ja.run_strategy(fit, **given).status_counts == {"converged": 6}
    tables = ja.project(fit, 0, fmsy=0.3, blim=1e4).tables.values()
    assert any({"Trawl", "Gillnet"} <= set(table["fleet"]) for table in tables if "fleet" in table)


@slow
def test_a_study_sees_unreported_catch(fit):
    def world(scenario):
        return ja.FittedStock.from_fit(fit).replace(unreported_catch=scenario["unreported"])

    study = ja.Study("catch", {"unreported": [0, 0.5]}, world, {"own": fit.model}, ["ssb"])
    table = ja.run_study(study, replicates=2).table()
    last = table.groupby("unreported")[[name for name in table if name.startswith("estimate:ssb")][-1]].mean()
    assert last[0.5] / last[0] == pytest.approx(0.5, rel=1e-4)


@slow
def test_the_posterior_is_near_the_fit(fit):
    drawn = ja.sample(fit, chains=1, draws=40, warmup=30).posterior["unfished_recruits"]
    assert abs(drawn.mean() - fit.params["unfished_recruits"]) < 2 * fit.se["unfished_recruits"]


@slow
def test_plain_age_data_and_spa_agree_on_a_stock_that_suits_both():
    fits = [ja.fit(model, stock()) for model in (ja.CatchAtAge(), ja.SPA())]
    assert fits[0].converged
    assert_allclose(*(fit.derived["ssb"] for fit in fits), rtol=0.25)


def test_the_parts_of_a_later_catch_have_that_years_weights(shared):
    """As in a closed loop, where the whole catch goes on after the parts that the file gave."""
    data = reference(shared, "asap-pollock")[0]
    series = tuple(one.on(one.years[:-1]) for one in data.catch_series)
    weight = np.vstack([data.catch_weight[:-1], 2 * data.catch_weight[-2]])
    for part in parts_of(changed(data, catch_series=series, catch_weight=weight)):
        assert_allclose(part.weight[-1], 2 * part.weight[-2])
