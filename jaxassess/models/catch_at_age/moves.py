"""The changes to the blocks of selectivity that a search tries.

A penalty adds a constant for each parameter, so every move keeps each penalised block, and adds none.
"""

import dataclasses
from collections.abc import Collection, Hashable, Iterator
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxassess.data.age import AgeData
from jaxassess.engine.labels import Quantity
from jaxassess.models.catch_at_age.preparation.design import Design, design_of
from jaxassess.models.catch_at_age.preparation.selectivity import Owner, SelectivityBlock
from jaxassess.models.catch_at_age.settings import Settings
from jaxassess.models.configuration import Move, Searchable, is_frozen

Spans = dict[int, SelectivityBlock]  # of one fleet or survey, by first year
_SHORTEST = 5  # years of a new block
_SHIFTS = (-3, -2, -1, 1, 2, 3)


def _spans(design: Design) -> dict[Owner, Spans]:
    """A survey that takes a fleet's selectivity has none."""
    layout, found = design.selectivity, {}
    linked = {one.name for one in design.surveys if one.options.get("selectivity_of")}
    for owner, numbers in zip(design.owners, layout.members.argmax(2).T, strict=True):
        if owner.aged and owner.name not in linked:
            firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
            found[owner] = {design.years[row]: layout.blocks[numbers[row]] for row in firsts}
    return found


def _options(block: SelectivityBlock) -> dict[str, Any]:
    """Written out, so that nothing comes from the file's block of other years."""
    own = {"form": block.form, "start": block.start.tolist(), "upper": float(block.upper)}
    return {**block.options, **own, "fixed": np.array(block.labels)[block.fixed].tolist()}


def _copy(block: SelectivityBlock) -> SelectivityBlock:
    """With parameters of its own, and no penalty."""
    options = {key: value for key, value in _options(block).items() if key != "name"}
    return dataclasses.replace(block, options=options | {"penalty_weight": [0.0] * len(block.places)})


def _are_alike(first: SelectivityBlock, second: SelectivityBlock) -> bool:
    """Whether one's parameters mean what the other's do."""
    own = [(one.form, one.upper, np.where(one.free, -1, one.start).tolist()) for one in (first, second)]
    return own[0] == own[1]


def _with(model: Settings, design: Design, owner: Owner, spans: Spans) -> dict[str, Any]:
    blocks: list[dict[str, Any]] = [_options(spans[year]) | {"from": year} for year in sorted(spans)]
    files = design.config.get("selectivity", {}).get(owner.name, ())
    if not any("penalty_weight" in one for one in files):
        blocks = [{k: v for k, v in one.items() if k != "penalty_weight" or any(v)} for one in blocks]
    own = {"selectivity": blocks, "selectivity_blocks": sorted(spans)[1:]}
    return {
        name: (given if isinstance(given := getattr(model, name), dict) else {}) | {owner.name: value}
        for name, value in own.items()
    }


def _count(spans: Spans) -> int:
    blocks = {one.options.get("name", year): one for year, one in spans.items()}
    return int(sum(one.free.sum() for one in blocks.values()))


def _of_breaks(owner: Owner, spans: Spans, stop: int) -> Iterator[tuple[str, Spans, bool]]:
    """Each with whether derivatives can test it. A survey's method is a fact, so it gets no new break."""
    firsts, whose = sorted(spans), f"the selectivity of '{owner.name}'"
    for before, first, end in zip([None, *firsts], firsts, [*firsts[1:], stop], strict=False):
        block, others = spans[first], {year: one for year, one in spans.items() if year != first}
        if owner.is_fleet and block.free.any():
            for year in range(first + _SHORTEST, end - _SHORTEST + 1):
                yield f"split {whose} in {year}", spans | {year: _copy(block)}, True
        if before is None:
            continue
        alike = _are_alike(spans[before], block)
        if not block.is_penalised:
            yield f"join {whose} from {first} to the block before", others, alike
        if not spans[before].is_penalised and (block.is_penalised or not alike):
            yield f"join {whose} before {first} to the block after", others | {before: block}, alike
        for year in (first + shift for shift in _SHIFTS if owner.is_fleet and (alike or abs(shift) == 1)):
            if (year - before if year < first else end - year) >= _SHORTEST:
                yield f"move the break in {whose} from {first} to {year}", others | {year: block}, alike


