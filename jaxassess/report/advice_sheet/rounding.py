"""ICES's rounding. Only what is shown is rounded."""

import math
from typing import Literal, NamedTuple

Kind = Literal["whole", "rate", "change", "risk", "year"]
_LEAST_RISK = 0.1  # in percent: one path in a thousand
_NOISE = 1e-9


def _decimals(value: float) -> int:
    """For two significant figures, or three when the first is 1. It is negative for tens and more."""
    if abs(value) < _NOISE:
        return 0
    digits, exponent = f"{abs(value):.8e}".split("e")
    return 1 + digits.startswith("1") - int(exponent)


class Number(NamedTuple):
    """A change and a risk are in percent."""

    value: float
    kind: Kind

    @property
    def decimals(self) -> int:
        return 0 if self.kind in ("whole", "year") else _decimals(self.value)

    def __str__(self) -> str:
        if not math.isfinite(self.value):
            return ""
        if self.kind == "year":
            return f"{self.value:.0f}"
        if self.kind == "risk" and self.value < _LEAST_RISK:
            return f"<{_LEAST_RISK}%"
        rounded = round(self.value, self.decimals)
        sign = "−" if rounded < 0 else "+" if rounded > 0 and self.kind == "change" else ""
        return f"{sign}{abs(rounded):,.{max(self.decimals, 0)}f}{'%' * (self.kind in ('change', 'risk'))}"
