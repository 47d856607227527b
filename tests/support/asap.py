"""Small runs of ASAP with every option, and its objective and WHAM's in plain loops that share no code."""

from types import SimpleNamespace

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln, logit

K = np.log(2 * np.pi) / 2
PHASES = ("first_f", "f_steps", "recruitment", "first_numbers", "q", "q_steps", "unfished", "steepness")


def random_run(seed, years=7, ages=5, **given):
    """Two fleets with three blocks, and three indices. The observations are noise."""
    random = np.random.RandomState(seed)
    u, pick = random.uniform, random.choice

    def block(form):
        starts = np.r_[u(0.2, 0.9, ages), 2.2, 0.7, 1.8, 0.6, 3.9, 0.8]
        rows = np.column_stack([starts, np.ones(ages + 6), pick(2, ages + 6), u(0.2, 1, ages + 6)])
        rows[2, :2] = 1, -1
        return SimpleNamespace(form=form, rows=rows)

    def penalty(*shape):
        return pick([0, 0.5, 2], shape), pick([0, 0.3, 0.8], shape)

    index = [np.column_stack([u(1, 9, years), u(0.2, 0.5, years), u(1, 9, (years, ages))]) for _ in range(3)]
    index[0][[0, 3], 0], index[1][2, 3] = (-999, 0), 0
    run = {
        "years": years,
        "ages": ages,
        "m": u(0.1, 0.4, (years, ages)),
        "is_fecundity": pick(2),
        "spawning": u(0, 0.6),
        "maturity": u(0.1, 1, (years, ages)),
        "weights": u(0.5, 2, (3, years, ages)),
        "pointers": pick(3, 8),
        "assigned": np.array([np.arange(years) >= 3, np.full(years, 2)], dtype=int),
        "blocks": [block(form) for form in random.permutation([1, 2, 3])],
        "fleet_ages": [(1, ages), (2, ages - pick(2))],
        "f_weighting": pick([1, 2, 3]),
        "constants": pick(2),
        "dying": u(0.2, 1, 2),
        "catch": u(10, 90, (2, 2, years, ages + 1)),  # landed and discarded, by fleet
        "released": u(0.1, 0.6, (2, years, ages)) * (np.arange(ages) < ages - 1),
        "units": pick([1, 2], (2, 3)),
        "index_weights": pick(3, 3),
        "months": [4.5, pick([-1, 10]), pick([0.5, 1])],
        "links": [-1, pick([-1, 1, 2]), -1],
        "index_blocks": [block(form) for form in (1, pick([2, 3]), 2)],
        "index_ages": [(1, ages), (2, ages), (1, ages - 1)],
        "index": index,
        "index_sizes": u(10, 40, (3, years)),
        "phases": dict(zip(PHASES, pick([-1, 1, 2, 3], 8), strict=True)),
        "recruitment_cv": u(0.3, 1, years),
        "lambdas": pick([0.5, 1, 2], 7),  # of the indices, the catches and the discards
        "catch_cv": u(0.05, 0.3, (2, years, 2)),
        "catch_sizes": u(10, 60, (2, years, 2)),
        "penalties": {
            name: penalty(count) for name, count in zip(PHASES, (2, 2, 1, 1, 3, 3, 1, 1), strict=True)
        },
        "option": pick([1, 2]),
        "starts": {"first_numbers": u(200, 900, ages), "first_f": u(0.1, 0.4, 2), "q": u(0.002, 0.01, 3)},
        "scale_is_r0": pick(2),
        "largest_f": pick([0.2, 5]),
    }
    run["starts"] |= {"unfished": np.array([900.0]), "steepness": np.array([0.7])}
    return SimpleNamespace(**(run | given))


