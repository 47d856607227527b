"""The spellings of a length class: a length, a range or a plus class, perhaps as R has renamed it."""

import re
from collections.abc import Sequence

import numpy as np

_NUMBER = r"(\d+(?:\.\d*)?|\.\d+)"
LABEL = re.compile(
    rf"(?:[a-z][a-z _]*)?[\[(]?{_NUMBER}(?: ?(?:-|–|to|,|_) ?{_NUMBER})?[\])]? ?(?:[mc]m)? ?\+?", re.I | re.A
)
_PLUS = re.compile(
    rf"(?:>=?|≥|\+|over|x\.+) ?{_NUMBER} ?(?:[mc]m)?|x(\d+(?:\.\d+)?)\.(?:[mc]m)?"
    rf"|[a-z _.]*[\[(]?{_NUMBER} ?(?:[mc]m)?(?:[ _.]?(?:plus|and[ _.]over)|[-,_.] ?inf[\]).]?|\+ ?[mc]m)",
    re.I | re.A,
)
_DOTTED = re.compile(r"[a-z][a-z_]*\.?(\d+(?:\.\d+){1,3})\.?(?:[mc]m)?", re.I | re.A)
STEPS_BETWEEN = (1, 0.1)  # from the end of a range such as 20-21 to the start of the next


def is_class(label: str) -> bool:
    return len(label) < 40 and any(form.fullmatch(label) for form in (LABEL, _PLUS, _DOTTED))


def respelt(labels: Sequence[str]) -> list[str]:
    """With '60+' for any plus class, and '20-25' for R's X20.25 where each ends as the next begins."""
    ranges = _undotted(labels)
    return [ranges.get(label) or _as_plus(label) or label for label in labels]


def _as_plus(label: str) -> str | None:
    found = _PLUS.fullmatch(label)
    return found and f"{next(filter(None, found.groups()))}+"


def _undotted(labels: Sequence[str]) -> dict[str, str]:
    def readings(label: str) -> list[tuple[float, float]]:
        parts = found[1].split(".") if (found := _DOTTED.fullmatch(label)) else []
        halves = [(parts[:cut], parts[cut:]) for cut in (1, 2) if 0 < len(parts) - cut <= 2]
        pairs = [(float(".".join(low)), float(".".join(high))) for low, high in halves if low[1:] != ["0"]]
        return [(low, high) for low, high in pairs if high > low]

    options = {label: own for label in labels if (own := readings(label))}
    if len(options) < max(2, len(labels) - 1):
        return {}
    widest_first = sorted(
        ((high, low, label) for label, own in options.items() for low, high in own), reverse=True
    )
    starts = {low: (label, high) for high, low, label in widest_first}
    for gap in (0, *STEPS_BETWEEN):
        for low in sorted(starts)[:2]:
            chain: dict[str, str] = {}
            while (low := float(np.round(low, 9))) in starts:
                label, high = starts[low]
                chain[label], low = f"{low:g}-{high:g}", high + gap
            if len(chain) >= max(2, len(labels) - 1) and all(map(_as_plus, options.keys() - chain)):
                return chain
    return {}
