"""Whether Parrack's precision is that of fits which start at the truth and stop early.

The printed estimator is fitted from the truth by Marquardt's method on the parameters' natural scale, and is
stopped after more and more steps. The paper gives neither its starts nor its rule for stopping.

python benchmarks/backcalc_start.py [--replicates N]
"""

import argparse

import backcalc_peer
import numpy as np
import peers

from jaxassess.studies.parrack.stocks import TESTS
from jaxassess.studies.parrack.tables import BY_CLASS, TOTAL_ABUNDANCE

STEPS = (3, 6, 12, 100)
SHOWN = {"uniform": 5, "protracted": 5, "example-1": 15}  # the first class of the plateau


def printed(data):
    """The residuals and their Jacobian as a function of numbers, q and z; and the true values."""
    size = np.flatnonzero(data["survey"].any(0))[-1] + 1
    index, variance = data["survey"][:, :size], data["variance"][:, :size]
    below = backcalc_peer.shares_below(data)
    count, lags = below.shape[-1], backcalc_peer.LAGS
    tilts = np.diff(np.triu((-1.0) ** np.subtract.outer(np.arange(count + 1), np.arange(count))), axis=0)
    maps = np.diff(below + (below * (below - 1)) @ tilts, axis=2)[:, :, :size] * (lags >= 0)[..., None, None]
    caught, survivors = np.einsum("ktsj,kj->kts", maps[:3], data["catch"]), maps[3, ..., :size]
    known = variance > 0
    typical = (variance[known] / index[known] ** 2).mean() if known.any() else 0.01
    sd = np.sqrt(np.where(known, variance, typical * (index + 0.05 * index.mean()) ** 2))

    def expand(x):
        q, raising = x[size:-1], np.exp(x[-1] * lags)[..., None]
        parts = np.vstack([caught, [survivors @ x[:size]]]) * raising
        by_numbers, by_q = survivors * (raising[3] * q)[..., None], parts.sum(0)[..., None] * np.eye(size)
        jacobian = np.dstack([by_numbers, by_q, q * (parts * lags[..., None]).sum(0)]) / sd[..., None]
        return ((index - q * parts.sum(0)) / sd).ravel(), jacobian.reshape(-1, len(x))

    return expand, np.concatenate([data["numbers"][-1, :size], data["q"][:size], [data["z"]]])


def marquardt(expand, x, scaled):
    """Each step's point. The damping is a multiple of J'J's diagonal if `scaled`, else of its mean."""
    (residuals, jacobian), damping, path = expand(x), 1e-3, []
    for _ in range(STEPS[-1]):
        normal = jacobian.T @ jacobian
        ridge = np.diag(normal) + 1e-12 if scaled else np.full(len(x), np.diag(normal).mean())
        trial = x + np.linalg.solve(normal + damping * np.diag(ridge), jacobian.T @ residuals)
        tried = expand(trial)
        if better := (tried[0] ** 2).sum() <= (residuals**2).sum():
            x, (residuals, jacobian) = trial, tried
        damping = np.clip(damping * (0.1 if better else 10), 1e-15, 1e15)
        path.append(x)
    return np.array(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    seeds = range(parser.parse_args().replicates)
    print("Mean (variance) of estimate / truth. N and q are those of the plateau's first class.\n")
    print(peers.heading("test", "damping", "steps", "total", "N", "q"))
    for name, shown in SHOWN.items():
        paper = (
            TOTAL_ABUNDANCE[name],
            *(BY_CLASS[name, what][shown] for what in ("final_numbers", "catchability")),
        )
        print(peers.row(name, "the paper", "", *(f"{mean:.2f} ({variance:.2g})" for mean, variance in paper)))
        problems = [
            printed(backcalc_peer.simulate(TESTS[name]._asdict(), np.random.default_rng(i))) for i in seeds
        ]
        for scaled in (False, True):
            ratios = []
            for expand, truth in problems:
                path, size = marquardt(expand, truth, scaled), len(truth) // 2
                own = (path[:, i] / truth[i] for i in (shown, size + shown))
                ratios.append([path[:, :size].sum(1) / truth[:size].sum(), *own])
            for steps in STEPS:
                cells = (f"{r.mean():.2f} ({r.var():.2g})" for r in np.array(ratios)[..., steps - 1].T)
                print(peers.row(name, "scaled" if scaled else "unscaled", steps, *cells), flush=True)


if __name__ == "__main__":
    main()
