"""Selectivity blocks: from the settings to the arrays that say which parameter serves where."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxassess.errors import InputError, spans
from jaxassess.models.blocks import Blocks
from jaxassess.models.catch_at_age.form import Field, Selectivity

Options = Mapping[str, Any]
PARTS = ("a50", "width", "falling_a50", "falling_width")
_PLACES = {"logistic": (0, 1), "double-logistic": (0, 1, 2, 3), "falling-logistic": (2, 3)}
# ASAP's lower bounds are 0. These are too close to it to change a result.
_LEAST, _LEAST_A50, _LEAST_WIDTH = 1e-7, 1e-5, 0.02
_RIDGE = 0.005  # 1 / sd, on the log scale
_NO_BOUND = 1000.0  # for a default block by age, whose fixed age need not be its most selected


def as_list(given: Any) -> list[Options]:
    if isinstance(given, str):
        return [{"form": given}]
    return [given] if isinstance(given, Mapping) else list(given or ())


def _in_force(blocks: Sequence[Options], year: int) -> Options:
    begun = [one for one in blocks if one.get("from", year) <= year]
    return begun[-1] if begun else blocks[0] if blocks else {}


def layered(
    name: str, files: Sequence[Options], users: Sequence[Options], breaks: Any, years: range
) -> list[tuple[int, Options]]:
    """Each block's first year, and the user's options over the file's that are in force then."""
    firsts = [one.get("from", -np.inf) for one in users]
    if sorted(set(firsts)) != firsts:
        raise InputError(
            f"setting selectivity.{name}: give each block after the first the year that it is `from`, in "
            "rising order."
        )
    own_years = breaks is not None or len(users) > 1
    if breaks is None:
        breaks = tuple(one["from"] for one in (users if own_years else files)[1:])
    found: list[tuple[int, Options]] = []
    for first in Blocks(tuple(years), tuple(breaks)).firsts:
        under, over = dict(_in_force(files, first)), _in_force(users, first)
        if own_years:
            under.pop("name", None)
        found.append((first, (under if over.get("form") in (None, under.get("form")) else {}) | dict(over)))
    return found


@dataclass(frozen=True)
class Owner:
    """A fleet or a survey."""

    name: str
    is_fleet: bool
    seen: range  # the ages that its selectivity matters at
    pooled_from: int  # the age whose selectivity all older ones share
    anchors: tuple[int, ...]  # the ages that are fixed at 1 by default
    aged: bool


@dataclass(frozen=True)
class SelectivityBlock:
    owner: Owner
    first_year: int
    options: Options
    ages: range

    @property
    def place(self) -> str:
        return f"the selectivity of '{self.owner.name}' from {self.first_year}"

    @property
    def form(self) -> str:
        return self.options.get("form", "by-age")

    @property
    def places(self) -> tuple[int, ...]:
        return _PLACES.get(self.form) or tuple(range(len(self.ages)))

    @property
    def labels(self) -> range:
        return self.ages if self.form == "by-age" else range(1, len(self.places) + 1)

    @property
    def upper(self) -> float:
        by_age = 1.0 if {"start", "random", "fixed"} & set(self.options) else _NO_BOUND
        return self.options.get("upper", by_age if self.form == "by-age" else len(self.ages))

    def each(self, key: str, default: Any) -> Float[np.ndarray, " parameter"]:
        values = np.array(self.options.get(key, default), dtype=float)
        if values.shape not in ((), (len(self.places),)):
            raise InputError(f"{self.place}: {key} has {values.size} values. Give {len(self.places)}.")
        return values * np.ones(len(self.places))

    @cached_property
    def fixed(self) -> Bool[np.ndarray, " parameter"]:
        given = self.options.get("fixed", self.owner.anchors if self.form == "by-age" else ())
        if not set(given) <= set(self.labels):
            what = "ages" if self.form == "by-age" else "the curve's parameters"
            raise InputError(
                f"{self.place}: fixed is {list(given)}. Give {what} within {spans(self.labels)}."
            )
        return np.isin(self.labels, given)

    @cached_property
    def start(self) -> Float[np.ndarray, " parameter"]:
        count = len(self.ages)
        usual = np.array([count / 3, 0.5 + count / 20, 0.8 * count, count / 6])
        start = np.where(self.fixed, 1.0, 0.5) if self.form == "by-age" else usual[list(self.places)]
        return self.each("start", start)

    @property
    def penalty_weight(self) -> Float[np.ndarray, " parameter"]:
        return self.each("penalty_weight", 0.0)

    @property
    def is_penalised(self) -> bool:
        return bool(self.penalty_weight[self.free].any())

    @cached_property
    def free(self) -> Bool[np.ndarray, " parameter"]:
        """An age that nothing sees, and that has no penalty, stays at its start."""
        if self.form != "by-age":
            return ~self.fixed
        seen = np.isin(self.ages, self.owner.seen) & (np.array(self.ages) <= self.owner.pooled_from)
        return ~self.fixed & (seen | (self.penalty_weight > 0))

    @property
    def lower(self) -> Float[np.ndarray, " parameter"]:
        curve = np.array([_LEAST_A50, _LEAST_WIDTH] * 2)
        return np.full(len(self.places), _LEAST) if self.form == "by-age" else curve[list(self.places)]


