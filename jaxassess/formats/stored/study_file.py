"""A study in TOML."""

from typing import Any

import pydantic

VERSION = 1


class StudyFile(pydantic.BaseModel, extra="forbid", strict=True):
    version: int = VERSION
    name: str | None = None
    run: str | None = None
    life_history: dict[str, Any] | None = None
    replicates: int = 1000
    quantities: list[str] = ["ssb", "fbar", "recruitment"]
    measures: list[str] | None = None
    until: list[str | float] | None = None
    scenarios: dict[str, Any] | list[dict[str, Any]] = {"scenario": "no fault"}
    estimators: dict[str, dict[str, Any]] = {}
