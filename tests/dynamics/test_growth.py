"""Growth curves and transition matrices, against printed matrices, SciPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxassess as ja
from jaxassess.dynamics.transition import gamma_transition

UNEVEN = np.array([10, 14, 16, 18, 21, 25, 30, 36, 44, 55, 70.0])
PARAMS = {
    "l_inf": 49.5,  # on a midpoint
    "k": 0.3,
    "growth_shape": 0.6,
    "max_increment": 8.0,
    "growth_l50": 35.0,
    "growth_width": 15.0,
    "growth_intercept": 9.0,
    "growth_slope": 0.15,
    "growth_dispersion": 1.2,
    "growth_sd": 1.5,
    "growth_cv": 0.3,
    "season_amplitude": 0.7,
    "season_peak": 0.4,
    "moult_l50": 40.0,
    "moult_width": 12.0,
}


def printed(folder, name):
    return pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy()


def moult(middle, cv):
    return {"moult_l50": middle, "moult_width": np.log(19) * middle * cv}


@pytest.mark.parametrize(
    ("name", "sex", "scale"),
    [
        ("growth", "male", 1.02402814939),
        ("growth", "female", 1.38813326856),
        ("size_transition", "male", 1.02402814939),
    ],
)
def test_bristol_bay_king_crab(shared_lengths, name, sex, scale):
    folder = shared_lengths / "crab-bristol-bay"
    classes = pd.read_csv(folder / "size_classes.csv").dropna(subset=f"mean_increment_{sex}_mm")
    law = ja.Growth(curve="tabulated", lengths=tuple(classes["mid_mm"]), moulting=name != "growth")
    params = {"increment": classes[f"mean_increment_{sex}_mm"].to_numpy(), "growth_dispersion": scale}
    matrix = law.transition(params | moult(142.87248048, 0.05546238), [65, *classes["upper_mm"]])
    assert_allclose(matrix, printed(folder, f"{name}_matrix_{sex}"), atol=1e-6, rtol=0)


@pytest.mark.parametrize("name", ["growth", "size_transition"])
def test_aleutian_golden_king_crab(shared_lengths, name):
    law = ja.Growth(curve="linear", spread="constant", moulting=name != "growth")
    params = {"growth_intercept": 22.80315451, "growth_slope": 0.07151978, "growth_sd": 3.65950292}
    matrix = law.transition(params | moult(140.99093809, 0.087737), np.arange(100.5, 186, 5))
    assert_allclose(matrix, printed(shared_lengths / "crab-aigkc-east", f"{name}_matrix"), atol=1e-6, rtol=0)


uneven_matrix = jax.jit(lambda mean, scale: gamma_transition(UNEVEN, mean, scale, 15 / 0.2))


@given(st.lists(st.floats(1e-4, 80), min_size=10, max_size=10), st.floats(0.2, 30))
def test_the_gamma_matrix_is_scipys_for_any_increments(means, scale):
    reach = np.maximum(UNEVEN[None, 1:-1] - (UNEVEN[1:, None] + UNEVEN[:-1, None]) / 2, 0)
    below = stats.gamma.cdf(reach, np.array(means)[:, None] / scale, scale=scale)
    assert_allclose(uneven_matrix(np.array(means), scale), np.diff(below, prepend=0, append=1), atol=1e-7)


RATES = {
    "von-bertalanffy": lambda length: 49.5 - length,
    "gompertz": lambda length: length * np.log(49.5 / length),
    "richards": lambda length: length / 0.6 * ((49.5 / length) ** 0.6 - 1),
}


@pytest.mark.parametrize("curve", RATES)
def test_each_curve_solves_its_differential_equation_through_the_seasons(curve):
    def rate(time, length):
        return 0.3 * (1 + 0.7 * np.cos(2 * np.pi * (time - 0.4))) * RATES[curve](length)

    start = np.array([12.0, 30.0])
    end = integrate.solve_ivp(rate, (0.2, 1.55), start, rtol=1e-10, atol=1e-10).y[:, -1]
    assert_allclose(
        ja.Growth(curve=curve, seasonal=True).increment(PARAMS, start, 1.35, 0.2), end - start, rtol=1e-7
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"curve": "richards", "seasonal": True},
        {"curve": "von-bertalanffy"},
        {"curve": "inverse-logistic", "spread": "proportional", "moulting": True},
    ],
)
def test_second_derivatives_match_finite_differences(settings):
    law, random = ja.Growth(**settings), np.random.default_rng(0)
    weights, direction = random.normal(size=(10, 10)), random.normal(size=len(law.names))

    def total(step):
        params = {
            name: PARAMS[name] * jnp.exp(step * d) for name, d in zip(law.names, direction, strict=True)
        }
        return (weights * law.transition(params, UNEVEN, 0.5, 0.1, finest=1.0)).sum()

    def slope(step):
        return jax.jvp(total, (step,), (1.0,))

    local = jax.jit(lambda step: jax.jvp(slope, (step,), (1.0,)))
    ends = np.array([local(step)[0] for step in (-1e-7, 1e-7)])
    assert_allclose(local(0.0)[1], (ends[1] - ends[0]) / 2e-7, rtol=1e-5)


@pytest.mark.parametrize(
    ("curve", "published", "estimates"),
    [
        ("von-bertalanffy", 291.1691, {"l_inf": 173.9678, "k": 0.2653, "growth_sd": 3.586123}),
        ("inverse-logistic", 277.0122, {"max_increment": 21.05653, "growth_l50": 130.9265}),
    ],
)
def test_black_island_abalone_tags(shared_lengths, cli, tmp_path, curve, published, estimates):
    (tmp_path / "run.toml").write_text(
        f"model = 'tag-growth'\nsettings.growth = '{curve}'\n[data.tags]\n"
        f"file = '{shared_lengths}/abalone-mqmf/blackisland.csv'\n"
        "length = 'l1'\nincrement = 'dl'\nyears = 'dt'\n"
    )
    fit = cli("fit", tmp_path / "run.toml", "--json").json
    assert (fit["status"], fit["objective"]) == ("converged", pytest.approx(published, abs=1e-3))
    found = {row["name"]: row["estimate"] for row in fit["estimates"]}
    assert {name: found[name] for name in estimates} == pytest.approx(estimates, rel=1e-5)
