"""A whole trial of back-calculation in vectorised NumPy, fitted by SciPy's Marquardt with finite differences.

It shares no code with jaxassess, so the tests use it as a second opinion too. A test is a dict of the
fields of `parrack_stocks.Test`, and its classes are equally wide.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # there is a process on each core

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares

FISH = 20_000
LAGS = np.subtract.outer([17.5, 18.5, 19.5, 20.0], [17.0, 18.0, 19.0, 20.0])  # pool by survey


def simulate(test, rng):
    first, last, width = test["classes"]
    edges = np.arange(first, last + 1.0, width)
    size = len(edges) - 1
    z, f = rng.uniform(*test["z"], 20), np.append(np.zeros(6), rng.uniform(*test["f"], 14))
    if test["season_sd"] is None:
        entered = rng.uniform(1, 20, FISH)
    else:
        level = rng.uniform(1, 20, 19)
        counts = rng.multinomial(FISH, level / level.sum())
        peak, sd = np.arange(1, 20) + rng.uniform(0.25, 0.5, 19), rng.uniform(*test["season_sd"], 19)
        entered = peak.repeat(counts) + sd.repeat(counts) * rng.standard_normal(FISH)
    # The hazard over the halves of each period, with an instant between them for a single catch.
    times = np.append(np.add.outer(np.arange(20), [0, 0.5, 0.5 + 1e-9]), 20)
    half, pulse = ((z + f) / 2, 0 * f) if test["continuous"] else (z / 2, -np.log1p(-f))
    hazard = np.append(0, np.column_stack([half, pulse + 1e-12, half]).cumsum())
    fatal = np.interp(entered, times, hazard) + rng.standard_exponential(FISH)
    late = (fatal > hazard[3 * 17]) & (entered < 20)  # no other fish is ever counted
    entered, died = entered[late], np.interp(fatal[late], hazard, times, right=20.9)
    period, l_inf, k = died.astype(int), test["l_inf"], test["k"]
    if test["continuous"]:
        caught = rng.random(len(died)) < np.append(f / (f + z), 0)[period]
    else:
        caught = np.abs(died - period - 0.5) < 2e-9
    if test["growth_cv"]:
        l_inf, k = (mean * (1 + test["growth_cv"] * rng.standard_normal(len(died))) for mean in (l_inf, k))

    def classes(date):
        grown = np.maximum(l_inf - first, 0) * -np.expm1(-np.maximum(k, 0) * (date - entered))
        return np.clip(grown / width, 0, size - 1).astype(int)

    numbers = np.array([np.bincount(classes(t), (entered <= t) & (died > t), size) for t in range(17, 21)])
    catch = np.bincount((period - 17) * size + classes(died), caught, 4 * size).reshape(4, size)[:3]
    q, tows = np.append(test["q"], [test["q"][-1]] * size)[:size], test["tows"]
    sd, freedom = test["tow_cv"] * q * numbers / tows**0.5, max(tows - 1, 1)
    error = 0.0
    if test["measurement_cv"] is not None:
        error = np.hypot(test["growth_cv"], test["measurement_cv"]) / test["fish_measured"] ** 0.5
    draws = np.array([[1, 0], [-0.95, (1 - 0.95**2) ** 0.5]]) @ rng.standard_normal(2)
    return {
        "edges": edges,
        "survey": np.maximum(rng.normal(q * numbers, sd), 0),
        "variance": sd**2 * rng.chisquare(freedom, sd.shape) / freedom,
        "catch": np.maximum(rng.normal(catch, test["catch_cv"] * catch), 0),
        "catch_cv": test["catch_cv"],
        "growth": np.array([test["l_inf"], test["k"]]) * (1 + error * draws),
        "z": np.mean(test["z"]),
        "plateau": min(len(test["q"]), size) - 1,
        "numbers": numbers,
        "q": q,
    }


def shares_below(data):
    """Of each class, below each grown edge: pool by survey by edge by class."""
    edges, (l_inf, k) = data["edges"], data["growth"][:2]
    grown = edges + np.maximum(l_inf - edges, 0) * -np.expm1(-k * np.maximum(LAGS, 0))[..., None]
    return np.clip((grown[..., None] - edges[:-1]) / (edges[1] - edges[0]), 0, 1)


def tilt(numbers):
    padded = np.concatenate([numbers[:1], numbers, numbers[-1:]])
    around = padded[2:] + padded[:-2] + 2 * numbers + 0.04 * numbers.mean()
    return numbers * (padded[2:] - padded[:-2]) / np.maximum(around, 1e-300)


class Default:
    """The default form. Its vector holds the logarithms of q at the knots, and the final numbers."""

    def __init__(self, data):
        index, catch, top = data["survey"], data["catch"], data["plateau"]
        size, knots = index.shape[1], min(6, top + 1)
        spline = CubicSpline(np.linspace(0, top, knots), np.eye(knots), bc_type=("natural", "clamped"))
        self.basis = spline(np.minimum(np.arange(size), top))
        self.stocked = np.flatnonzero(index.any(0))[-1] + 1
        seen = np.broadcast_to(np.arange(size) < self.stocked, index.shape)
        below, raising = shares_below(data), np.exp(data["z"] * LAGS) * (LAGS >= 0)
        flat, tilted = (np.diff(u, axis=2) * raising[..., None, None] for u in (below, below * (below - 1)))
        caught = sum(flat[k] @ catch[k] + tilted[k] @ tilt(catch[k]) for k in range(3))
        self.index, self.seen, self.caught = index, seen, caught
        self.survivors = np.concatenate([flat[3], tilted[3]], axis=-1).reshape(4 * size, -1)
        q = self._start(flat[3])
        numbers = flat[3] @ (index[-1] / q) + caught

        mean, variance = index[seen].mean(), data["variance"]
        known = (variance > 0) & (index > 0)
        typical = (variance[known] / index[known] ** 2).mean() if known.any() else 0.0
        sampling = np.where(variance > 0, variance, typical * (index + 0.05 * mean) ** 2)
        expected = q * numbers
        chance = 0.01 * (expected + 0.05 * expected[seen].mean()) * q * numbers[seen].mean()
        at_edges = 0.0
        for k, pool in enumerate([*catch, numbers[-1]]):
            place = below[k].sum(-1).ravel()
            which = np.minimum(place.astype(int), size - 1)
            part, sd = place - which, 0.5 * pool[which] * raising[k].repeat(size + 1)
            bridge = np.minimum.outer(part, part) - np.outer(part, part)
            at_edges = at_edges + np.equal.outer(which, which) * bridge * np.outer(sd, sd)
        binning = np.diff(np.diff(at_edges.reshape((4, size + 1) * 2), axis=1), axis=3).reshape(4 * size, -1)
        padded, cv, scale = (
            np.pad(catch, ((0, 0), (1, 1)), "edge"),
            data["catch_cv"],
            (q * seen).reshape(-1, 1),
        )
        spreads = (padded[:, 2:] + padded[:, :-2] + 2 * catch) / 4, catch / np.hypot(1, cv)
        by_catch = scale * np.moveaxis(flat[:3], 0, 2).reshape(4 * size, -1)
        smoothed, unbiased = ((by_catch * (cv * s.ravel()) ** 2) @ by_catch.T for s in spreads)
        alone = np.diag(np.where(seen, sampling + chance, 1).ravel())
        lower = cholesky(scale * binning * scale.T + alone + smoothed, lower=True)
        self.whitener = solve_triangular(lower, np.eye(4 * size), lower=True)
        precision = self.whitener.T @ self.whitener
        self.noise = (precision * unbiased).reshape((4, size) * 2).sum((0, 2)) / np.outer(q, q) / seen.sum()
        self.other = 1 - (precision * smoothed).sum() / seen.sum()
        self.freedom = (index != 0).sum() - (index[-1] != 0).sum() - knots

    def _start(self, flat):
        index, seen, caught, near = self.index, self.seen, self.caught, np.maximum(self.basis, 0)
        large = seen * (index.sum(0).cumsum() >= index.sum() / 2)
        gone = max((large * (index - flat @ index[-1])).sum(), 0.02 * (large * index).sum())
        level, few = gone / (large * caught).sum(), 0.01 * index[seen].mean()
        self.log_q = np.full(near.shape[1], np.log(level))
        for _ in range(5):
            numbers = seen * (flat @ (index[-1] / np.exp(self.basis @ self.log_q)) + caught)
            self.log_q = np.log(
                ((index[:-1].sum(0) + few) @ near) / ((numbers[:-1].sum(0) + few / level) @ near)
            )
        q = np.exp(self.basis @ self.log_q)
        self.final = (index[-1] / q)[: self.stocked]
        return q

    def residuals(self, log_q, final):
        q, padded = np.exp(self.basis @ log_q), np.zeros(len(self.basis))
        padded[: len(final)] = final
        numbers = (self.survivors @ np.concatenate([padded, tilt(padded)])).reshape(4, -1) + self.caught
        errors = (self.seen * (self.index - q * numbers)).ravel()
        return self.whitener @ errors / np.sqrt(self.other + q @ self.noise @ q)


def fit(data):
    """The logarithm of total abundance, and its standard error. For want of bounds, numbers are squares."""
    form = Default(data)
    knots, unit = len(form.log_q), form.final.mean()
    start = np.append(form.log_q, np.sqrt(form.final / unit + 1e-3))
    found = least_squares(
        lambda x: form.residuals(x[:knots], unit * x[knots:] ** 2), start, method="lm", ftol=1e-7, x_scale=1.0
    )
    roots, jacobian = found.x[knots:], found.jac
    slope = np.append(np.zeros(knots), 2 * roots / (roots**2).sum())
    variance = slope @ np.linalg.solve(jacobian.T @ jacobian + 1e-9 * np.eye(len(start)), slope)
    return np.array([np.log(unit * (roots**2).sum()), np.sqrt(variance * 2 * found.cost / form.freedom)])


def trial(test, replicate):
    data = simulate(test, np.random.default_rng(replicate))
    return fit(data) - [np.log(data["numbers"][-1].sum()), 0]


def from_batch(batch, replicate, plateau):
    """One of jaxassess's simulated data sets."""
    names = {"survey": "survey", "variance": "survey_variance", "catch": "catch", "growth": "growth"}
    data = {name: np.asarray(getattr(batch, own)[replicate]) for name, own in names.items()}
    return data | {
        "edges": np.array(batch.edges),
        "catch_cv": float(batch.catch_cv[replicate, 0, 0]),
        "z": float(batch.natural_mortality[replicate]),
        "plateau": batch.edges.index(plateau),
    }