def write(r, path):
    first, on, years = 2001, r.penalties, 2001 + np.arange(r.years)
    forms = [[one.form for one in blocks] for blocks in (r.blocks, r.index_blocks)]
    parts = [r.years, first, r.ages, 2, 3, 3, r.m, r.is_fecundity, r.spawning, r.maturity, 3, *r.weights]
    parts += [*(r.pointers + 1), r.assigned + 1, forms[0], *(one.rows for one in r.blocks)]
    parts += [np.transpose(r.fleet_ages), [2, 4], r.f_weighting, r.constants, r.dying]
    parts += [*r.catch[0], *r.catch[1], *r.released, r.units, r.index_weights + 1, r.months, r.links]
    parts += [forms[1], np.transpose(r.index_ages), np.ones((2, 3)), *(one.rows for one in r.index_blocks)]
    parts += [np.column_stack([years, *one]) for one in zip(r.index, r.index_sizes, strict=True)]
    parts += [
        *r.phases.values(),
        *r.recruitment_cv,
        *np.split(r.lambdas, [3, 5]),
        *r.catch_cv,
        *r.catch_sizes,
    ]
    parts += [*on["first_f"], *on["f_steps"], *on["first_numbers"], on["recruitment"][0], *on["q"]]
    parts += [*on["q_steps"], *on["steepness"], *on["unfished"], r.option]
    parts += [r.starts[name] for name in ("first_numbers", "first_f", "q")]
    parts += [r.scale_is_r0, r.starts["unfished"], r.starts["steepness"], r.largest_f, 0, 0, [1, 1], -23456]
    rows = (" ".join(map(repr, row)) for part in parts for row in np.atleast_2d(part).tolist())
    path.write_text("# ASAP VERSION 3.0\n" + "\n".join(rows) + "\n")
    return path


def sd_of(cv):
    return np.sqrt(np.log(1 + np.where(np.asarray(cv) > 0, cv, 100) ** 2))


def own_rows(block, ages):
    return block.rows[{1: slice(ages), 2: slice(ages, ages + 2), 3: slice(ages + 2, None)}[block.form]]


def curve(form, p, ages, rescaled=True):
    if form == 1:
        return p
    age = np.arange(1, ages + 1)
    s = expit((age - p[0]) / p[1]) * (1 if form == 2 else 1 - expit((age - p[2]) / p[3]))
    return s / s.max() if form == 2 or rescaled else s


def survivors(n, z):
    left = n * np.exp(-z)
    return np.r_[left[:-2], left[-2:].sum()]


def equilibrium(z):
    n = np.exp(-np.r_[0, np.cumsum(z[:-1])])
    return np.r_[n[:-1], n[-1] / (1 - np.exp(-z[-1]))]


def fecundity(r):
    return r.maturity * (1 if r.is_fecundity else r.weights[r.pointers[6]])