@dataclass(frozen=True)
class SelectivityLayout:
    blocks: list[SelectivityBlock]
    members: Float[np.ndarray, "year owner block"]
    wham: bool

    @classmethod
    def of(
        cls, by_owner: Sequence[Sequence[SelectivityBlock]], years: range, wham: bool
    ) -> "SelectivityLayout":
        """Blocks with one name are one."""
        blocks: dict[Any, SelectivityBlock] = {}
        numbers = np.zeros((len(years), len(by_owner)), dtype=int)
        for column, own in enumerate(by_owner):
            for block in own:
                blocks.setdefault(key := block.options.get("name", block.place), block)
                numbers[block.first_year - years.start :, column] = list(blocks).index(key)
        return cls(list(blocks.values()), np.eye(len(blocks))[numbers], wham)

    def of_parameters(self, values: Any) -> Float[np.ndarray, " parameter"]:
        """From a function that gives a block's values."""
        return np.concatenate([(values(one) * np.ones(len(one.free)))[one.free] for one in self.blocks])

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        rows = [(one, place) for one in self.blocks for place in np.array(one.places)[one.free]]
        return self.block_labels([one for one, _ in rows]) | {
            "age": [one.ages[place] if one.form == "by-age" else None for one, place in rows],
            "part": [None if one.form == "by-age" else PARTS[place] for one, place in rows],
        }

    def block_labels(self, blocks: Sequence[SelectivityBlock]) -> dict[str, list[Any]]:
        """A fleet with one block has only its name."""
        owners = [one.owner.name for one in self.blocks]
        return {
            "fleet": [one.owner.name for one in blocks],
            "from": [one.first_year if owners.count(one.owner.name) > 1 else None for one in blocks],
        }

    @cached_property
    def random(self) -> dict[Field, int]:
        """With the number of each one's block."""
        chosen = [at for at, one in enumerate(self.blocks) if "random" in one.options]
        names = ["selectivity"] if len(chosen) == 1 else [f"selectivity_{n + 1}" for n in range(len(chosen))]
        pairs = zip(names, chosen, strict=True)
        return {Field.of(name, self.blocks[at].options["random"]): at for name, at in pairs}

    @cached_property
    def arrays(self) -> Selectivity:
        ages, forms = self.blocks[0].ages, np.array([one.form for one in self.blocks])
        shape, count = (len(self.blocks), max(len(ages), len(PARTS))), 0
        fixed, key = np.zeros(shape), np.zeros((*shape, sum(one.free.sum() for one in self.blocks)))
        for at, one in enumerate(self.blocks):
            places = np.array(one.places)
            fixed[at, places] = np.where(one.free, 0.0, one.start)
            key[at, places[one.free], count + np.arange(one.free.sum())] = 1
            count += one.free.sum()
            if one.form == "by-age":
                last = one.owner.pooled_from - ages.start
                fixed[at, last:], key[at, last:] = fixed[at, last], key[at, last]

        def moved(field: Field, at: int) -> Float[np.ndarray, "column block place"]:
            own = np.moveaxis(key[:, :, key[at].any(0)], 2, 0)
            return own if field.by_age else own.sum(0, keepdims=True)

        of_curve = self.of_parameters(lambda block: block.form != "by-age")
        start = self.of_parameters(lambda block: np.clip(block.start, 0.1, block.upper))
        arrays: Any = {
            "fixed": fixed,
            "key": key,
            "upper": np.array([one.upper for one in self.blocks])[:, None] * np.ones(shape),
            "by_age": forms == "by-age",
            "rises": np.isin(forms, ("logistic", "double-logistic")),
            "falls": np.isin(forms, ("double-logistic", "falling-logistic")),
            "rescaled": (forms != "double-logistic") | (not self.wham),
            "members": self.members,
            "ridge": np.array(
                [_RIDGE * of_curve, [part in PARTS[::2] for part in self.labels["part"]], start]
            ),
            "effects": tuple(moved(field, at) for field, at in self.random.items()),
        }
        return Selectivity(**arrays)
