import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from stocks import MATURITY, SELECTION, WEIGHT, YEARS, stock, truth, with_index

import jaxassess as ja
from jaxassess.engine.problem import problem_of
from jaxassess.engine.solver.derivatives import exact_expansions
from jaxassess.studies.cadigan_myers.stocks import stand_in


def log_abundance(log_survivors, data):
    """ADAPT's default rules, in loops: log numbers at each survey's date."""
    catch, m = np.asarray(data.catch), 0.2
    n, z = np.zeros((13, 6)), np.zeros((13, 6))
    n[12] = np.exp(log_survivors)
    for y in reversed(range(12)):
        for a in range(5):
            n[y, a] = n[y + 1, a + 1] * np.exp(m) + catch[y, a] * np.exp(m / 2)
            z[y, a] = np.log(n[y, a] / n[y + 1, a + 1])
        z[y, 5] = z[y, 2:5].mean()
        n[y, 5] = catch[y, 5] * z[y, 5] / (z[y, 5] - m) / (1 - np.exp(-z[y, 5]))
    z[12] = z[11]
    return (np.log(n) - 0.25 * z)[:, :5], (np.log(n) - 0.75 * z)[3:12, :3]


def log_errors(x, data):
    """With a log catchability for each of the eight series after the six survivors."""
    spring, autumn = log_abundance(x[:6], data)
    return np.log(data.surveys[0].index) - spring - x[6:11], np.log(data.surveys[1].index) - autumn - x[11:14]


def minimise(function, start):
    best = optimize.minimize(function, start, method="BFGS", jac="3-point", options={"gtol": 1e-8})
    return best.x


START = np.log([900, 600, 400, 200, 100, 50, *[0.01] * 5, *[0.03] * 3])


def gappy():
    def holes(index):
        index[2], index[5, 1], index[7, 3] = np.nan, 0, -1
        return index

    return with_index(stock(), 0, holes)


