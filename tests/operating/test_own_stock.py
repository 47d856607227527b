"""The age-structured operating model, and studies of it in TOML and in the example."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxassess as ja
from jaxassess.api.demo import write_demo_input
from jaxassess.engine.batch.replicates import draw, seed_key

LIFE = {"natural_mortality": 0.2, "k": 0.3, "maturity_age": 3, "selection_age": 0.5, "ages": 8, "years": 12}
STUDY = """\
version = 1
replicates = 40
quantities = ["ssb"]
{stock}

[scenarios]
survey_cv = 0.05
m_ratio = [1, 1.5]

[estimators.adapt]
"""
BY_LIFE = "life_history = {" + ", ".join(f"{key} = {value}" for key, value in LIFE.items()) + "}"


@pytest.fixture(scope="module")
def stock():
    return ja.AgeStock.from_life_history(**LIFE).replace(survey_cv=0)


def one(stock, **faults):
    return jax.tree.map(lambda leaf: leaf[0], draw(stock.replace(**faults), seed_key(3), range(1)))


def test_without_faults_or_noise_spa_returns_the_truth(stock):
    data, truth = one(stock)
    fit = ja.fit(ja.SPA(), data)
    for name in ("ssb", "recruitment", "fbar"):
        assert_allclose(fit.derived[name], truth[name], rtol=1e-3)


def test_a_stock_conditioned_on_a_fit_gives_back_its_catches_and_history(cod):
    fit = ja.fit(ja.SPA(), cod)
    data, truth = one(ja.AgeStock.from_fit(fit))
    assert_allclose(data.catch, cod.catch, rtol=1e-6)
    for name in ("ssb", "fbar", "recruitment", "numbers"):
        assert_allclose(truth[name][: len(fit.derived[name])], fit.derived[name], rtol=1e-6)


def test_each_fault_does_what_it_says(stock):
    clean, truth = one(stock)
    recent = np.maximum(np.arange(13) - 7, 0)[:, None]

    data, _ = one(stock, unreported_catch=0.3, fault_years=4)
    assert_allclose(data.catch, clean.catch * np.where(recent[:-1], 0.7, 1))
    data, _ = one(stock, catchability_drift=0.05, fault_years=4)
    assert_allclose(data.surveys[0].index, clean.surveys[0].index * np.exp(0.05 * recent))

    data, faulty = one(stock, m_ratio=1.5, m_trend=0.1, fault_years=4)
    z = np.log(faulty["numbers"][:-1, :-2] / faulty["numbers"][1:, 1:-1])
    assert_allclose(z - truth["fishing_mortality"][:, :-2], 0.3 * np.exp(0.1 * recent[:-1]) + 0 * z)
    assert_allclose(data.natural_mortality, 0.2)

    data, _ = one(stock, ageing_cv=0.2)
    random, ages = np.random.default_rng(0), np.arange(1, 9)
    true_ages = random.choice(ages, 400_000, p=clean.catch[-1] / clean.catch[-1].sum())
    read = np.clip(np.round(random.normal(true_ages, 0.2 * true_ages)), 1, 8).astype(int)
    assert_allclose(data.catch[-1] / clean.catch[-1].sum(), np.bincount(read)[1:] / len(read), atol=3e-3)


def test_survey_errors_have_their_cv_and_correlations(stock):
    steady = stock.replace(recruitment_sd=0)
    noisy = steady.replace(survey_cv=0.4, age_correlation=0.7, year_correlation=0.3)
    noise = draw(noisy, seed_key(0), range(4000))[0].surveys[0].index / one(steady)[0].surveys[0].index
    logs = np.log(noise)
    by_age = np.corrcoef(logs[:, :, 1:].ravel(), logs[:, :, :-1].ravel())[0, 1]
    by_year = np.corrcoef(logs[:, 1:].ravel(), logs[:, :-1].ravel())[0, 1]
    assert_allclose([noise.mean(), noise.std(), by_age, by_year], [1, 0.4, 0.7, 0.3], atol=0.01)


def test_a_toml_study_shows_the_bias_of_a_wrong_m_and_resumes(cli, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.format(stock=BY_LIFE))
    command = "study", tmp_path / "study.toml", "--out", tmp_path / "out"
    first, second = cli(*command), cli(*command, "--replicates", 50, "--json")
    assert (first.status, "bias_pct of ssb" in first.out) == (0, True)
    assert (second.json["fits"], second.json["reused"]) == (100, 80)
    rows = pd.DataFrame(second.json["summary"]).query("quantity == 'ssb.year_6' and measure == 'bias_pct'")
    right, too_low = rows["value"]
    assert too_low < -10 < -3 < right < 3
    replayed = cli("study", tmp_path / "study.toml", "--replay", 7, "--only", "m_ratio=1.5", "--json").json
    last = [row["estimate"] for row in replayed["fits"]["adapt"]["estimates"] if row["name"] == "ssb"][-1]
    stored = ja.load(tmp_path / "out").table().query("m_ratio == 1.5 and replicate == 7")
    assert_allclose(last, stored["estimate:ssb.year_12"], rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (BY_LIFE, "", "give the stock"),
        ("m_ratio", "m_ration", "Did you mean 'm_ratio'"),
        ("0.05", "-1", "survey_cv cannot be -1"),
        ("k = 0.3", "kk = 0.3", "unknown key of a life history"),
        ("adapt]", "adapt]\nerors = 'gamma'", "[estimators.adapt]"),
        ("adapt]", "adapt]\nmodel = 'nowhere:Model'", "cannot be imported"),
        ("version = 1", "version = 9", "Upgrade"),
    ],
)
def test_a_faulty_study_file_gets_one_message(cli, tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(STUDY.format(stock=BY_LIFE).replace(old, new))
    ran = cli("study", tmp_path / "study.toml")
    assert (ran.status, "study.toml" in ran.err, message in ran.err) == (2, True, True), ran.err


def test_the_example_finds_that_unreported_catch_hides_stock(tmp_path, capsys):
    write_demo_input("spa", tmp_path, overwrite=False)
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/unreported_catch.py"))
    example["main"](tmp_path / "run.toml", "30", tmp_path / "out")
    assert "Median bias" in capsys.readouterr().out
    fits = ja.load(tmp_path / "out").table().query("fault_years == 100")
    ssb = fits.pivot(
        index="replicate", columns="unreported_catch", values=fits.filter(like="estimate:ssb").columns[-1]
    )
    assert_allclose(ssb[0.3] / ssb[0.0], 0.7, rtol=1e-5)


def test_faults_can_be_traced_and_given_as_jax_scalars(stock):
    names = ("survey_cv", "m_ratio", "unreported_catch", "age_correlation")

    def total(values):
        data = stock.replace(**dict(zip(names, values, strict=True)))(jax.random.key(0))[0]
        return (data.surveys[0].index ** 2).sum() / 1e6 + data.catch.sum() / 1e6

    at, shifts = np.array([0.3, 1.2, 0.1, 0.0]), 1e-6 * np.vstack([np.eye(4), -np.eye(4)])
    totals, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(at + shifts)
    assert_allclose(slopes[0], (totals[:4] - totals[4:]) / 2e-6, rtol=1e-4)
    assert stock.replace(m_ratio=jax.device_put(1.5)).faults["m_ratio"] == 1.5
    ja.AgeStock.from_life_history(**LIFE | {"k": jax.device_put(0.3)})
    with pytest.raises(ja.InputError, match="survey_cv cannot be"):
        stock.replace(survey_cv=jax.device_put(-1.0))