def _of_forms(owner: Owner, spans: Spans) -> Iterator[tuple[str, Spans, bool]]:
    for first, block in spans.items():
        if block.free.any() and not block.is_penalised and "name" not in block.options:
            for form in (form for form in ("logistic", "by-age") if form != block.form):
                text = f"make the selectivity of '{owner.name}' from {first} {form.replace('-', ' ')}"
                yield (
                    text,
                    spans | {first: _copy(SelectivityBlock(owner, first, {"form": form}, block.ages))},
                    False,
                )


def _movable(design: Design) -> dict[Owner, Spans]:
    """A block with random effects already changes over the years."""
    found = _spans(design).items()
    return {owner: own for owner, own in found if not any("random" in one.options for one in own.values())}


class BlockMoves(Settings, Searchable):
    def entries(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(("selectivity", "selectivity_blocks"), ("selectivity", "selectivity"))

    def with_explicit_keys(self, data: AgeData) -> Self:
        model = self.completed_from(data)
        design = design_of(model, data)
        for owner, spans in _spans(design).items():
            model = model.replace(**_with(model, design, owner, spans))
        return model.replace(reweighting="none")

    def search_notes(self, data: AgeData) -> list[str]:
        design = design_of(self, data)
        notes = [
            "What a block gains is in proportion to the sample sizes. If they are too large, so is the "
            'number of blocks: set reweighting="francis", and search again.'
        ] * (design.form.families[0] == "multinomial" and not self.francis_weights)
        if any(block.is_penalised for block in design.selectivity.blocks):
            notes.append("Each block with a penalty was kept, and no new block has one.")
        return notes

    def moves(self, data: AgeData, estimates: pd.DataFrame, fitted: pd.DataFrame) -> list[Move]:
        design, found = design_of(self, data), []
        stop = int(fitted["year"][fitted["fleet"].isin([one.name for one in design.fleets])].max()) + 1
        for owner, spans in _movable(design).items():
            breaks, forms = _of_breaks(owner, spans, stop), _of_forms(owner, spans)
            for entry, own in (("selectivity_blocks", breaks), ("selectivity", forms)):
                for text, new, tested in own:
                    settings, added = _with(self, design, owner, new), _count(new) - _count(spans)
                    gain = None if tested else np.inf
                    found.append(Move(f"{entry}.{owner.name}", text, settings, added, gain))
        return found

    def places(self, data: AgeData) -> dict[Hashable, str]:
        design, found = design_of(self, data), dict[Hashable, str]()
        layout = design.selectivity
        names = iter(Quantity((layout.labels,)).element_names("selectivity"))
        elements = [{(b.form, int(at)): next(names) for at in np.flatnonzero(b.free)} for b in layout.blocks]
        for (row, owner), number in np.ndenumerate(layout.members.argmax(2)):
            found |= {(owner, row, *place): name for place, name in elements[number].items()}
        return found

    def saturated(self, data: AgeData, frozen: Collection[str]) -> Self:
        """Each fleet has a block for each year. That in the middle of a block keeps any penalty."""
        design, model = design_of(self, data), self
        for owner, spans in _movable(design).items():
            if owner.is_fleet and not is_frozen(f"selectivity_blocks.{owner.name}", frozen):
                yearly: Spans = {}
                for first, end in zip(spans, [*list(spans)[1:], design.years.stop], strict=True):
                    yearly |= dict.fromkeys(range(first, end), _copy(spans[first]))
                    yearly[(first + end) // 2] = spans[first]
                model = model.replace(**_with(model, design, owner, yearly))
        return model
