"""The stocks and the sampling of Parrack's 20 tests. Lengths are in cm."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxassess.operating.fish_by_fish import PERIODS, FishByFish

_SIX_Q = (0.025, 0.05, 0.175, 0.225, 0.2425, 0.25)
_SIXTEEN_Q = tuple(np.array([28, 31, 33, 38, 44, 53, 69, 101, 153, 190, 218, 234, 242, 247, 249, 250]) / 1000)
_TWO_Q = (0.19675, 0.25)  # the gear of the 2 cm classes, averaged over classes of 20 cm
_FIRST_FISHED = 6
_PROTRACTED, _CONTRACTED = (0.20, 0.33), (0.13, 0.26)
_OVERFISHING = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.6, 0.4, 0.5, 0.8, 0.6, 0.8, 1.0, 1.2)


class Test(NamedTuple):
    """As it stands, the test of protracted recruitment. A pair is the range of a uniform draw."""

    classes: tuple[int, int, int] = (30, 120, 10)  # the first edge, the last, and the width
    q: tuple[float, ...] = _SIX_Q  # the last holds for all larger classes
    l_inf: float = 119.5
    k: float = 0.17
    growth_cv: float = 0.0
    z: tuple[float, float] = (0.1, 0.1)
    f: Any = (0.05, 0.2)
    continuous: bool = False
    season_sd: tuple[float, float] | None = _PROTRACTED  # None for uniform recruitment
    catch_cv: float = 0.0
    measurement_cv: float | None = None  # of growth, which otherwise is known
    fish_measured: int = 1
    tow_cv: float = 0.0
    tows: int = 1

    @property
    def edges(self) -> tuple[float, ...]:
        first, last, width = self.classes
        return tuple(map(float, range(first, last + 1, width)))

    @property
    def plateau(self) -> float:
        return self.edges[:-1][: len(self.q)][-1]

    def stock(self) -> FishByFish:
        size, f = len(self.edges) - 1, np.zeros((2, PERIODS))
        f[:, _FIRST_FISHED:] = np.reshape(self.f, (2, -1))
        measured_cv = 0 if self.measurement_cv is None else np.hypot(self.growth_cv, self.measurement_cv)
        values = {
            "q": np.array(self.q)[np.minimum(np.arange(size), len(self.q) - 1)],
            "growth": (self.l_inf, self.k),
            "z": self.z,
            "f": f,
            "season_sd": self.season_sd or (0, 0),
            "catch_cv": self.catch_cv,
            "growth_error_cv": measured_cv / self.fish_measured**0.5,
            "tow_cv": self.tow_cv,
            "tows": self.tows,
        }
        return FishByFish(
            edges=self.edges,
            fish=20_000,
            growth_cv=jnp.asarray(self.growth_cv, dtype=float) if self.growth_cv else None,
            continuous=jnp.asarray(self.continuous),
            seasonal=jnp.asarray(self.season_sd is not None),
            **{name: jnp.asarray(value, dtype=float) for name, value in values.items()},
        )


_VARIED = Test(classes=(30, 270, 10), growth_cv=0.4)
_SAMPLED = Test(f=(0.1, 0.4), continuous=True)
_BINNED = Test(l_inf=120, z=(0.2, 0.2), season_sd=_CONTRACTED)
_EXAMPLE = Test(
    (30, 122, 2), _SIXTEEN_Q, 120, f=(0.3, 0.8), continuous=True, season_sd=None, catch_cv=0.4, tow_cv=0.2
)
_OVERFISHED = _EXAMPLE._replace(growth_cv=0.1, z=(0.05, 0.25), f=(_OVERFISHING,) * 2, season_sd=_CONTRACTED)

TESTS = {
    # Table 1
    "uniform": Test(season_sd=None),
    "protracted": Test(),
    "contracted": Test(season_sd=_CONTRACTED),
    "z-variable": Test(z=(0.1, 0.4)),
    "growth-variable": _VARIED,
    "growth-rapid": _VARIED._replace(k=0.34),
    "growth-slow": _VARIED._replace(k=0.085),
    # Table 2
    "catch-dates": _SAMPLED,
    "catch-error": _SAMPLED._replace(catch_cv=0.4),
    "growth-error-40": _SAMPLED._replace(measurement_cv=0.4),
    "growth-error-15": _SAMPLED._replace(measurement_cv=0.15),
    "growth-error-variable": _SAMPLED._replace(
        classes=_VARIED.classes, growth_cv=0.2, measurement_cv=0.15, fish_measured=601
    ),
    "survey-3-tows": _SAMPLED._replace(tow_cv=0.4, tows=3),
    "survey-16-tows": _SAMPLED._replace(tow_cv=0.1, tows=16),
    # Table 3
    "classes-20": _BINNED._replace(classes=(20, 120, 20), q=_TWO_Q),
    "classes-2": _BINNED._replace(classes=(20, 120, 2)),
    # Tables 4 and 6
    "example-1": _EXAMPLE._replace(
        growth_cv=0.2, z=(0.2, 0.2), measurement_cv=0.1, fish_measured=77, tows=62
    ),
    "example-2": _EXAMPLE._replace(
        growth_cv=0.4, z=(0.2, 0.6), measurement_cv=0.1, fish_measured=262, tow_cv=0.4, tows=246
    ),
    "example-3": _OVERFISHED._replace(measurement_cv=0.2, fish_measured=77, tows=2),
    "example-4": _OVERFISHED._replace(catch_cv=0.2, measurement_cv=0.05, fish_measured=829, tows=295),
}
