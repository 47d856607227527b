"""Digests of values and of users' code, to tell whether stored fits or programs are still theirs."""

import dataclasses
import functools
import hashlib
import inspect
import io
import logging
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = {"jaxassess", "jax", "jaxlib", "equinox", "jaxtyping", "numpy", "scipy", "pandas", "optax"}
_METHOD_PARTS = ("__func__", "fget", "func", "__wrapped__", "method")  # where decorators keep a function


def is_library(thing: Any) -> bool:
    """Whether a module (or its name), a class or a function is ours, Python's or a dependency's."""
    module = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", thing)
    root = str(module).partition(".")[0]
    if root in sys.stdlib_module_names:  # unless a user's file has taken the name
        return (getattr(sys.modules.get(root), "__file__", None) or sys.base_prefix).startswith(
            sys.base_prefix
        )
    return root in _LIBRARIES


def _is_installed(thing: Any) -> bool:
    """Such code is known by its name, and is not followed."""
    module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
    file = "" if module is None or module.__name__ == "__main__" else vars(module).get("__file__") or ""
    return is_library(thing) or "site-packages" in file or "dist-packages" in file


def source_digest(place: Path) -> str:
    """Of a Python file, or of all those in a folder."""
    digest = hashlib.sha256()
    for file in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
        digest.update(file.relative_to(place).as_posix().encode() + file.read_bytes())
    return digest.hexdigest()


def fingerprint(value: Any, exact: bool = False) -> str:
    """A user's code counts with the globals that it reads.

    Unless `exact`, numbers count in single precision, so that a processor's rounding makes no difference.
    """
    digest = hashlib.sha256()
    for _, piece in _Walk(exact).pieces(value):
        digest.update(piece if isinstance(piece, bytes) else piece.encode() + b"\0")
    return digest.hexdigest()[:16]


def with_sources(value: Any) -> str:
    """`fingerprint`, and the source of each module or installed package that the user's code draws on."""
    homes = set()
    for part in reachable(value):
        if inspect.isfunction(part) and not is_library(part):
            read = (part.__globals__.get(name) for name in _names(part.__code__))
            homes |= {one.__name__ for one in read if isinstance(one, ModuleType)}
        if isinstance(part, ModuleType):
            homes.add(part.__name__)
        elif (isinstance(part, type) or inspect.isfunction(part)) and _is_installed(part):
            homes.add(str(part.__module__))
    sources = []
    for root in sorted({home.partition(".")[0] for home in homes if not is_library(home)}):
        file = Path(getattr(sys.modules.get(root), "__file__", None) or "")
        if file.is_file():
            sources.append(source_digest(file.parent if file.stem == "__init__" else file))
    return fingerprint((fingerprint(value), sources)) if sources else fingerprint(value)


def reachable(value: Any) -> Iterator[Any]:
    """All that a value holds, and all that the user's code within it reads."""
    return (part for part, _ in _Walk(exact=True).pieces(value))


