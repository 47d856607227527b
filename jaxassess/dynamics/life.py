"""What a model tells of its stock, so that reference points and projections serve ages and lengths alike."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxassess.dynamics.catch import ratio
from jaxassess.dynamics.step import OwnStep
from jaxassess.engine.types import Named, Scalar
from jaxassess.errors import InputError

ByClass = Float[Array, " kind"]
ByYear = Float[Array, " year"]
Grid = Float[Array, "year kind"] | ByClass | Scalar | float  # spread over years and classes
Later = Float[Array, "later kind"]  # from the year after the last catch; the last row goes on
NO_MATURITY = "the data have no maturity, so total biomass stands in for spawning biomass."


class FleetLife(eqx.Module):
    """One of several catch fleets. Each field means what it does in `Life`, for this fleet alone."""

    name: str = eqx.field(static=True)
    fishing: Float[Array, "year kind"]
    catch_weight: Grid
    landed: Grid | None = None
    f_before_spawning: Grid = 0.0
    catch: ByYear | None = None
    next_fishing: ByClass | None = None
    later_catch_weight: Later | None = None


class Life(eqx.Module):
    """A year takes numbers N to (N × survival) @ transition + recruits × recruit_share.

    Survival is exp(-F - M). With `harvest`, `fishing` is the share taken at one moment, and survival is
    (1 - fishing) exp(-M). `catch_weight` then allows for the deaths before that moment.
    """

    years: range = eqx.field(static=True)
    f_name: str = eqx.field(static=True)  # the estimate that `f` is: the scale of every F in the advice
    f: ByYear
    ssb_name: str = eqx.field(static=True)  # 'ssb', or 'biomass' where maturity is not known
    ssb: ByYear
    recruits: ByYear  # those in the numbers at the start of each year; NaN where they are not estimated
    lag: int = eqx.field(static=True)  # years from spawning to recruitment

    fishing: Float[Array, "year kind"]
    m: Grid
    catch_weight: Grid
    spawning_weight: Grid  # weight × maturity

    transition: Float[Array, "kind kind"]  # from each row's class to each column's
    recruit_share: ByClass
    survivors: ByClass  # at the start of the year after the last, without that year's recruits

    next_recruits: Scalar | None = None  # that year's recruits, where they are estimated
    landed: Grid | None = None  # the share of the catch weight that is landed
    f_before_spawning: Grid = 0.0
    m_before_spawning: Grid = 0.0
    beverton_holt: tuple[Scalar, Scalar] | None = None  # the model's own R = a S / (b + S)
    harvest: bool = eqx.field(static=True, default=False)
    notes: tuple[str, ...] = eqx.field(static=True, default=())  # what was assumed for want of data

    ages: range | None = eqx.field(static=True, default=None)  # of the classes, where they are ages
    f_weights: ByClass | None = (
        None  # where `f` is `fishing @ f_weights`; it parts F among fleets and discards
    )
    landed_numbers: Grid | None = None  # the share of the catch numbers that is landed
    unfished_ssb: Scalar | None = None  # the stock that the model's own depletion is a share of
    catch: ByYear | None = None  # as reported, in weight; NaN in a year whose reports have gaps
    landings: ByYear | None = None  # the landed part of that
    fitted_catch: ByYear | None = None  # the model's own, on the scale of the reports; it fills those gaps
    catch_scaling: ByClass | None = None  # the last year's removals over its reported catch, if estimated
    numbers: Float[Array, "row kind"] | None = None  # at the start of each year; later rows may follow

    # Of a model with process error.
    next_fishing: ByClass | None = None  # the estimated F of the year after the last
    next_f: Scalar | None = None  # the same, on the scale of `f`
    next_m: ByClass | None = None  # that year's own biology, where the data have it
    next_spawning_weight: ByClass | None = None
    process_sd: ByClass | None = None  # of the logarithm of each class's survivors
    survivors_are_states: bool = eqx.field(
        static=True, default=False
    )  # so their draws hold that error already
    catch_sd: ByClass | None = None  # of the logarithm of each class's reported catch

    # Of a model that estimates its biology in the years to come. Only the forecast reads them.
    later_m: Later | None = None
    later_spawning_weight: Later | None = None
    later_catch_weight: Later | None = None

    fleets: tuple[FleetLife, ...] = ()  # where there are several; see `with_fleets`
    own_step: OwnStep | None = None  # in place of the year above; see `of_biomass`

    def with_fleets(self, fleets: Sequence[FleetLife]) -> Self:
        """With these fleets, and with the F, weights and shares of one fleet that takes all their catch.

        `f`, `next_f` and `catch` stay as they are: those of all the fleets together.
        """

        def mean(values: Sequence[Grid], weights: Sequence[Array]) -> Array:
            """A fleet's value may be missing where it did not fish."""
            parts = [(jnp.broadcast_to(v, w.shape), w) for v, w in zip(values, weights, strict=True)]
            total = sum(weights[1:], weights[0])
            weighted = sum(jnp.where(w == 0, 0.0, v) * w for v, w in parts)
            return jnp.where(total == 0, jnp.nan_to_num(parts[0][0]), ratio(weighted, total))  # type: ignore[arg-type]

        fishing = [fleet.fishing for fleet in fleets]
        totals = {
            "fishing": sum(fishing[1:], fishing[0]),
            "catch_weight": mean([fleet.catch_weight for fleet in fleets], fishing),
            "f_before_spawning": mean([fleet.f_before_spawning for fleet in fleets], fishing),
        }
        if any(fleet.landed is not None for fleet in fleets):
            weights = [
                jnp.nan_to_num(jnp.broadcast_to(one.catch_weight, f.shape)) * f
                for one, f in zip(fleets, fishing, strict=True)
            ]
            totals["landed"] = mean([1.0 if one.landed is None else one.landed for one in fleets], weights)
        if ahead := [fleet.next_fishing for fleet in fleets if fleet.next_fishing is not None]:
            totals["next_fishing"] = sum(ahead[1:], ahead[0])
        return replace(self, fleets=tuple(fleets), **totals)  # type: ignore[arg-type]

    @classmethod
    def of_biomass(
        cls,
        step: Callable[[Named, Scalar, Scalar], tuple[Scalar, Scalar, Scalar]],
        params: Named,
        *,
        years: range,
        biomass: Float[Array, " year+1"],
        f: ByYear,
        catch: ByYear | None = None,
        process_sd: Scalar | None = None,
        harvest: bool = True,
    ) -> Self:
        """The life of a model with one biomass, such as a surplus-production model.

        `step(params, biomass, f)` gives the next year's biomass, the catch, and the biomass that reference
        points refer to. It is a plain function, and `params` are the arrays that it reads. `biomass` is that
        at the start of each of the `years`, and of the year after. `f` is the share that is caught, or
        without `harvest` an instantaneous rate. `process_sd` is that of the next biomass's logarithm.
        """
        if (jnp.shape(biomass), jnp.shape(f)) != ((len(years) + 1,), (len(years),)):
            raise InputError(
                f"a life of {len(years)} years has a biomass of the shape {jnp.shape(biomass)} and an f of "
                f"{jnp.shape(f)}. Give one f a year, and the biomass of the year after the last too."
            )
        return cls(
            years=years,
            f_name="exploitation_rate" if harvest else "fbar",
            f=f,
            ssb_name="biomass",
            ssb=jax.vmap(step, (None, 0, 0))(params, biomass[:-1], f)[2],
            fishing=f[:, None],
            numbers=biomass[:, None],
            survivors=biomass[-1:],
            catch=catch,
            process_sd=None if process_sd is None else jnp.reshape(process_sd, 1),
            survivors_are_states=True,
            harvest=harvest,
            own_step=OwnStep(step, params, biomass.max()),
            # One recruit a year that enters no class makes every value per recruit the stock's own.
            recruits=jnp.ones(len(years)),
            lag=1,
            beverton_holt=(jnp.ones(()), jnp.zeros(())),
            recruit_share=jnp.zeros(1),
            transition=jnp.zeros((1, 1)),
            m=0.0,
            catch_weight=1.0,
            spawning_weight=1.0,
        )
