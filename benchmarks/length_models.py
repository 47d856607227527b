"""Bias and coverage of the length models' recommended set-ups.

python benchmarks/length_models.py fishery|casa|abalone [--replicates 100] [--seed 1000]
"""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
from peers import heading, row

import jaxassess as ja
from jaxassess.api.read import read_run

TESTS = Path(__file__).parents[1] / "tests"
sys.path.append(str(TESTS / "support"))
import fishery  # noqa: E402


def scores(label: str, model: ja.Model, sets: list[Any], truths: list[dict[str, Any]]) -> None:
    """Of the last element of each quantity."""
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *sets)
    fits = ja.fit_batch(model, batch, quantities=list(truths[0]))
    good, values = fits.converged, fits.params | fits.derived
    for name in truths[0]:
        true = np.array([np.ravel(truth[name])[-1] for truth in truths])[good]
        estimate, se = (table[name].reshape(len(good), -1)[good, -1] for table in (values, fits.se))
        error, held = 100 * (estimate / true - 1), np.abs(np.log(estimate / true)) < 1.96 * se / estimate
        bias = f"{error.mean():+.1f} ± {error.std() / np.sqrt(len(error)):.1f}"
        spread = f"{np.sqrt((error**2).mean()):.0f}"
        print(
            row(label, f"{good.sum()} of {len(good)}", f"`{name}`", bias, spread, f"{100 * held.mean():.0f}")
        )


def changed_fishery(seeds: range) -> None:
    folder, sets, truths = Path(tempfile.mkdtemp()), [], []
    for tables, truth in map(fishery.fishery, seeds):
        run = read_run(fishery.write(tables, folder))
        sets.append(run.data)
        truths.append(
            {
                name: truth[name]
                for name in ("ssb", "ssb_to_unfished", "initial_exploitation", "recruitment_sd")
            }
        )
    scores("recommended", run.model(), sets, truths)


def casa(seeds: range) -> None:
    tables, truths = zip(*map(fishery.catches, seeds), strict=True)
    sets = [ja.LengthData(**given) for given in tables]
    paper = ja.CASA(starts=1, parameters={"l_inf": {"fixed": 85}, "k": {"fixed": 0.2}})
    scores("least squares", paper, sets, list(truths))
    scores(
        "recommended",
        paper.replace(catch_errors="dirichlet-multinomial", random_recruitment=True),
        sets,
        list(truths),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("fishery", "casa", "abalone"))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1000)
    given = parser.parse_args()
    if given.part == "abalone":
        fit = ja.fit(TESTS / "reference/abalone-recommended.toml")
        print(ja.self_test(fit, given.replicates, seed=given.seed).message)
        return
    print(heading("set-up", "converged", "quantity", "bias, %", "RMSE, %", "coverage, %"))
    {"fishery": changed_fishery, "casa": casa}[given.part](range(given.seed, given.seed + given.replicates))


if __name__ == "__main__":
    main()
