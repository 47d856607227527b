"""The one error and the one warning that users see, and the wording that their messages share."""

import difflib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike

Location = str | PathLike[str]
_MOST_CHOICES = 45


class InputError(ValueError):
    """Bad input. The message names the place and the remedy."""


class NotApplicable(InputError):
    """The model lacks a capability, or these data give it nothing to work on."""


class AssessmentWarning(UserWarning):
    """Something about the data or the fit that the user should know."""


@contextmanager
def placed(place: object, unless: Iterable[str] = ()) -> Iterator[None]:
    """Put `place` before the message of any bad input, `unless` it starts with one of these places."""
    try:
        yield
    except InputError as error:
        known = str(error).startswith((str(place), *unless))
        raise InputError(error if known else f"{place}: {error}") from None


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does."""
    choices = [str(choice) for choice in known]
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    more = f", and {len(choices) - _MOST_CHOICES} more" * (len(choices) > _MOST_CHOICES)
    listed = ", ".join(choices[:_MOST_CHOICES]) or "(none)"
    return InputError(f"unknown {kind} '{name}'.{hint} Choose from: {listed}{more}.")


def check_known(kind: str, names: Iterable[object], known: Collection[object]) -> None:
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few, and a count of the rest."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def spans(labels: Iterable[int]) -> str:
    """Years or ages in short: '1978-1979, 1993'."""
    runs: list[list[int]] = []
    for label in sorted({int(label) for label in labels}):
        if runs and label == runs[-1][1] + 1:
            runs[-1][1] = label
        else:
            runs.append([label, label])
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
