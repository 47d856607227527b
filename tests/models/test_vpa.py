import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from stocks import AGES, SELECTION, WEIGHT, YEARS, column, forwards, stock, truth

import jaxassess as ja


def solved(model, data):
    solution = ja.solve(model, data)
    assert solution.converged
    return solution.derived


@given(st.integers(0, 10**6))
def test_the_true_m_returns_any_stock(seed):
    random = np.random.default_rng(seed)
    f, m = 10 ** random.uniform(-3, 0.5, (12, 7)), random.uniform(0.02, 1.5, (12, 7))
    n, catch = forwards(f, m, random.lognormal(10, 2, 12), random.lognormal(8, 1, 7), plus_group=False)
    found = solved(
        ja.VPA(terminal_f=f[-1], oldest_f=f[:, -1], plus_group=False),
        ja.AgeData(catch, m, years=YEARS, ages=AGES),
    )
    assert_allclose(found["numbers"][:-1], n[:-1], rtol=1e-9)
    assert_allclose(found["numbers"][-1, 1:], n[-1, 1:], rtol=1e-9)
    assert_allclose(found["fishing_mortality"], f, rtol=1e-9)


F = truth()[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"terminal_f": F[-1], "plus_method": "forward"},
        {"terminal_f": F[-1], "plus_method": "shared"},
        {"terminal_f": F[:, -1]},
        {"terminal_f": F[-1, -1], "rivard": True, "terminal_years": [2005, 2010]},
    ],
)
def test_each_form_of_terminal_f_returns_a_separable_stock(settings):
    assert_allclose(solved(ja.VPA(**settings), stock())["numbers"][:-1], truth()[1][:-1], rtol=1e-9)


def test_zero_catches_do_not_distort_the_selection_pattern():
    f = np.outer(np.full(12, 0.6), SELECTION)
    f[1:-1:2, 5] = 0
    n, catch = forwards(f, 0.2, np.linspace(900, 1500, 12), np.linspace(1000, 100, 7))
    assert_allclose(
        solved(ja.VPA(terminal_f=0.6, rivard=True), stock(catch=catch))["numbers"][:-1, :6],
        n[:-1, :6],
        rtol=1e-9,
    )
    catch[-4:-1, 0] = 0
    with pytest.raises(ja.InputError, match="age 1 is caught in 2011 but not in 2008-2010"):
        ja.fit(ja.VPA(), stock(catch=catch))


def test_derivatives_through_rivards_iteration_agree_with_reruns():
    def recruits(x):
        model = ja.VPA(terminal_f=x[1] * F[:, -1])
        return ja.solve(model, stock().replace(natural_mortality=x[0])).derived["recruitment"][-1]

    x, steps = np.array([0.3, 1.2]), 1e-5 * np.eye(2)
    high, low = jax.jit(jax.vmap(recruits))(np.vstack([x + steps, x - steps])).reshape(2, 2)
    assert_allclose(jax.jit(jax.grad(recruits))(x), (high - low) / 2e-5, rtol=1e-7)


def test_a_batch_equals_single_runs():
    data, model = stock(), ja.VPA(terminal_f=0.5)
    fits = ja.fit_batch(
        model, ja.stack([data.replace(natural_mortality=m) for m in (0.1, 0.2)]), quantities=["ssb"]
    )
    single = ja.fit(model, data)
    assert_allclose(fits.derived["ssb"][1], single.derived["ssb"], rtol=1e-12)
    assert single.n_parameters == 0
    assert single.estimates()["se"].isna().all()


@pytest.mark.parametrize("model", [ja.VPA(terminal_f=0.5), ja.SPA()])
def test_sensitivity_to_m_agrees_with_refits(model):
    def trend(multiplier):
        fit = ja.fit(model, stock().replace(natural_mortality=0.2 * multiplier))
        return 100 * np.polyfit(YEARS, np.log(fit.derived["numbers"][:-1] @ WEIGHT), 1)[0]

    table = ja.fit(model, stock()).with_m_sensitivity().m_sensitivity
    rows = table.query("name == 'biomass' and measure == 'trend_pct_a_year'").set_index("m_multiplier")
    assert_allclose(rows["value"], [trend(0.5), trend(1), trend(1.5)], rtol=1e-7)
    assert_allclose(rows["derivative"][1.0], (trend(1.001) - trend(0.999)) / 0.002, rtol=1e-4)


def test_the_published_cod_vpa(cli, shared):
    folder = shared / "cod-tcsai-vpa"
    settings = [
        f"natural_mortality={[0.1] * 2 + [0.3] * 8}",
        "terminal_f=0.1",
        "catch_equation=pope",
        "plus_group=false",
    ]
    ran = cli("fit", folder / "cod_catch.csv", "--model", "vpa", "--json", *(f"--set={s}" for s in settings))
    published = [
        line.split()[2:] for line in (folder / "ref/F.txt").read_text().splitlines()[1:] if line.strip()
    ]
    assert ran.status == 0
    assert_allclose(
        column(ran.json["estimates"], "fishing_mortality"), np.ravel(published).astype(float), atol=5.001e-4
    )


def test_the_published_frasyr_vpa(shared, tmp_path):
    folder = shared / "frasyr-pma"
    files = {"catch": "caa_pma.csv", "stock_weight": "waa_pma.csv", "maturity": "maa_pma.csv"}
    (tmp_path / "run.toml").write_text(
        'model = "vpa"\n[data]\nnatural_mortality = 0.5\n'
        + "".join(f"{name} = '{folder / file}'\n" for name, file in files.items())
        + '[settings]\ncatch_equation = "pope"\nplus_method = "shared"\n'
        + "terminal_years = [2008, 2010]\nlast_recruitment = 585\n"
    )
    found = ja.fit(tmp_path / "run.toml").derived
    f, n, ssb = (
        pd.read_csv(folder / f"ref/{name}_pma_check.csv", index_col=0).T for name in ("faa", "naa", "ssb")
    )
    assert_allclose(found["fishing_mortality"], f, atol=5e-4)
    assert_allclose(found["numbers"][:-1], n, rtol=1e-3)
    assert_allclose(found["ssb"], ssb.sum(axis=1), rtol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"terminal_f": -1}, "above 0"),
        ({"terminal_f": [0.1, 0.2]}, "has 2 values"),
        ({"terminal_f": [0.5] * 7, "years": [2005, 2011]}, "fits one of these alone"),
        ({"plus_method": "shared", "plus_ratio": 0.5}, "Leave out plus_ratio"),
        ({"rivard": True}, "needs the oldest age's F"),
        ({"plus_method": "shared", "plus_group": False}, "needs a plus group"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ja.InputError, match=message):
        ja.fit(ja.VPA(**settings), stock())
