"""The individual-based simulator, and the study that tests the integrated model on it."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxassess as ja
from jaxassess.api.read import read_run
from jaxassess.engine.batch.replicates import draw, seed_key
from jaxassess.studies.demos.integrated import demo
from jaxassess.studies.kim.stock import DIVERS, paua, weight_and_maturity

TRUE = {
    "r0": np.exp(7),
    "natural_mortality": 0.13,
    "l_inf": 155.95,
    "k": 0.2,
    "growth_cv": 0.4,
    "growth_sd": 1.0,
}


@pytest.fixture(scope="module")
def case_1():
    return draw(paua(1), seed_key(0), range(12))


def test_the_unfished_stock_is_the_papers(case_1):
    _, truth = case_1
    assert truth["S0"].mean() == pytest.approx(2148.7, rel=0.03)
    assert truth["B0"].mean() == pytest.approx(1725.0, rel=0.03)


@eqx.filter_jit
def expected_numbers(data, parts):
    """In the simulator's classes, from the estimator run on classes that split each into `parts`."""
    model = ja.Integrated(
        classes=np.linspace(70, 170, 50 * parts + 1),
        recruit_lengths=(70, 80),
        shrinking=True,
        deviations=False,
    )
    tables = model.prepare(data.replace(catch_samples=None, survey_samples=None, cpue=None, survey=None))
    weight = np.repeat(weight_and_maturity(np.array(data.edges))[0], parts)
    derived = model.derived(
        jax.tree.map(jnp.asarray, TRUE), eqx.tree_at(lambda t: t.weight, tables, jnp.asarray(weight))
    )
    return derived["numbers"].reshape(-1, 50, parts).sum(2)


def test_the_animals_follow_the_estimators_dynamics(case_1):
    """On fine classes only Monte Carlo error is left. The paper's classes add a little binning error."""
    mean = jax.tree.map(lambda leaf: leaf.mean(0), case_1[0])
    divers = 1 / (1 + 19 ** ((DIVERS[0] - np.arange(91, 170, 2)) / (DIVERS[1] - DIVERS[0])))
    seen = mean.survey_samples[:, 10:] / divers
    fine, coarse = (np.asarray(expected_numbers(mean, parts))[:, 10:] for parts in (4, 1))
    z = ((seen - fine) / np.sqrt(fine / 12))[fine > 1]
    assert np.abs(z).max() < 4.5 and z.std() < 1.1 and abs(z.mean()) < 0.3
    assert np.all(np.abs(coarse - fine).sum(1) < 0.02 * fine.sum(1))


def test_recruitment_has_the_stated_spread_and_autocorrelation():
    strengths = np.asarray(jax.jit(jax.vmap(paua(5).stock.strengths))(jax.random.split(seed_key(0), 500)))
    logs = np.log(strengths)
    assert strengths.mean() == pytest.approx(1, abs=0.02)
    assert logs.std() == pytest.approx(0.4, rel=0.03)
    assert np.corrcoef(logs[:, 1:].ravel(), logs[:, :-1].ravel())[0, 1] == pytest.approx(
        np.sqrt(0.5), abs=0.02
    )


def test_the_other_cases_change_what_they_say():
    def drawn(case):
        return draw(paua(case), seed_key(0), range(1))

    (linear, truth), (bent, _), (crowded, slowed) = map(drawn, (2, 3, 7))
    np.testing.assert_allclose(linear.cpue.value / bent.cpue.value, np.sqrt(truth["exploitable_biomass"]))
    np.testing.assert_array_equal(truth["recruitment"], slowed["recruitment"])
    strength = np.asarray(paua(7).stock.strengths(jax.random.split(jax.random.fold_in(seed_key(0), 0), 5)[0]))
    gained = crowded.tags.increment[0, :500] / (155.95 - crowded.tags.length[0, :500])
    assert gained.mean() == pytest.approx(1 - np.exp(0.085 * strength[0] - 0.28), rel=0.06)


def test_mortality_that_falls_with_size_gives_the_papers_larger_stock():
    steady = eqx.tree_at(lambda one: one.stock.recruitment_sd, paua(8), np.array(0.0))
    _, truth = draw(steady, seed_key(0), range(2))
    assert truth["S0"].mean() / truth["B0"].mean() == pytest.approx(3826.2 / 3445.4, rel=0.01)
    assert truth["S0"].mean() == pytest.approx(3826.2, rel=0.03)


def test_a_stock_that_outgrows_its_pool_cannot_be_fitted():
    swollen = eqx.tree_at(lambda one: one.stock.r0, paua(2), np.array(5000.0))
    assert np.isinf(draw(swollen, seed_key(0), range(1))[0].landings).all()


def summary_of(case, replicates):
    result = ja.run_study("kim", replicates=replicates, only={"case": case, "estimator": "default"})
    return result.summary.set_index(["quantity", "measure"])


@pytest.mark.slow
def test_case_1_has_little_bias():
    summary = summary_of(1, 6)
    assert summary.loc[("replicates", "converged_pct"), "value"] == 100
    for quantity in ("M", "l_inf", "k", "B0"):
        assert abs(summary.loc[(quantity, "bias_pct"), "value"]) < 3


@pytest.mark.slow
def test_case_2_converges_from_the_data_with_the_papers_spread():
    summary = summary_of(2, 40)
    assert summary.loc[("replicates", "converged_pct"), "value"] >= 95
    assert summary.loc[("replicates", "m_on_bound"), "value"] <= 2
    for quantity, printed in {"M": 16.7, "k": 3.4, "B01": 16.2}.items():
        row = summary.loc[(quantity, "sd_pct")]
        assert row["published"] == printed
        assert 1 / 1.5 < row["value"] / printed < 1.5


def test_the_demos_files_hold_all_five_data_sets(tmp_path):
    for name, text in demo().files.items():
        (tmp_path / name).write_text(text)
    run = read_run(tmp_path / "run.toml")
    assert run.model().check(run.data) == [] and not run.data.origin.notes
    assert len(run.data.tags.length) == 713
    assert [
        int(np.isfinite(table).any(1).sum()) for table in (run.data.catch_samples, run.data.survey_samples)
    ] == [16, 15]
