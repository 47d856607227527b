"""The folder in which compiled programs are kept between runs. JAX's own cache is left to the user.

The package's own programs are used again only for the same source, installed packages, processor and
structure. A model of your own may read anything, so it is traced again in every call, and its machine code is
kept under the program that this gives. While a script has replaced any function, method or constant of the
package, nothing is read from the folder or written to it.
"""

import functools
import hashlib
import json
import os
import uuid
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any

import jax

MOST_BYTES = 1_000_000_000


def folder() -> Path | None:
    """None where the user has turned it off, or has no home to write in."""
    given = os.environ.get("JAXASSESS_CACHE", "")
    if given.lower() in ("off", "0", "false", "no") or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    return _opened(given)


@functools.cache
def _opened(given: str) -> Path | None:
    try:
        path = Path(given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxassess")
        path = path.absolute() / "programs"
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    if not os.access(path, os.W_OK):
        return None
    _prune(path)
    return path


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def read(file: Path) -> tuple[Any, list[bytes]] | None:
    """An entry's description and its parts. One that is damaged counts as absent, and so is made again."""
    with suppress(OSError, ValueError):
        digest, rest = file.read_bytes().split(b"\n", 1)
        if digest == _digest(rest):
            header, body = rest.split(b"\n", 1)
            description, sizes = json.loads(header)
            file.touch()
            return description, [body[end - n : end] for n, end in zip(sizes, accumulate(sizes), strict=True)]
    return None


def write(file: Path, description: Any, parts: Sequence[bytes] = ()) -> None:
    """An entry appears whole or not at all. A full disk only means that it is not kept."""
    partial = file.with_name(f"{uuid.uuid4().hex}.partial")
    rest = json.dumps([description, list(map(len, parts))]).encode() + b"\n" + b"".join(parts)
    with suppress(OSError):
        try:
            partial.write_bytes(_digest(rest) + b"\n" + rest)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def _prune(path: Path) -> None:
    """The files that were used longest ago go first."""
    with suppress(OSError):
        kinds = (".program", ".checked", ".partial", "-cache")
        held = 0
        for file in sorted(os.scandir(path), key=lambda file: -file.stat().st_mtime):
            if file.name.endswith(kinds) and (held := held + file.stat().st_size) > MOST_BYTES:
                os.unlink(file)