def asap(r, p, factor):
    """The components, SSB and the reported F. Each estimated selectivity is its start times `factor`."""
    c, nll, on = (
        r.constants,
        {},
        {k: (w * (r.phases[k] > 0), sd_of(cv)) for k, (w, cv) in r.penalties.items()},
    )

    def add(name, value):
        nll[f"lk.{name}"] = nll.get(f"lk.{name}", 0) + np.sum(value)

    def prior(x, x0, sd):
        return c * (K + np.log(x0)) + np.log(sd) + np.log(x / x0) ** 2 / (2 * sd**2)

    def selectivity(block, name):
        start, phase, weight, cv = own_rows(block, r.ages).T
        value = np.where(phase > 0, start * factor, start)
        add(name, (phase > 0) * weight * prior(value, start, sd_of(cv)))
        return curve(block.form, value, r.ages)

    def proportions(name, observed, predicted, n, counted=True):
        o, expected = observed / observed.sum(), np.maximum(predicted / predicted.sum(), 1e-15)
        add(name, counted * (c * gammaln(np.round(n * o) + 1) - n * o * np.log(expected)))
        add(name, -c * gammaln(np.floor(n) + 1))

    s = np.array([selectivity(one, "sel.param.total") for one in r.blocks])[r.assigned]
    k = p["first_f"][:, None] * np.exp(np.cumsum(np.vstack([[0, 0], p["f_steps"]]), 0)).T
    f = k[:, :, None] * s * np.array([1 - r.released, r.released * r.dying[:, None, None]])
    z, e, h = r.m + f.sum((0, 1)), fecundity(r), p["steepness"]
    phi = equilibrium(r.m[-1]) @ (e[-1] * np.exp(-r.spawning * r.m[-1]))
    scale = p["unfished_recruits" if r.scale_is_r0 else "unfished_ssb"]
    r0 = scale if r.scale_is_r0 else scale / phi
    alpha, beta = 4 * h * r0 / (5 * h - 1), phi * r0 * (1 - h) / (5 * h - 1)
    deviations = np.r_[-p["recruitment_deviations"].sum(), p["recruitment_deviations"]]
    n, expected, spawning = np.zeros_like(z), np.zeros(r.years), e * np.exp(-r.spawning * z)
    for y in range(r.years):
        n[y, 1:] = survivors(n[y - 1], z[y - 1]) if y else p["first_numbers"]
        parents = n[max(y - 1, 0)] @ spawning[max(y - 1, 0)]
        expected[y] = alpha * parents / (beta + parents)
        n[y, 0] = expected[y] * np.exp(deviations[y])

    for kind, (total, comp) in enumerate((("catch", "catch"), ("discard", "discards"))):
        for i, (first, last) in enumerate(r.fleet_ages):
            own, seen, sd = slice(first - 1, last), r.catch[kind, i], sd_of(r.catch_cv[kind, :, i])
            caught = (n * f[kind, i] / z * (1 - np.exp(-z)))[:, own]
            mass = (caught * r.weights[r.pointers[2 * i + kind]][:, own]).sum(1)
            fit = np.log(sd) + np.log((seen[:, -1] + 1e-5) / (mass + 1e-5)) ** 2 / (2 * sd**2)
            constant = c * (K + np.log(seen[-1 if kind else 0 :, -1]))
            add(f"{total}.total", r.lambdas[3 + 2 * kind + i] * (fit.sum() + constant.sum()))
            for y in range(r.years):
                counted = (r.released[i, y, own] > 0) | (kind == 0)
                proportions(f"{comp}.age.comp", seen[y, own], caught[y], r.catch_sizes[kind, y, i], counted)

    add("index.sel.param.total", 0), add("q.devs", 0)
    for i, (first, last) in enumerate(r.index_ages):
        own, month, weight = slice(first - 1, last), r.months[i], r.weights[r.index_weights[i]]
        linked = r.links[i] > 0
        chosen = s[r.links[i] - 1] if linked else selectivity(r.index_blocks[i], "index.sel.param.total")
        seen = chosen * n * ((1 - np.exp(-z)) / z if month == -1 else np.exp(-z * (month - 1) / 12))
        years, q, steps = np.flatnonzero(r.index[i][:, 0] > 0), p["catchability"][i], []
        for y in years:
            if y > years[0] and r.phases["q_steps"] > 0:
                steps.append(p["catchability_steps"][y - 1, i])
            total, cv, *by_age = r.index[i][y]
            for_total, for_ages = ((seen * (weight if units == 1 else 1))[y, own] for units in r.units[:, i])
            add(
                "index.fit.total",
                r.lambdas[i] * prior(q * np.exp(sum(steps)) * for_total.sum(), total, sd_of(cv)),
            )
            proportions("index.age.comp", np.array(by_age)[own], for_ages, r.index_sizes[i, y])
        weight, sd = (one[i] for one in on["q_steps"])
        add("q.devs", weight * (c * K + np.log(sd) + np.square(steps).sum() / (2 * sd**2)))

    add("Fmult.Max.penalty", 1000 * np.maximum(k * s.max(2) - r.largest_f, 0) ** 2), add("F.penalty", 0)
    sd = sd_of(r.recruitment_cv)
    add(
        "Recruit.devs",
        on["recruitment"][0] * (c * (K + np.log(expected)) + np.log(sd) + deviations**2 / sd**2 / 2),
    )
    values = {"first_f": p["first_f"], "q": p["catchability"], "steepness": h, "unfished": scale}
    for name, key in zip(("Fmult.year1.total", "q.year1", "SR.steepness", "SR.scaler"), values, strict=True):
        add(name, on[key][0] * prior(values[key], r.starts[key], on[key][1]))
    weight, sd = on["f_steps"]
    add("Fmult.devs.total", weight * (c * K + np.log(sd) + (p["f_steps"] ** 2).sum(0) / (2 * sd**2)))
    weight, sd = on["first_numbers"]
    centre = np.log(expected[0] * equilibrium(z[0]) if r.option == 1 else r.starts["first_numbers"])
    add(
        "N.year1",
        weight * (c * K + centre.sum() + np.log(sd) + ((np.log(n[0]) - centre) ** 2).sum() / sd**2 / 2),
    )
    by = [np.ones_like(n), n, n * r.weights[r.pointers[7]]][r.f_weighting - 1]
    return nll, (n * spawning).sum(1), np.average((z - r.m)[:, 1:4], 1, by[:, 1:4])


