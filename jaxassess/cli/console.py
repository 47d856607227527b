"""Output that survives any code page. Redirected on Windows, it is written in one of some 250 characters."""

import codecs
import io
import sys
import unicodedata

_SPELLED = {"∞": "inf", "≥": ">=", "≤": "<=", "−": "-", "–": "-", "—": "-", "±": "+/-", "×": "x", "…": "..."}
_SPELLED |= {"─": "-", "━": "-", "ø": "o", "Ø": "O", "æ": "ae", "ð": "d", "þ": "th", "ł": "l", "ß": "ss"}


def _spelled(character: str) -> str:
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    name = unicodedata.name(character, "")
    greek = name.rpartition(" LETTER ")[2].lower() if name.startswith("GREEK") and " LETTER " in name else ""
    return _SPELLED.get(character) or bare or greek or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


def spell_out_missing_characters() -> None:
    """What the code page lacks is written in plain letters or, failing that, by its number."""
    codecs.register_error("jaxassess.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxassess.spell")
