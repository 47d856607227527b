"""The folder in which programs are kept between runs: ours as they were traced, and XLA's machine code."""

import functools
import hashlib
import json
import os
import uuid
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

MOST_BYTES = 1_000_000_000


@functools.cache
def folder() -> Path | None:
    """None where the user has turned it off, or has no home to write in."""
    given = os.environ.get("JAXASSESS_CACHE", "")
    if given.lower() in ("off", "0", "false", "no") or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    try:
        path = Path(given or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxassess")
        path = path.absolute() / "programs"
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    if not os.access(path, os.W_OK):
        return None
    if not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    _prune(path)
    return path


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _machine_code(path: Path, name: str) -> list[Path]:
    """JAX names its files after the function, so each program's are known."""
    return list(path.glob(f"jit_{name}-*-cache"))


def read(path: Path, name: str) -> tuple[Any, bytes] | None:
    """An entry's description and program. Whatever is damaged is removed, and so is made again."""
    entry, whole = None, []
    with suppress(OSError, ValueError):
        digest, rest = (path / f"{name}.program").read_bytes().split(b"\n", 1)
        if digest.decode() == _digest(rest):
            header, program = rest.split(b"\n", 1)
            description, whole = json.loads(header)
            entry = description, program
            (path / f"{name}.program").touch()
    for file in _machine_code(path, name):
        with suppress(OSError):
            file.touch() if _digest(file.read_bytes()) in whole else file.unlink()
    return entry


def write(path: Path, name: str, description: Any, program: bytes) -> None:
    """An entry appears whole or not at all. A full disk only means that it is not kept."""
    partial = path / f"{uuid.uuid4().hex}.partial"
    with suppress(OSError):
        try:
            whole = [_digest(file.read_bytes()) for file in _machine_code(path, name)]
            rest = json.dumps([description, whole]).encode() + b"\n" + program
            partial.write_bytes(_digest(rest).encode() + b"\n" + rest)
            partial.replace(path / f"{name}.program")
        finally:
            partial.unlink(missing_ok=True)


def _prune(path: Path) -> None:
    """The files that were used longest ago go first."""
    with suppress(OSError):
        ours = (one for one in os.scandir(path) if one.name.endswith((".program", ".partial", "-cache")))
        held = 0
        for file in sorted(ours, key=lambda file: -file.stat().st_mtime):
            if (held := held + file.stat().st_size) > MOST_BYTES:
                os.unlink(file)