def field(p, name, effects, bias, sds=None):
    """The negative log density of effects by year and age, from their whole covariance matrix."""
    rho = [p.get(f"{name}_{axis}_correlation", 0.0) for axis in ("year", "age")]
    lags = [np.abs(np.subtract.outer(np.arange(size), np.arange(size))) for size in effects.shape]
    sd = (p[f"{name}_sd"] if sds is None else sds) / np.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))
    sd = np.ravel(sd * np.ones(effects.shape))
    covariance = np.kron(rho[0] ** lags[0], rho[1] ** lags[1]) * np.outer(sd, sd)
    return -stats.multivariate_normal(-bias * sd**2 / 2, covariance).logpdf(effects.ravel())


def sample(family, o, expected, n, theta, rho):
    """The negative log density of one year's proportions."""
    o, expected, seen = o / o.sum(), expected / expected.sum(), np.flatnonzero(o)
    coefficient = gammaln(n + 1) - gammaln(n * o + 1).sum()
    if family == "multinomial":
        return -coefficient - n * o @ np.log(expected)
    if family.startswith("dir-mult"):
        alpha = expected * theta * (n if family.endswith("linear") else 1)
        each = (gammaln(alpha + n * o) - gammaln(alpha)).sum()
        return -coefficient - each - gammaln(alpha.sum()) + gammaln(alpha.sum() + n)
    for age in np.flatnonzero(o == 0) if family.endswith("pool0") else ():
        expected[seen[seen > age].min(initial=seen[-1])] += expected[age]
    o, expected = o[seen], expected[seen] / expected[seen].sum()
    if family.startswith("dirichlet"):
        return -stats.dirichlet(theta * expected).logpdf(o)
    covariance = theta**2 / n * (rho if "ar1" in family else 0.0) ** np.abs(seen[:-1, None] - seen[:-1])
    law = stats.multivariate_normal(np.log(expected[:-1] / expected[-1]), covariance)
    return np.log(o).sum() - law.logpdf(np.log(o[:-1] / o[-1]))


def wham_stock(r, p, factor, given):
    """Selectivity by fleet or index, F by fleet, M, and the numbers with one more row."""
    s = np.zeros((5, r.years, r.ages))
    for y in range(r.years):
        for i, block in enumerate([*(r.blocks[at] for at in r.assigned[:, y]), *r.index_blocks]):
            start, phase = own_rows(block, r.ages).T[:2]
            value, upper = np.where(phase > 0, start * factor, start), 1 if block.form == 1 else r.ages
            if i == 1 and "selectivity_effects" in p:
                moved = np.broadcast_to(p["selectivity_effects"], (r.years, (phase > 0).sum()))[y]
                value[phase > 0] = upper * expit(logit(value[phase > 0] / upper) + moved)
            s[i, y] = curve(block.form, value, r.ages, rescaled=False)
    f = (p["first_f"] * np.exp(np.cumsum(np.vstack([[0, 0], p["f_steps"]]), 0))).T[:, :, None] * s[:2]
    m = p.get("natural_mortality", r.m) * np.exp(p.get("mortality_effects", 0)) * np.ones_like(r.m)
    if given.get("first_numbers") == "equilibrium":
        n = [
            p["first_recruits"]
            * equilibrium(m[0] + p["equilibrium_f"] * f[:, 0].sum(0) / f[:, 0].sum(0).max())
        ]
    else:
        n = [p["first_numbers"]]
    for y, z in enumerate(m + f.sum(0)):
        if "log_numbers" in p:
            n.append(np.exp(p["log_numbers"][y]))
        else:
            recruits = np.exp(p["log_recruits"]) if "log_recruits" in p else np.r_[p["recruits"], 1]
            n.append(np.r_[recruits[y], survivors(n[y], z)])
    return s, f, m, np.array(n)


