"""How often SPA's 95% intervals hold the true SSB of the last year.

python benchmarks/coverage.py [--replicates 2000] [--bootstrapped 400] [--seed 1]
"""

import argparse
from typing import Any

import equinox as eqx
import jax
import numpy as np

import jaxassess as ja
from jaxassess.engine.batch.chunks import solve_batch
from jaxassess.engine.intervals import limit

YEARS, AGES, M, RESAMPLES = range(2001, 2021), range(1, 9), 0.2, 200
WEIGHT = (-np.expm1(-0.3 * np.array(AGES))) ** 3
MATURITY, SELECTION = np.array([0, 0.3, 0.8, 1, 1, 1, 1, 1]), np.array([0.2, 0.6, 0.9, 1, 1, 1, 1, 1])


def replicates(
    seed: int, count: int, years: tuple[int, int], correlation: float = 0
) -> tuple[ja.AgeData, float]:
    """One stock with new errors in its two surveys, which cover the last `years` with sds of 0.3 and 0.5."""
    random = np.random.default_rng(seed)
    f = np.outer(0.5 + 0.2 * np.sin(0.5 * np.arange(len(YEARS))), SELECTION)
    numbers = np.zeros(f.shape)
    numbers[0] = 1000 * np.exp(-np.append(0, np.cumsum(f[0, :-1] + M)))
    numbers[0, -1] /= -np.expm1(-f[0, -1] - M)
    numbers[:, 0] = random.lognormal(np.log(1000), 0.5, len(YEARS))
    for year in range(1, len(YEARS)):
        survivors = numbers[year - 1] * np.exp(-f[year - 1] - M)
        numbers[year, 1:] = survivors[:-1]
        numbers[year, -1] += survivors[-1]
    seen, indices = (numbers * np.exp(-(f + M) / 2))[:, :-2], []
    for span, sd in zip(years, (0.3, 0.5), strict=True):
        own, shared = random.normal(size=(count, *seen.shape)), random.normal(size=(count, len(YEARS), 1))
        indices.append(seen * np.exp(sd * (np.sqrt(1 - correlation) * own + np.sqrt(correlation) * shared)))
        indices[-1][:, : len(YEARS) - span] = np.nan
    surveys = [ja.Survey(name, seen, years=YEARS, ages=AGES[:-2], timing=0.5) for name in ("first", "second")]
    catch = numbers * f / (f + M) * -np.expm1(-f - M)
    data = ja.AgeData(
        catch, M, surveys=surveys, years=YEARS, ages=AGES, stock_weight=WEIGHT, maturity=MATURITY
    )
    return with_indices(data, indices), float(numbers[-1] @ (WEIGHT * MATURITY))


def with_indices(data: ja.AgeData, indices: list[np.ndarray]) -> ja.AgeData:
    batch = jax.tree.map(lambda leaf: np.broadcast_to(np.asarray(leaf), (len(indices[0]), *leaf.shape)), data)
    return eqx.tree_at(lambda batch: [survey.index for survey in batch.surveys], batch, indices)


def fitted(model: ja.SPA, batch: ja.AgeData) -> Any:
    return solve_batch(model, batch, ("ssb",), share="views")


def share(held: np.ndarray) -> str:
    return f"{100 * held.mean():.1f} ± {100 * held.std() / np.sqrt(len(held)):.1f}"


def by_errors(model: ja.SPA, batch: ja.AgeData, truth: float) -> str:
    fits = fitted(model, batch)
    ssb, se = fits.derived["ssb"][:, -1], fits.se["ssb"][:, -1]
    lower, upper = (limit(ssb, se, True, p, fits.degrees_of_freedom) for p in (0.025, 0.975))
    failed = f" ({(~fits.converged).sum()} failed)" * (not fits.converged.all())
    return share(((lower < truth) & (truth < upper))[fits.converged]) + failed


def by_bootstrap(resampling: str, batch: ja.AgeData, truth: float, seed: int) -> str:
    fits, model, held = fitted(ja.SPA(), batch), ja.SPA(resampling=resampling).specialised(batch), []

    @eqx.filter_jit
    def resample(params: Any, data: ja.AgeData, key: jax.Array) -> list[jax.Array]:
        drawn = jax.vmap(lambda key: model.resample(params, data, key))(jax.random.split(key, RESAMPLES))
        return [survey.index for survey in drawn.surveys]

    for row in np.flatnonzero(fits.converged):
        params, data = jax.tree.map(lambda leaf, row=row: leaf[row], (fits.params, batch))
        indices = resample(params, data, jax.random.fold_in(jax.random.key(seed), row))
        refits = fitted(ja.SPA(), with_indices(data, jax.device_get(indices)))
        lower, upper = np.quantile(refits.derived["ssb"][refits.converged, -1], [0.025, 0.975])
        held.append(lower < truth < upper)
    return share(np.array(held))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument(
        "--bootstrapped", type=int, default=400, help=f"replicates that get {RESAMPLES} resamples each"
    )
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    print('| surveys | coverage, % | with `intervals="normal"` |\n|---|---|---|')
    for name, years, settings in (
        ("one, of 6 years", (6, 0), {}),
        ("one, of 20 years", (20, 0), {}),
        ("two, of 6 years, with a dispersion each", (6, 6), {"dispersion": "fleet"}),
    ):
        stock = replicates(given.seed, given.replicates, years)
        cells = (by_errors(ja.SPA(**settings, intervals=rule), *stock) for rule in ("student", "normal"))
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    print(
        "\n| correlation across ages | standard errors | bootstrap of values | of whole years |\n"
        "|---|---|---|---|"
    )
    for correlation in (0, 0.5):
        errors = by_errors(ja.SPA(), *replicates(given.seed, given.replicates, (20, 0), correlation))
        stock = replicates(given.seed, given.bootstrapped, (20, 0), correlation)
        cells = (by_bootstrap(resampling, *stock, given.seed) for resampling in ("values", "years"))
        print(f"| {correlation:g} | {errors} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
