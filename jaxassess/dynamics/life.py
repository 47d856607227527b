"""What a model tells of its stock, so that reference points and projections serve ages and lengths alike."""

import equinox as eqx
from jaxtyping import Array, Float

from jaxassess.engine.types import Scalar

ByClass = Float[Array, " kind"]
ByYear = Float[Array, " year"]
Grid = Float[Array, "year kind"] | ByClass | Scalar | float  # spread over years and classes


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
    catch: ByYear | None = None  # as reported, in weight
    numbers: Float[Array, "row kind"] | None = None  # at the start of each year; later rows may follow

    # Of a model with process error.
    next_fishing: ByClass | None = None  # the estimated F of the year after the last
    next_f: Scalar | None = None  # the same, on the scale of `f`
    next_m: ByClass | None = None  # that year's own biology, where the data have it
    next_spawning_weight: ByClass | None = None
    process_sd: ByClass | None = None  # of the logarithm of each class's survivors
    catch_sd: ByClass | None = None  # of the logarithm of each class's reported catch