class _Walk:
    def __init__(self, exact: bool) -> None:
        self.exact = exact
        self.code: dict[int, tuple[int, Any]] = {}  # each class and function is followed once
        self.within: set[int] = set()

    def pieces(self, value: Any) -> Iterator[tuple[Any, str | bytes]]:
        if id(value) in self.code or id(value) in self.within:
            yield None, f"seen {self.code.get(id(value), [''])[0]}"
            return
        if isinstance(value, type) or inspect.isfunction(value):
            self.code[id(value)] = len(self.code), value
        own, parts = self._split(value)
        yield value, own
        self.within.add(id(value))
        for part in parts:
            yield from self.pieces(part)
        self.within.remove(id(value))

    def _split(self, value: Any) -> tuple[str | bytes, Any]:
        """What it is in itself, and the values that it holds."""
        if value is None or isinstance(value, str | bytes | int | range | slice):
            return repr(value), ()
        if isinstance(value, type):
            return (
                (f"{value.__module__}.{value.__qualname__}", ())
                if _is_installed(value)
                else (value.__qualname__, _members(value))
            )
        if isinstance(value, ModuleType):
            return value.__name__, ()
        if isinstance(value, float) or hasattr(type(value), "__array__"):
            return self._numbers(value), [list(getattr(value, "columns", ()))]
        if isinstance(value, Mapping | list | tuple):
            return f"{type(value).__name__} {len(value)}", value.items() if isinstance(
                value, Mapping
            ) else value
        if isinstance(value, set | frozenset):
            return repr(sorted(map(repr, value))), ()
        if isinstance(value, CodeType):
            return value.co_code, (value.co_names, value.co_consts)
        if isinstance(value, functools.partial):
            return "partial", (getattr(value.func, "fun", value.func), value.args, value.keywords)
        if inspect.isfunction(value):
            line = value.__code__.co_firstlineno if self.exact else 0  # two lambdas have one name
            return f"{value.__qualname__} {line}", _function_parts(value)
        if inspect.ismethod(value):
            return "method", (value.__self__, value.__func__)
        if dataclasses.is_dataclass(value):
            fields = [getattr(value, f.name, None) for f in dataclasses.fields(value) if f.compare]
            return "record", (type(value), *fields, *getattr(value, "compared", ()))
        wrapped = [
            inspect.getattr_static(value, name, None) and getattr(value, name) for name in _METHOD_PARTS
        ]
        # A logger or a stream changes as it is used, and tells nothing of a result.
        state = None if isinstance(value, logging.Logger | io.IOBase) else getattr(value, "__dict__", None)
        shown = "" if state or any(wrapped) else re.sub(r"0x[0-9a-fA-F]+", "", repr(value))
        return shown, (type(value), *wrapped, None if is_library(type(value)) and any(wrapped) else state)

    def _numbers(self, value: Any) -> bytes:
        try:
            array = np.asarray(value)
        except TypeError:  # a random key, or a value that is being traced
            return repr(value).encode()
        if array.dtype.kind not in "fiub":
            return str(array.tolist()).encode()
        with np.errstate(over="ignore"):
            array = array if self.exact else array.astype("<f4")
        return f"{array.shape} {array.dtype}".encode() + array.tobytes()


def _members(kind: type) -> list[Any]:
    made = ("_abc_impl", "__slotnames__")  # by Python, and not by the user

    def written(name: str, member: Any) -> bool:
        if not name.startswith("__"):
            return name not in made
        member = inspect.unwrap(member) if inspect.isfunction(member) else member
        return (
            inspect.isfunction(member)
            and not is_library(member)
            and member.__code__.co_filename != "<string>"
        )

    return [
        kind.__bases__,
        sorted((item for item in vars(kind).items() if written(*item)), key=lambda i: i[0]),
    ]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


def _function_parts(function: Any) -> list[Any]:
    decorator = function.__globals__.get("__name__", "").partition(".")[0] in _LIBRARIES
    if decorator and hasattr(function, "__wrapped__"):
        return [function.__wrapped__]
    if _is_installed(function) and not str(function.__module__).startswith("jaxassess."):
        return []
    parts = [function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        try:
            parts.append(cell.cell_contents)
        except ValueError:  # not yet assigned
            continue
    if is_library(function):
        return parts
    names = sorted(set(_names(function.__code__)))
    read = [*parts, *(function.__globals__[name] for name in names if name in function.__globals__)]
    read += [sys.modules[name] for name in names if name in sys.modules]  # for an import within it
    modules = []
    for value in read:  # which grows, to reach `settings.M` and `package.module.function`
        if isinstance(value, ModuleType) and not _is_installed(value) and value not in modules:
            modules.append(value)
            read += [vars(value)[name] for name in names if name in vars(value)]
    return [function.__code__, *(value for value in read if not isinstance(value, ModuleType))]
