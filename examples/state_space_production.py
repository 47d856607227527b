"""A model of your own with random effects: Schaefer's surplus production with process error.

It gets errors, peels, one-step-ahead residuals, a self-test, a grade, advice and a closed loop.

python examples/state_space_production.py FOLDER
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jaxassess as ja

# South Atlantic albacore, 1967-1989, from Polacheck, Hilborn and Punt (1993): thousand tonnes, kg/100 hooks.
CATCH = [15.9, 25.7, 28.5, 23.7, 25.0, 33.3, 28.2, 19.7, 17.5, 19.3, 21.6, 23.1]
CATCH += [22.5, 22.5, 23.6, 29.1, 14.4, 13.2, 28.4, 34.6, 37.5, 25.9, 25.3]
CPUE = [61.89, 78.98, 55.59, 44.61, 56.89, 38.27, 33.84, 36.13, 41.95, 36.63, 36.33, 38.82]
CPUE += [34.32, 37.64, 34.01, 32.16, 26.88, 36.61, 30.07, 30.75, 23.36, 22.36, 21.91]
ALBACORE = {"catch": np.array(CATCH), "cpue": np.array(CPUE)}


def step(params, biomass, exploitation):
    """One year, without process error: the next biomass, the catch, and the biomass that is reported."""
    catch = exploitation * biomass
    production = params["r"] * biomass * (1 - biomass / params["k"])
    return jnp.maximum(biomass + production - catch, params["k"] / 1000), catch, biomass


def expected_cpue(params, biomass):
    return params["q"] * biomass


class Production(ja.Model):
    """The states are the log biomass at the start of each year, and of the year after the last."""

    first_year: int = ja.setting(1967)
    sd_ratio: float = ja.setting(0.5)  # process error over observation error, which one index cannot tell

    # The fit

    def declare(self, data):
        k = 10 * jnp.nanmax(data["catch"])
        return {
            "r": ja.Parameter(0.3),
            "k": ja.Parameter(k),
            "q": ja.Parameter(jnp.nanmax(data["cpue"]) / k),
            "sd": ja.Parameter(0.2),
            "log_biomass": ja.Parameter(
                jnp.full(len(data["catch"]) + 1, jnp.log(k / 2)), scale=1.0, random=True
            ),
        }

    def process_sd(self, params):
        return self.sd_ratio * params["sd"]

    def expected_next(self, params, log_biomass, catch):
        """A catch is missing in the years to come of a closed loop."""
        biomass = jnp.exp(log_biomass)
        return jnp.log(step(params, biomass, jnp.nan_to_num(catch) / biomass)[0])

    def process_errors(self, params, data):
        """The stock starts near its carrying capacity."""
        states = params["log_biomass"]
        return states - jnp.append(
            jnp.log(params["k"]), self.expected_next(params, states[:-1], data["catch"])
        )

    def objective(self, params, data):
        predicted = expected_cpue(params, jnp.exp(params["log_biomass"][:-1]))
        return {
            "cpue": ja.lognormal_likelihood(data["cpue"], predicted, params["sd"]),
            "process": -norm.logpdf(self.process_errors(params, data), 0, self.process_sd(params)).sum(),
        }

    def derived(self, params, data):
        biomass = jnp.exp(params["log_biomass"][:-1])
        exploitation = jnp.nan_to_num(data["catch"]) / biomass
        return {"biomass": biomass, "exploitation_rate": exploitation, "msy": params["r"] * params["k"] / 4}

    def years(self, data, more=0):
        return range(self.first_year, self.first_year + len(data["catch"]) + more)

    def describe(self, data):
        by_year = ja.Quantity(({"year": self.years(data)},))
        states = ja.Quantity(({"year": self.years(data, 1)},), positive=False)
        return {"biomass": by_year, "exploitation_rate": by_year, "log_biomass": states, "msy": ja.Quantity()}

    # Residuals

    def fitted(self, params, data):
        predicted = expected_cpue(params, jnp.exp(params["log_biomass"][:-1]))
        labels = ja.Quantity(({"fleet": ["cpue"]}, {"year": self.years(data)}))
        return ja.Fitted(
            labels, data["cpue"], predicted, ja.lognormal_residuals(data["cpue"], predicted) / params["sd"]
        )

    def one_step_ahead(self, params, data):
        """Each index's quantile given those before it, by a filter on a grid of the one state."""
        grid, process_sd = jnp.log(params["k"]) + jnp.linspace(-5, 1, 1000), self.process_sd(params)

        def year(density, observed):
            cpue, catch = observed
            errors = jnp.log(cpue / expected_cpue(params, jnp.exp(grid))) / params["sd"]
            residual = norm.ppf(density @ norm.cdf(errors) / density.sum())
            updated = density * jnp.where(cpue > 0, norm.pdf(errors), 1.0)
            moves = norm.pdf(grid[None], self.expected_next(params, grid, catch)[:, None], process_sd)
            return updated @ moves / updated.sum(), residual

        first = norm.pdf(grid, jnp.log(params["k"]), process_sd)
        residuals = jax.lax.scan(year, first, (data["cpue"], data["catch"]))[1]
        return self.fitted(params, data)._replace(residual=residuals)

    def process_residuals(self, params, data):
        labels = self.describe(data)["log_biomass"]
        return {"biomass": (labels, self.process_errors(params, data) / self.process_sd(params))}

    # Self-tests and peels

    def drawn_cpue(self, params, biomass, key):
        return expected_cpue(params, biomass) * jnp.exp(params["sd"] * jax.random.normal(key, biomass.shape))

    def simulate(self, params, data, key):
        cpue = self.drawn_cpue(params, jnp.exp(params["log_biomass"][:-1]), key)
        return data | {"cpue": jnp.where(data["cpue"] > 0, cpue, jnp.nan)}

    def with_new_states(self, params, data, key):
        errors = self.process_sd(params) * jax.random.normal(key, params["log_biomass"].shape)

        def year(state, now):
            return (self.expected_next(params, state, now[0]) + now[1],) * 2

        first = jnp.log(params["k"]) + errors[0]
        later = jax.lax.scan(year, first, (data["catch"], errors[1:]))[1]
        return params | {"log_biomass": jnp.append(first, later)}

    def peel(self, data, years):
        last = self.years(data)[-1] - years
        mask = np.where(np.array(self.years(data)) > last, np.nan, 1.0)

        def without(*names):
            return lambda batch: batch | {name: np.asarray(batch[name]) * mask for name in names}

        return ja.Peel(self, without("cpue", "catch"), last, ahead=without("cpue"))

    # Advice and the closed loop

    def life(self, params, data):
        return ja.Life.of_biomass(
            step,
            {name: params[name] for name in ("r", "k")},
            years=self.years(data),
            biomass=jnp.exp(params["log_biomass"]),
            f=self.derived(params, data)["exploitation_rate"],
            catch=data["catch"],
            process_sd=self.process_sd(params),
        )

    def observe_year(self, params, data, numbers, f, key):
        return {"cpue": self.drawn_cpue(params, numbers[0], key)}

    def fitted_until(self, data, year):
        """The later states have no observation, so they do not change the likelihood."""
        return ja.Peel(self, lambda batch: batch, year)


def main(out, replicates=200, **options):
    assessment = ja.run_assessment(
        Production(), ALBACORE, replicates=replicates, out=f"{out}/assessment", **options
    )
    print(assessment.grade, assessment.verdicts()[["title", "verdict"]], sep="\n")
    strategy = ja.run_strategy(assessment.fit, years=10, replicates=replicates, out=f"{out}/strategy")
    print(*strategy.findings, sep="\n")
    return assessment, strategy


if __name__ == "__main__":
    main(sys.argv[1])
