"""Names in any script: drawn with a font that has them, or else noted once."""

import functools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.font_manager import fontManager

from jaxassess.errors import AssessmentWarning

# Those that Windows, macOS and Linux ship for Japanese, Chinese and Korean.
_FALLBACKS = ("Yu Gothic", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS", "Noto Sans CJK JP")
_MISSING = r"Glyph \d+ .*missing from|Matplotlib currently does not support"


@functools.cache
def _installed() -> list[str]:
    names = {font.name for font in fontManager.ttflist}
    return [name for name in _FALLBACKS if name in names]


@functools.cache
def _note_once() -> None:
    warnings.warn(
        "the figures' fonts lack some letters of a name, which show as boxes. Tables and text are whole.",
        AssessmentWarning,
        stacklevel=2,
    )


@contextmanager
def any_script() -> Iterator[None]:
    """Matplotlib itself warns of each letter in each figure."""
    families = list(dict.fromkeys([*mpl.rcParams["font.family"], *_installed()]))
    with mpl.rc_context({"font.family": families}), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING)
        yield
    for one in caught:
        if re.match(_MISSING, str(one.message)):
            _note_once()
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
