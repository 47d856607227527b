"""What CASA reports: its quantities, their labels, and its life cycle for advice."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxassess.data.length import Grid, LengthData, Series, periods_of
from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.life import NO_MATURITY, Life
from jaxassess.engine.labels import Quantity
from jaxassess.engine.types import Named
from jaxassess.errors import NotApplicable
from jaxassess.models.blocks import fleet_axis
from jaxassess.models.casa import equations, likelihood
from jaxassess.models.casa.tables import CASATables, Form, raised_catch


def _totals(tables: CASATables) -> Named:
    """What each animal of a class adds to each total."""
    totals = {"abundance": jnp.ones(len(tables.lengths))}
    if (weight := tables.data.weight(tables.lengths)) is not None:
        totals["biomass"] = weight
        if tables.data.maturity is not None:
            totals["ssb"] = weight * tables.data.mature(tables.lengths)
    return totals


def derived(p: Named, tables: CASATables) -> Named:
    rates, numbers = equations.stock(p, tables)
    rss = ((equations.catch_errors(rates, numbers, tables) * tables.typical) ** 2).sum()
    spread = {"rss": rss, "catch_sd": jnp.sqrt(rss / tables.observed.sum()) / tables.typical}
    if tables.form.in_shares:
        shares = likelihood.total_and_shares(p, equations.catch(rates, numbers, tables), tables)[1]
        spread = {"catch_effective_size": shares.effective_size()}
    elif tables.form.estimates_sd:
        spread = {}
    if tables.form.process_error:
        numbers = numbers + tables.typical * equations.filtered(p, rates, numbers, tables).state
        spread = {"process_cv": jnp.abs(p["process_cv"])}
    blocks = tables.form.selectivity_blocks
    caught, selectivity = rates.exploitation * numbers, blocks.by_period(rates.selectivity)
    return {
        "f": rates.f,
        "fbar": rates.f * ratio((caught * selectivity).sum(1), caught.sum(1)),
        **{name: (numbers * each[None]).sum(1) for name, each in _totals(tables).items()},
        "selectivity": rates.selectivity[-1],
        **({"block_selectivity": rates.selectivity} if blocks.axes else {}),
        **({"recruitment": equations.recruitment(p, tables)} if tables.form.random_recruitment else {}),
        "recruit_share": rates.recruits,
        **tables.form.growth.derived(p),
        "numbers": numbers,
        "fishing_mortality": rates.f[:, None] * selectivity,
        **spread,
    }


def _in_weight(form: Form, data: LengthData, caught: Grid) -> Series:
    """The reported catch, with each class's mean weight in the catch that was predicted."""
    catch, each = jnp.nan_to_num(raised_catch(data)), jnp.asarray(data.weight(np.array(form.catch_lengths)))
    if not form.pooled or data.catch is None:
        return catch @ each
    weights = (caught * jnp.asarray(data.weight(form.growth.lengths))[None]) @ form.members
    return (catch * ratio(weights, caught @ form.members)).sum(1)


def catches(form: Form, estimates: Named, data: LengthData) -> Float[np.ndarray, " period"]:
    """A year, in weight if the data have weights, and NaN in a period with no sample."""
    if data.length_weight is None:
        total = np.nansum(raised_catch(data), axis=1)
    else:
        total = np.asarray(_in_weight(form, data, estimates["numbers"] * estimates["fishing_mortality"]))
    return np.where(total > 0, total / periods_of(data).durations, np.nan)


def variances(p: Named, tables: CASATables, delta: Named) -> Named:
    if not tables.form.process_error:
        if tables.form.in_shares or tables.form.estimates_sd:
            return delta
        sd = derived(p, tables)["catch_sd"]
        own = {"rss": jnp.array(jnp.nan), "catch_sd": sd**2 / (2 * tables.observed.sum())}
        return {name: own.get(name, variance) for name, variance in delta.items()}
    covariance = tables.typical**2 * equations.filtered(p, *equations.stock(p, tables), tables).covariance
    own = {name: covariance @ each @ each for name, each in _totals(tables).items()}
    own["numbers"] = jnp.diagonal(covariance, axis1=1, axis2=2)
    return {name: variance + own.get(name, 0.0) for name, variance in delta.items()}


def describe(form: Form) -> dict[str, Quantity]:
    time, length = form.periods.labels(), form.growth.axis
    blocks, later = form.selectivity_blocks.axes, form.periods.labels(slice(1, None))
    return {
        **form.growth.describe(),
        **dict.fromkeys(equations.SELECTIVITY, Quantity(blocks)),
        **dict.fromkeys(
            ("recruit_length", "recruit_length_sd", "mean_recruitment", "recruitment_sd"), Quantity()
        ),
        "recruit_age": Quantity(positive=False),
        "initial_numbers": Quantity((form.catch_axis,) if form.free_initial else ()),
        "catchability": Quantity((fleet_axis(form.catchability_blocks),)),
        **dict.fromkeys(("process_cv", "catch_sd", "rss", "catch_theta", "catch_effective_size"), Quantity()),
        "recruitment": Quantity((later,)),
        "recruitment_deviation": Quantity((later,), positive=False),
        **dict.fromkeys(("f", "fbar", "abundance", "biomass", "ssb"), Quantity((time,))),
        **dict.fromkeys(("selectivity", "recruit_share"), Quantity((length,))),
        "block_selectivity": Quantity((*blocks, length)),
        **dict.fromkeys(("numbers", "fishing_mortality"), Quantity((time, length))),
    }


def life(p: Named, derived: Named, tables: CASATables) -> Life:
    totals = _totals(tables)
    if "biomass" not in totals:
        raise NotApplicable("the data have no weights. Add length_weight = [a, b] under [data].")
    periods = tables.periods
    if not np.all(periods.durations == 1):
        raise NotApplicable(
            'they step by whole years, and these periods do not. Add up over the year with pool = ["month"] '
            '(or "quarter").'
        )
    rates, size = equations.rates(p, tables), "ssb" if "ssb" in totals else "biomass"
    growth, seen = rates.growth[rates.kinds[-1]], tables.seen_recruits()
    filtered = tables.form.process_error
    landed = _in_weight(tables.form, tables.data, rates.exploitation * derived["numbers"])
    notes = {
        NO_MATURITY: size == "biomass",
        "each draw's numbers are the filter's means, so risks leave out the filter's own error.": filtered,
    }
    return Life(
        years=range(periods.years[0], periods.years[-1] + 1),
        f_name="f",
        f=rates.f,
        ssb_name=size,
        ssb=derived[size],
        recruits=jnp.append(jnp.nan, jnp.where(seen, equations.recruitment(p, tables), jnp.nan)),
        lag=1,
        fishing=derived["fishing_mortality"],
        m=tables.m,
        catch_weight=totals["biomass"],
        spawning_weight=totals[size],
        transition=growth,
        recruit_share=rates.recruits,
        survivors=jnp.where(seen.all(), (derived["numbers"][-1] * rates.survival[-1]) @ growth, jnp.nan),
        notes=tuple(note for note, holds in notes.items() if holds),
        catch=jnp.where(tables.observed.any(1), landed, jnp.nan),
        fitted_catch=(rates.exploitation * derived["numbers"]) @ totals["biomass"],
        numbers=derived["numbers"],
    )
