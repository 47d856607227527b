"""The package as it was imported, so that a part which a script has since replaced is noticed."""

import sys
from collections.abc import Iterator, Mapping
from importlib.machinery import ModuleSpec
from operator import attrgetter
from types import FunctionType, ModuleType
from typing import Any

_ABSENT = object()
_modules: set[str] = set()
_reloaded: list[object] = []
_tables: list[tuple[Mapping[Any, Any], dict[Any, Any], bool]] = []  # as it is, as it was, and is it a class?
_functions: list[FunctionType] = []
_code: list[Any] = []


class _Watcher:
    """It finds no module itself. It only records each of ours as soon as that has run."""

    @staticmethod
    def find_spec(name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("jaxassess."):
            return None
        found = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not _Watcher)
        spec: Any = next(filter(None, found), None)
        if spec is not None and spec.loader is not None:
            run = spec.loader.exec_module

            def run_and_record(module: ModuleType) -> None:
                run(module)
                _record(module)

            spec.loader.exec_module = run_and_record
        return spec


def _record(module: ModuleType) -> None:
    if module.__name__ in _modules:
        _reloaded.append(object())
    _modules.add(module.__name__)
    own = [one for one in vars(module).values() if getattr(one, "__module__", None) == module.__name__]
    classes = [vars(one) for one in own if isinstance(one, type)]
    constants = [one for name, one in vars(module).items() if name.isupper() and type(one) is dict and one]
    _tables.extend((table, dict(table), False) for table in (vars(module), *constants))
    _tables.extend((table, dict(table), True) for table in classes)
    # Equinox wraps a method, and a notebook's autoreload gives a function new code.
    members = [getattr(one, "method", one) for table in classes for one in table.values()]
    functions = [one for one in (*own, *members) if isinstance(one, FunctionType)]
    _functions.extend(functions)
    _code.extend(function.__code__ for function in functions)


def _differences(now: dict[Any, Any], then: dict[Any, Any], is_class: bool) -> Iterator[Any]:
    for name, value in now.items():
        old = then.get(name, _ABSENT)
        inherited = is_class and name[:2] != "__" and "jaxassess" not in getattr(value, "__module__", "")
        if old is _ABSENT and not inherited:  # a submodule, or a note of Python's own
            then[name] = value
        elif value is not old:
            yield value
    yield from (name for name in then if name not in now)


def replacements() -> list[Any]:
    """Whatever stands in the place of one of the package's own functions, methods or constants."""
    found = list(_reloaded)
    for now, then, is_class in _tables:
        try:
            if now == then:
                continue
        except (TypeError, ValueError):  # an array took the place of another
            pass
        found += _differences(dict(now), then, is_class)
    if (code := list(map(attrgetter("__code__"), _functions[: len(_code)]))) != _code[: len(code)]:
        found += [new for new, old in zip(code, _code, strict=False) if new is not old]
    return found


sys.meta_path.insert(0, _Watcher)