def wham_series(r, p, s, f, m, n):
    """For each fleet and index, the predicted values at age for its total and for its proportions."""
    z, n = m + f.sum(0), n[:-1]
    for i in range(2):
        caught = n * f[i] / z * (1 - np.exp(-z))
        yield caught * r.weights[r.pointers[2 * i]], caught
    for i in range(3):
        seen = p["catchability"][i] * s[2 + i] * n * np.exp(-z * (r.months[i] - 1) / 12)
        yield [seen * (r.weights[r.index_weights[i]] if units == 1 else 1) for units in r.units[:, i]]


def wham(r, p, factor, given):
    """The joint objective of the data and the random effects, under the `given` settings."""
    s, f, m, n = wham_stock(r, p, factor, given)
    z, nll, bias = m + f.sum(0), 0.0, given.get("bias_correction")
    of_process, of_data = (bias in (True, kind) for kind in ("process", "observation"))
    tables = [
        (one[:, -1], r.catch_cv[0, :, i], one[:, :-1], r.catch_sizes[0, :, i])
        for i, one in enumerate(r.catch[0])
    ]
    tables += [
        (one[:, 0], one[:, 1], one[:, 2:], size) for one, size in zip(r.index, r.index_sizes, strict=True)
    ]
    for i, (for_total, for_ages) in enumerate(wham_series(r, p, s, f, m, n)):
        total, cv, by_age, size = tables[i]
        seen, sd = total > 0, sd_of(cv)
        mean = np.log(for_total.sum(1)) - of_data * sd**2 / 2
        nll -= stats.norm.logpdf(np.log(total[seen]), mean[seen], sd[seen]).sum()
        theta, rho = (p.get(f"composition_{name}", np.zeros(5))[i] for name in ("dispersion", "correlation"))
        family = given.get("composition", "multinomial")
        nll += sum(sample(family, by_age[y], for_ages[y], size[y], theta, rho) for y in range(r.years))
    for name in (name for name in ("selectivity", "mortality") if f"{name}_effects" in p):
        nll += field(p, name, p[f"{name}_effects"], of_process and name == "mortality")
    if "recruits" in p:
        return nll
    ssb = (n[:-1] * fecundity(r) * np.exp(-r.spawning * z)).sum(1)
    a, b = p.get("recruits_per_spawner", 1), p.get("density_dependence", 1)
    recruits = {
        "constant": p.get("mean_recruitment", 1) * np.ones(r.years),
        "random-walk": n[:-1, 0],
        "beverton-holt": a * ssb / (1 + b * ssb),
        "ricker": a * ssb * np.exp(-b * ssb),
    }[given.get("recruitment", "constant")]
    steps = np.log(n[1:] / [np.r_[recruits[y], survivors(n[y], z[y])] for y in range(r.years)])
    if "log_numbers" in p and not given.get("decouple_recruitment", True):
        return nll + field(
            p, "numbers", steps, of_process, np.r_[p["recruitment_sd"], [p["numbers_sd"]] * (r.ages - 1)]
        )
    nll += field(p, "recruitment", steps[:, :1], of_process)
    return nll + (field(p, "numbers", steps[:, 1:], of_process) if "log_numbers" in p else 0)
