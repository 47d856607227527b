"""What the user can choose about reference points and projections."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import equinox as eqx
from annotated_types import Ge, Gt, Le, Lt, MaxLen

from jaxassess.engine.settings import check_names, check_settings, setting
from jaxassess.errors import InputError

Positive = Annotated[float, Gt(0), Lt(float("inf"))]
Amount = Annotated[float, Ge(0), Lt(float("inf"))]
Amounts = Annotated[tuple[Amount, ...], MaxLen(200)]
Span = tuple[int, int]
Shape = Literal["hockey-stick", "beverton-holt", "ricker"]
ONLY_EQSIM = {"curves": "recruitment", "biology_years": "recent_years", "selectivity_years": "recent_years"}
_EITHER = (
    ("f", "catch"),
    ("current_f", "current_catch"),
    ("blim", "blim_years"),
    ("blim_years", "breakpoint"),
    ("bpa", "ssb_sd"),
    ("fleet_shares", "fleet_f"),
)


class Options(eqx.Module):
    """docs/guides/advice.md describes each."""

    blim: Positive | Literal["bloss"] | None = setting(None)
    bpa: Positive | None = setting(None)
    btrigger: Positive | None = setting(None)
    fmsy: Positive | None = setting(None)
    fmsy_lower: Positive | None = setting(None)
    fmsy_upper: Positive | None = setting(None)
    fpa: Positive | None = setting(None)
    flim: Positive | None = setting(None)

    blim_years: Span | None = setting(None)
    ssb_sd: Annotated[float, Gt(0), Le(2)] | Literal["fit"] | None = setting(None)
    exclude_years: Annotated[tuple[int, ...], MaxLen(200)] | int = setting(())
    breakpoint: Positive | Literal["bloss"] | None = setting(None)
    recruitment: Shape | None = setting(None)
    recruitment_years: Span | None = setting(None)
    recruitment_lag: Annotated[int, Ge(0), Le(50)] | None = setting(None)
    recent_years: Annotated[int, Ge(1)] = setting(3)
    spr: tuple[Annotated[float, Ge(1), Le(99)], ...] = setting((40, 30))

    method: Literal["deterministic", "eqsim"] = setting("deterministic")
    curves: Annotated[tuple[Shape, ...], MaxLen(3)] | None = setting(None)
    biology_years: Span | None = setting(None)
    selectivity_years: Span | None = setting(None)
    autocorrelation: bool = setting(True)
    f_cv: Annotated[float, Ge(0), Le(2)] = setting(0.212)
    f_phi: Annotated[float, Gt(-1), Lt(1)] = setting(0.423)

    rule: Literal["hockey-stick", "ices"] = setting("hockey-stick")
    forecast_recruitment: Literal["curve", "geometric-mean", "resample"] | Amount = setting("curve")
    forecast_years: Span | None = setting(None)
    forecast_selectivity_years: Span | Annotated[int, Ge(1)] | None = setting(None)
    deterministic: bool = setting(False)
    rho_adjust: bool = setting(False)
    current_f: Amount | None = setting(None)
    current_catch: Amount | None = setting(None)
    f: Amount | Amounts | None = setting(None)
    catch: Amount | Amounts | None = setting(None)
    horizon: Annotated[int, Ge(2), Le(200)] = setting(5)
    f_options: Amounts = setting(())
    catch_options: Amounts = setting(())
    previous_advice: Amount | None = setting(None)
    tac: Amount | None = setting(None)
    fleet_shares: dict[str, Annotated[float, Ge(0), Le(1)]] | None = setting(None)
    fleet_f: dict[str, Amount] | None = setting(None)

    def __check_init__(self) -> None:
        check_settings(self)
        for one, other in _EITHER:
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise InputError(f"settings {one} and {other} are both given. Leave one out.")
        for name in ("spr", "f", "catch", "curves"):
            if getattr(self, name) == ():
                raise InputError(f"setting {name} is an empty list. Give a value, or leave it out.")
        for name in ("f", "catch"):
            if isinstance(given := getattr(self, name), tuple) and len(given) > self.horizon:
                raise InputError(
                    f"setting {name} has {len(given)} years, but horizon is {self.horizon}. Raise horizon."
                )
        for name, instead in ONLY_EQSIM.items():
            if getattr(self, name) is not None and self.method != "eqsim":
                raise InputError(f'setting {name} needs method = "eqsim". Add that, or use {instead}.')
        for name in ("bpa", "btrigger"):
            if (self.agreed_blim or 0) > (getattr(self, name) or float("inf")):
                raise InputError(
                    f"setting blim ({self.blim:g}) is above {name} ({getattr(self, name):g}). Change one of "
                    "them."
                )
        if self.breakpoint and "hockey-stick" not in (self.curves or (self.shape,)):
            raise InputError(
                'setting breakpoint is for the curve "hockey-stick". Choose that, or leave it out.'
            )
        if self.forecast_years and not isinstance(self.forecast_recruitment, str):
            raise InputError("forecast_recruitment is a number, so forecast_years has no use. Leave one out.")

    @property
    def agreed_blim(self) -> float | None:
        return None if isinstance(self.blim, str) else self.blim

    @property
    def shape(self) -> Shape | None:
        """Of the curve that is asked for."""
        return self.recruitment or ("hockey-stick" if self.breakpoint else None)

    @property
    def computes_bpa(self) -> bool:
        """Where the points are set as at a benchmark. Otherwise Btrigger is a fixed multiple of Blim."""
        asked = self.method == "eqsim" or self.blim == "bloss" or self.breakpoint or self.ssb_sd
        return bool(asked) and self.bpa is None

    @property
    def recruits(self) -> str | float:
        """Those of the forecast. To choose their years is to resample them."""
        resampled = self.forecast_years and self.forecast_recruitment == "curve"
        return "resample" if resampled else self.forecast_recruitment

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        if not isinstance(given, Mapping):
            raise InputError(f"advice takes a table of settings, such as {{'blim': 70000}}, not {given!r}.")
        check_names(cls, given)
        return cls(**given)


def listed(given: float | tuple[float, ...] | None) -> tuple[float, ...]:
    return () if given is None else given if isinstance(given, tuple) else (given,)
