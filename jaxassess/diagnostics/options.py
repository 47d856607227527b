"""The options of an assessment, as the table [assess] of a TOML run holds them."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Annotated, Any

import equinox as eqx
from annotated_types import Ge, Le

from jaxassess.engine.settings import check_names, check_settings, setting
from jaxassess.engine.whole import whole
from jaxassess.errors import InputError, placed, unknown

_STOCK_TEXT = (
    "code",
    "name",
    "contact",
    "weight_units",
    "number_units",
    "purpose",
    "model_type",
    "model_name",
)
_STOCK = dict.fromkeys(_STOCK_TEXT, (str,)) | {"year": (int,), "category": (int, float, str)}


def check_reason(accept: object) -> None:
    if accept is not None and not (isinstance(accept, str) and accept.strip()):
        raise InputError(f"accept cannot be {accept!r}. Give your reason for going on, in words.")


class AssessOptions(eqx.Module):
    """A count of 0 skips what it counts."""

    peels: Annotated[int, Ge(0), Le(100)] = setting(5)
    jitters: Annotated[int, Ge(0), Le(10**5)] = setting(100)
    points: Annotated[int, Ge(0), Le(201)] = setting(21)
    replicates: Annotated[int, Ge(0), Le(10**5)] = setting(1000)
    seed: Annotated[int, Ge(0), Le(2**63 - 1)] = setting(0)
    skip: tuple[str, ...] = setting(())
    profiles: tuple[str | tuple[str, ...], ...] | None = setting(None)
    cross_test: dict[str, Any] | None = setting(None)
    advice: dict[str, Any] | None = setting(None)
    accept: str | None = setting(None)
    stock: dict[str, Any] | None = setting(None)
    earlier: tuple[str, ...] = setting(())

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "AssessOptions":
        lone = {name: [value] for name in ("skip", "profiles") if isinstance(value := given.get(name), str)}
        if isinstance(folders := given.get("earlier"), str | PathLike | list | tuple):
            folders = folders if isinstance(folders, list | tuple) else [folders]
            lone["earlier"] = [fspath(one) if isinstance(one, PathLike) else one for one in folders]
        with placed("assess"):
            check_names(cls, given)
            return cls(**{**given, **lone})

    def __check_init__(self) -> None:
        check_settings(self)
        check_reason(self.accept)
        for key, value in (self.stock or {}).items():
            if key not in _STOCK:
                raise InputError(f"stock: {unknown('key', key, _STOCK)}")
            if type(whole(value)) not in _STOCK[key]:
                wanted = "text in quotes" if key in _STOCK_TEXT else "a number"
                raise InputError(f"stock.{key} cannot be {value!r}. Give {wanted}.")
        if self.points in (1, 2):
            raise InputError(f"setting points cannot be {self.points}. A profile needs 3 or more.")
