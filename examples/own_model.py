"""A model of your own: Schaefer's surplus production, with peels, profiles, a self-test and a report.

python examples/own_model.py FOLDER
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxassess as ja

# South Atlantic albacore, 1967-1989, from Polacheck, Hilborn and Punt (1993): thousand tonnes, kg/100 hooks.
CATCH = [15.9, 25.7, 28.5, 23.7, 25.0, 33.3, 28.2, 19.7, 17.5, 19.3, 21.6, 23.1]
CATCH += [22.5, 22.5, 23.6, 29.1, 14.4, 13.2, 28.4, 34.6, 37.5, 25.9, 25.3]
CPUE = [61.89, 78.98, 55.59, 44.61, 56.89, 38.27, 33.84, 36.13, 41.95, 36.63, 36.33, 38.82]
CPUE += [34.32, 37.64, 34.01, 32.16, 26.88, 36.61, 30.07, 30.75, 23.36, 22.36, 21.91]
ALBACORE = {"catch": np.array(CATCH), "cpue": np.array(CPUE)}


class Schaefer(ja.Model):
    first_year: int = ja.setting(1967)

    def years(self, data):
        return range(self.first_year, self.first_year + len(data["catch"]))

    def declare(self, data):
        return {"r": ja.Parameter(0.3), "k": ja.Parameter(10 * data["catch"].max())}

    def biomass(self, params, data):
        r, k = params["r"], params["k"]

        def year(biomass, catch):
            return jnp.maximum(biomass + r * biomass * (1 - biomass / k) - catch, k / 1000), biomass

        return jax.lax.scan(year, k, data["catch"])[1]

    def objective(self, params, data):
        return {"cpue": ja.lognormal_likelihood(data["cpue"], self.biomass(params, data), relative=True)}

    def derived(self, params, data):
        biomass, msy = self.biomass(params, data), params["r"] * params["k"] / 4
        return {"biomass": biomass, "exploitation_rate": data["catch"] / biomass, "msy": msy}

    def describe(self, data):
        by_year = ja.Quantity(({"year": self.years(data)},))
        return {"biomass": by_year, "exploitation_rate": by_year, "msy": ja.Quantity()}

    def fitted(self, params, data):
        biomass, seen = self.biomass(params, data), data["cpue"] > 0
        residuals = ja.lognormal_residuals(data["cpue"], biomass, relative=True)
        q = jnp.exp(ja.lognormal_residuals(data["cpue"], biomass).sum() / seen.sum())
        labels = ja.Quantity(({"fleet": ["cpue"]}, {"year": self.years(data)}))
        return ja.Fitted(labels, data["cpue"], q * biomass, residuals / jnp.std(residuals, where=seen))

    def simulate(self, params, data, key):
        _, cpue, predicted, _ = self.fitted(params, data)
        noise = jnp.nanstd(jnp.log(cpue / predicted), ddof=3) * jax.random.normal(key, cpue.shape)
        return data | {"cpue": jnp.where(cpue > 0, predicted * jnp.exp(noise), jnp.nan)}

    def peel(self, data, years):
        last = self.years(data)[-1] - years
        mask = np.where(np.array(self.years(data)) > last, np.nan, 1.0)
        return ja.Peel(self, lambda batch: batch | {"cpue": np.asarray(batch["cpue"]) * mask}, last)


if __name__ == "__main__":
    assessment = ja.run_assessment(Schaefer(), ALBACORE, out=sys.argv[1])
    print(assessment.verdicts().to_string())