def test_gaps_zeros_and_catchability_errors_match_scipy_with_nothing_concentrated():
    data = gappy()

    def residuals(x):
        with np.errstate(all="ignore"):
            errors = np.concatenate([np.ravel(part) for part in log_errors(x, data)])
        return errors[np.isfinite(errors)]

    best = optimize.least_squares(residuals, START, jac="3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    steps = 1e-4 * np.eye(14)
    half = lambda x: (residuals(x) ** 2).sum() / 2  # noqa: E731
    hessian = [
        [
            half(best.x + a + b) - half(best.x + a - b) - half(best.x - a + b) + half(best.x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    cv = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8)) * (best.fun**2).sum() / (85 - 14))

    fit = ja.fit(ja.SPA(), data)
    assert fit.n_observations == len(best.fun) == 85
    assert any("1 zero value" in note for note in fit.warnings)
    assert_allclose(
        np.append(fit.params["survivors"], fit.derived["catchability"]), np.exp(best.x), rtol=1e-6
    )
    assert_allclose(np.append(fit.se["survivors"], fit.se["catchability"]), cv * np.exp(best.x), rtol=1e-4)


def test_a_dispersion_for_each_fleet_matches_scipy():
    data = stock()
    x = minimise(lambda x: sum(e.size / 2 * np.log((e**2).sum()) for e in log_errors(x, data)), START)
    fit = ja.fit(ja.SPA(dispersion="fleet"), data)
    assert_allclose(fit.params["survivors"], np.exp(x[:6]), rtol=1e-5)
    assert_allclose(fit.derived["dispersion"], [np.mean(e**2) for e in log_errors(x, data)], rtol=1e-5)


def test_weights_shared_catchability_and_a_power_match_scipy():
    data = stock()
    by_value = np.random.default_rng(1).uniform(0.5, 2, (9, 3))
    autumn = ja.Survey(
        "autumn",
        data.surveys[1].index,
        years=range(2003, 2012),
        ages=range(1, 4),
        timing=0.75,
        weights=by_value,
    )
    data = data.replace(surveys=[data.surveys[0], autumn])

    def deviance(x):
        spring, fall = log_abundance(x[:6], data)
        first = np.log(data.surveys[0].index) - spring * [x[12], 1, 1, 1, 1] - x[[6, 7, 8, 8, 8]]
        second = np.log(autumn.index) - fall - x[9:12]
        return ((np.expm1(first) - first) * [0.5, 1, 1, 1, 2]).sum() + (
            (np.expm1(second) - second) * 3 * by_value
        ).sum()

    x = minimise(deviance, np.append(np.delete(START, [9, 10]), 1))
    options = {
        "spring": {"power": [1, 1], "shared_catchability": [3, 5], "weight": [0.5, 1, 1, 1, 2]},
        "autumn": {"weight": 3},
    }
    fit = ja.fit(ja.SPA(errors="gamma", surveys=options), data)
    assert_allclose(fit.params["survivors"], np.exp(x[:6]), rtol=1e-5)
    assert_allclose(fit.params["power"], x[12], rtol=1e-5)
    assert_allclose(fit.derived["catchability"], np.exp(x[[6, 7, 8, 8, 8, 9, 10, 11]]), rtol=1e-4)


def test_blocks_of_catchability_with_one_fixed_and_a_prior_match_scipy():
    data, late = stock(), (np.arange(13) >= 6)[:, None]

    def errors(x):
        spring, autumn = log_abundance(x[:6], data)
        q = np.where(late, x[[10, 11, 12, 13, 13]], x[[6, 7, 8, 9, 9]])
        autumn_q = np.append(np.log(0.03), x[14:])
        return np.append(
            np.log(data.surveys[0].index) - spring - q, np.log(data.surveys[1].index) - autumn - autumn_q
        )

    x = minimise(
        lambda x: 92 / 2 * np.log((errors(x) ** 2).sum()) + ((x[12] - np.log(0.02)) / 0.1) ** 2 / 2,
        np.log([*np.exp(START[:6]), *[0.01] * 8, 0.03, 0.03]),
    )
    model = ja.SPA(
        catchability_blocks={"spring": [2006]},
        surveys={"spring": {"shared_catchability": [4, 5]}},
        parameters={
            "catchability.fleet_autumn.age_1": ja.Parameter(fixed=0.03),
            "catchability.fleet_spring.age_3.from_2006": ja.Parameter(prior=ja.LogNormal(0.02, 0.1)),
        },
    )
    fit = ja.fit(model, data)
    assert_allclose(fit.params["survivors"], np.exp(x[:6]), rtol=1e-5)
    assert_allclose(
        np.delete(fit.derived["catchability"], 8), np.exp(x[[6, 10, 7, 11, 8, 12, 9, 13, 14, 15]]), rtol=1e-5
    )
    # A peel that ends before the break keeps only what was said of the blocks that are left.
    shorter = model.peel(model.for_refits(data), 7).model
    assert (shorter.catchability_blocks, list(shorter.parameters)) == (
        {"spring": ()},
        ["catchability.fleet_autumn.age_1"],
    )


def test_a_known_catchability_sets_a_level_that_the_catches_cannot():
    data, true = stand_in("2J3KL", contrast=0)
    name = ja.SPA(oldest="free").describe(data)["catchability"].element_names("catchability")[0]
    q = float(data.surveys[0].index[-1, 0] / true["survivors"][0])
    fit = ja.fit(ja.SPA(oldest="free", parameters={name: ja.Parameter(fixed=q)}), data)
    assert fit.converged
    assert_allclose(fit.derived["survivors"], true["survivors"], rtol=1e-6)


@pytest.mark.parametrize(("resampling", "low", "high"), [("years", 0.5, 1), ("values", -0.1, 0.1)])
def test_resampling_whole_years_keeps_errors_correlated_across_ages(resampling, low, high):
    by_year = np.random.default_rng(2).lognormal(0, 0.4, (13, 1))
    data, model = (
        with_index(stock(cv=0.1), 0, lambda i: i * by_year),
        ja.SPA(resampling=resampling, unseen_ages=[]),
    )
    params = {"survivors": truth()[1][-1, :-1]}
    drawn = jax.jit(jax.vmap(lambda key: model.resample(params, data, key).surveys[0].index))
    logs = np.log(drawn(jax.random.split(jax.random.key(0), 2000)))
    assert low < np.corrcoef(logs[:, 4, 0], logs[:, 4, 3])[0, 1] < high
    # 92 values pay for 6 survivors and 8 catchabilities.
    errors = np.log(data.surveys[0].index) - log_abundance(np.log(params["survivors"]), data)[0]
    assert_allclose(logs.var(0).mean(0), errors.var(0) * 92 / 78, rtol=0.04)


def test_every_kind_of_index_and_a_forward_plus_group_return_an_exact_stock():
    (f, n, _), data = truth(), stock(cv=0)
    n, z = n[:-1], f + 0.2
    ssb = (n * np.exp(-0.3 * z)) @ (WEIGHT * MATURITY)
    mean_biomass = (n * -np.expm1(-z) / z * WEIGHT)[:, 1:5].sum(1)
    surveys = [
        *data.surveys,
        ja.Survey("eggs", 2 * ssb, years=YEARS, units="ssb"),
        ja.Survey("cpue", 3 * mean_biomass, years=YEARS, ages=range(2, 6), units="biomass", timing="mean"),
        ja.Survey("old", 4 * n[:, 4:], years=YEARS, ages=range(5, 8)),
        ja.Survey("open", 5 * np.column_stack([n[:, 2], n[:, 3:].sum(1)]), years=YEARS, ages=[3, "4+"]),
    ]
    model = ja.SPA(
        catch_equation="baranov",
        oldest="heinke",
        plus_method="forward",
        spawning_time=0.3,
        surveys={"old": {"pooled": True}},
    )
    fit = ja.fit(model, data.replace(surveys=surveys))
    assert fit.converged
    assert_allclose(fit.derived["numbers"], truth()[1], rtol=1e-8)
    assert_allclose(fit.derived["ssb"], ssb, rtol=1e-8)
    assert_allclose(fit.derived["catchability"][-5:], [2, 3, 4, 5, 5], rtol=1e-8)


@pytest.mark.parametrize(
    "settings", [{}, {"estimated_ages": [4, 5, 6], "partial_recruitment": SELECTION[:-1]}]
)
def test_cohorts_that_no_survey_saw_follow_the_selection_and_are_marked(settings):
    f, n, _ = truth()
    old = ja.Survey("old", n[:-1, 2:5], years=YEARS, ages=range(3, 6))
    fit = ja.fit(ja.SPA(catch_equation="baranov", **settings), stock().replace(surveys=[old]))
    assert (fit.status, fit.n_parameters) == ("converged", 3)
    assert_allclose(fit.derived["fishing_mortality"], f, rtol=1e-6)
    table = fit.estimates().query("name == 'numbers' and year == 2012")
    assert table["note"].notna().tolist() == [True] * 3 + [False] * 4
    assert_allclose(table["estimate"].iloc[0], np.exp(np.log(n[:-1, 0]).mean()), rtol=1e-6)


@pytest.mark.parametrize("estimated", [[2, 3, 4, 5, 6], [3, 4, 5, 6]])
def test_tailoring_to_the_data_never_changes_the_objective(estimated):
    data = stock()
    model = ja.SPA(estimated_ages=estimated, surveys={"spring": {"ages": [2, 5]}, "autumn": {"ages": [2, 3]}})
    if len(estimated) == 5:  # here the structured Hessian would otherwise apply
        assert ja.fit(model, data).converged
    params = {"survivors": truth()[1][-1, np.array(estimated) - 1]}
    general, tailored = (
        jax.jit(lambda m=m: m.objective(params, data)["surveys"].total)()
        for m in (model, model.specialised(data))
    )
    assert_allclose(tailored, general, rtol=1e-12)


def test_a_false_promise_about_unseen_ages_fails_the_fit():
    young_unseen = {"spring": {"ages": [3, 5]}, "autumn": {"ages": [3, 3]}}
    assert ja.SPA(surveys=young_unseen).specialised(stock()).unseen_ages == (1, 2, 3)
    assert ja.SPA().specialised(stock()) == ja.SPA().specialised(ja.SPA().without(stock(), "autumn"))
    params = {"survivors": truth()[1][-1, :-1]}

    def deviance(ages):
        model = ja.SPA(surveys=young_unseen, unseen_ages=ages)
        return jax.jit(lambda data: model.specialised(data).objective(params, data)["surveys"].total)(stock())

    assert_allclose(deviance([1, 2]), deviance(None), rtol=1e-12)
    assert np.isnan(deviance([1]))


def test_a_subclass_may_prepare_again_and_pass_on_unprepared_data():
    class Doubled(ja.SPA):
        def derived(self, params, data):
            found = super().derived(params, self.prepare(data))
            return found | {"ssb": 2 * found["ssb"]}

    params, data = {"survivors": truth()[1][-1, :-1]}, stock()
    plain, doubled = (kind(unseen_ages=[]) for kind in (ja.SPA, Doubled))
    ratio = jax.jit(
        lambda: (
            doubled.derived(params, doubled.prepare(data))["ssb"] / plain.derived(params, data=data)["ssb"]
        )
    )
    assert_allclose(ratio(), 2)


def test_an_empty_cohort_and_a_fleet_without_weight_are_left_out():
    catch = truth()[2]
    catch[-1, 0] = 0
    settings = {
        "estimated_ages": [3, 4, 5, 6],
        "partial_recruitment": SELECTION[:-1],
        "weighted_catchability": False,
    }
    model = ja.SPA(surveys={"autumn": {"weight": 0}}, **settings)
    notes = " ".join(model.check(stock(catch=catch)))
    assert "'spring': 2 value(s) are left out" in notes
    assert "its numbers are 0" in notes
    assert jax.jit(lambda data: model.n_observations(data))(stock(catch=catch)) == 13 * 5 - 2


def test_zero_catches_give_no_nan_and_a_sound_stock():
    f, n, catch = truth()
    catch[3, 5] = catch[6, 5] = catch[5, 4] = catch[8, 6] = catch[-1, 0] = catch[-1, 5] = 0
    catch[1] = 0  # a closed year
    fit = ja.fit(ja.SPA(), stock(catch=catch))
    assert fit.converged
    assert np.isfinite(fit.estimates()[["estimate", "se"]]).all(axis=None)
    assert ((fit.derived["fishing_mortality"] == 0) == (catch == 0)).all()
    assert_allclose(fit.derived["biomass"][4:], n[4:-1] @ WEIGHT, rtol=0.35)
    assert any("oldest true age has no catch" in note for note in fit.warnings)


def test_a_choice_of_years_fleets_and_plus_age_equals_data_cut_by_hand():
    data = stock()
    catch = np.asarray(data.catch)[2:-1]
    weight = np.tile(WEIGHT[:5], (9, 1))
    weight[:, 4] = catch[:, 4:] @ WEIGHT[4:] / catch[:, 4:].sum(1)
    index = np.asarray(data.surveys[0].index)[2:-1]
    survey = ja.Survey("spring", index, years=range(2002, 2012), ages=range(1, 6), timing=0.25)
    merged = np.column_stack([catch[:, :4], catch[:, 4:].sum(1)])
    cut = ja.AgeData(
        merged, 0.2, surveys=[survey], years=range(2002, 2011), ages=range(1, 6), stock_weight=weight
    )
    chosen = ja.fit(ja.SPA(years=[2002, 2010], fleets=["spring"], plus_age=5), data)
    assert_allclose(chosen.derived["biomass"], ja.fit(ja.SPA(), cut).derived["biomass"], rtol=1e-9)


def test_survey_ages_past_the_plus_group_are_summed_unless_one_is_missing():
    index = np.ones((12, 4))
    index[3, 3] = np.nan
    data = stock().replace(surveys=[ja.Survey("s", index, years=YEARS, ages=range(6, 10))])
    tables = jax.jit(lambda data: ja.SPA().prepare(data))(data)
    assert_allclose(np.exp(tables.log_index[1][tables.used[1]]), [3] * 11)
    assert not tables.used[1, 3]


def free_stock():
    data = stock(plus_group=False)
    spring = ja.Survey(
        "spring", np.asarray(gappy().surveys[0].index)[:-1], years=YEARS, ages=range(1, 6), timing=0.25
    )
    return data.replace(surveys=[spring, data.surveys[1]])


def zero_catches():
    catch = truth()[2]
    catch[3, 5] = catch[5, 4] = catch[6, 5] = 0
    oldest = ja.Survey("oldest", truth()[1][:, 5:6], years=range(2000, 2013), ages=[6], timing=0.5)
    return gappy().replace(catch=catch, surveys=[*gappy().surveys, oldest])


def many_kinds():
    """Zero catches, and indices of SSB, of the mean biomass, of the plus group and of a year's mean."""
    data, n, noise = zero_catches(), truth()[1], np.random.default_rng(4).lognormal(0, 0.2, (13, 7))
    seen = (n * noise)[:-1]
    surveys = [
        ja.Survey("eggs", seen @ (WEIGHT * MATURITY), years=YEARS, units="ssb"),
        *data.surveys[:2],
        ja.Survey("cpue", seen[:, 1:5].sum(1), years=YEARS, ages=range(2, 6), units="biomass", timing="mean"),
        ja.Survey("old", (n * noise)[:, 4:], years=range(2000, 2013), ages=range(5, 8), timing="mean"),
    ]
    return data.replace(catch=data.catch.at[8, 6].set(0), surveys=surveys)


NOAA = {
    "catch_equation": "baranov",
    "oldest": "heinke",
    "oldest_ratio": 0.9,
    "weighted_catchability": False,
    "estimated_ages": [2, 4, 5],
    "partial_recruitment": SELECTION[:-1],
    "last_oldest": "partial_recruitment",
}
OPTIONS = {"spring": {"power": [2, 2], "shared_catchability": [3, 5], "weight": [0.5, 1, 1, 1, 2]}}
STRUCTURES = [
    ({"errors": "gamma", "oldest_ratio": 1.2, "surveys": {"autumn": {"weight": 2}}}, zero_catches),
    ({"errors": "gamma", "oldest": "free"}, free_stock),
    ({"errors": "gamma", "surveys": OPTIONS, "catchability_blocks": [2006], **NOAA}, many_kinds),
    (
        {"oldest": "free", "dispersion": "fleet", "parameters": {"catchability": {"lower": 1e-9}}},
        lambda: stock(plus_group=False),
    ),
]


@pytest.mark.parametrize(("settings", "make"), STRUCTURES)
def test_the_structured_hessian_equals_autodiff(settings, make):
    data = make()
    model = ja.SPA(**settings).specialised(data)

    @jax.jit
    def both(data):
        problem = problem_of(model, data)
        x = problem.start + 0.3 * np.cos(np.arange(problem.start.size))
        own = model.expand(problem.space.params(x), problem.data)
        automatic = exact_expansions(model, problem.data, problem.space, x)
        return [
            [(one.term.total, one.gradient, one.hessian.dense()) for one in found]
            for found in (own if type(own) is tuple else [own], automatic)
        ]

    for own, automatic in zip(*map(jax.tree.leaves, both(data)), strict=True):
        assert np.isfinite(own).all()
        assert_allclose(own, automatic, rtol=1e-9, atol=1e-10)


def test_a_subclass_with_its_own_objective_does_not_get_the_structured_hessian():
    class Penalised(ja.SPA):
        def objective(self, params, data):
            return super().objective(params, data) | {"penalty": params["survivors"].sum()}

    for model in (Penalised(), ja.SPA(parameters={"survivors": ja.Parameter(scale=100)})):
        assert (
            model.expand({}, jax.eval_shape(lambda data, model=model: model.prepare(data), stock())) is None
        )


def test_the_papers_formulation_returns_an_exact_stock_and_needs_contrast_in_f():
    model = ja.SPA(oldest="free", errors="gamma")
    data, true = stand_in("2J3KL")
    fit = ja.fit(model, data)
    assert (fit.status, fit.n_parameters) == ("converged", 10 + 15 - 1)
    for name, value in true.items():
        assert_allclose(fit.derived[name], value, rtol=1e-8)
    flat = ja.fit(model, stand_in("2J3KL", contrast=0)[0])
    assert flat.status == "not_identifiable"
    assert len(flat.undetermined) > 12


def test_likely_slips_in_the_data_are_pointed_out():
    m = np.full((12, 7), 0.2)
    m[3, 1] = 20
    notes = " ".join(ja.SPA().check(stock().replace(natural_mortality=m)))
    assert "M is above 3 in 1 cell(s), at age 2 in 2003" in notes


def test_one_survivor_can_be_fixed_by_its_age():
    fit = ja.fit(ja.SPA(parameters={"survivors.age_3": ja.Parameter(fixed=500)}), stock())
    x = minimise(
        lambda x: sum((e**2).sum() for e in log_errors(np.insert(x, 2, np.log(500)), stock())),
        np.delete(START, 2),
    )
    assert_allclose(fit.params["survivors"], np.insert(np.exp(x[:5]), 2, 500), rtol=1e-5)
    assert fit.n_parameters == 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"errors": "normal"}, "'lognormal' or 'gamma'"),
        ({"plus_group": "yes"}, "plus_group"),
        ({"years": [1990, 2005]}, "within 2000-2011"),
        ({"fbar_ages": [5]}, r"\[first, last\]"),
        ({"fleets": ["sprung"]}, "Did you mean 'spring'"),
        ({"surveys": {"spring": {"wieght": 2}}}, "Did you mean 'weight'"),
        ({"catchability_blocks": {"autumn": [2002]}}, "block 2000-2001 has no value of 'autumn'"),
        ({"catchability_blocks": [2020]}, "within 2000-2012"),
        ({"catchability_blocks": {"sprung": [2005]}}, "Did you mean 'spring'"),
        ({"weighted_catchability": False, "parameters": {"catchability": {"fixed": 1}}}, "NOAA's formula"),
        ({"estimated_ages": [7]}, "true ages, 1-6"),
        ({"partial_recruitment": [1, 1]}, "one for each true age"),
        ({"plus_ratio": [1, 1]}, "one for each year"),
        ({"solver": "marquardt", "dispersion": "fleet"}, "not applicable"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ja.InputError, match=message):
        ja.fit(ja.SPA(**settings), stock())
