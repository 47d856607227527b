"""An input file of ASAP 3. Its sections have a fixed order; its comments carry no meaning.

What each section becomes for the other models:

- M, maturity, spawning time, weights and their pointers: the biology. Ages count from 1, and the last is a
  plus group.
- catch and discards of every fleet: one catch, by the rules below.
- an index with proportions in use: a survey of numbers at age: the total, shared out by those proportions.
- an index without: one series, in numbers or biomass, over which all its ages count alike.
- an index's month: its timing. Month 0 is 1 January, with a warning, and −1 is the year's mean.
- Use Index; Age Range for Average F: the settings `fleets` and `fbar_ages`. An index whose lambda is 0 is not
  fitted.

ASAP takes only proportions from a row's ages, and the scale from its total weight. A cohort model wants the
numbers caught, so these are kept as written where numbers times weights are within 20% of the total. Each
other case gives a warning:

- in a fleet that is usually over 20% off: proportions, sample counts or other units: raised to the total
  weight.
- a single year that is over 20% off: kept as written; raised if it is over three times too large or too
  small.
- a total of 0: no catch, as in ASAP.
- a total but no ages; ages but a missing total: missing; kept as written.
- fish outside the fleet's first and last age: kept, though ASAP ignores them.

These models take discards as dead, and use none of ASAP's settings. A warning names each that would have
mattered.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxassess.data.age import AgeData, years_before_totals
from jaxassess.data.mistakes import hidden_by_adding
from jaxassess.data.origin import Origin
from jaxassess.data.series import CatchSeries, share_of
from jaxassess.errors import spans
from jaxassess.formats.asap.indices import read_indices, with_emphasis
from jaxassess.formats.asap.sections import Grid, Sections, simplified
from jaxassess.formats.asap.settings import RunSettings, block, discards_name
from jaxassess.formats.lines import Lines
from jaxassess.formats.text import head
from jaxassess.parsing.remarks import assume, caution
from jaxassess.parsing.table import MOST_FLEETS, Table

# On the log scale, how far numbers times weights may lie from the total weight: as a rule, and in one year.
_NEAR, _FAR = np.log(1.25), np.log(3)


def is_asap(path: Path) -> bool:
    """By its banner or, without one, by six lone counts before the first row of M."""
    if any(re.match(r"\W*ASAP VERSION", text, re.I) for text in head(path)[:10]):
        return True
    sizes = Lines.first_of(path).past_titles().sizes(7)
    return sizes[:6] == [1] * 6 and sizes[6] > 1


def read_asap(path: Path) -> tuple[AgeData, dict[str, Any]]:
    file = Sections(path)
    fleets = file.code("the number of fleets", 1, MOST_FLEETS)
    blocks = file.code("the number of selectivity blocks", 1, MOST_FLEETS)
    indices = file.code("the number of indices", 0, MOST_FLEETS)
    tables: dict[str, Any] = {"natural_mortality": file.grid("natural mortality")}
    is_fecundity = file.code("the fecundity option", 0, 1)
    (share,), line = file.lines.run(1, "the fraction of the year before spawning")
    before = Table(np.array([[share]]), None, None, str(path), [line.number])
    tables |= {"f_before_spawning": before, "m_before_spawning": before, "maturity": file.grid("maturity")}
    count = file.code("the number of weight matrices", 1, MOST_FLEETS)
    weights = [file.grid(f"weight matrix {number + 1}") for number in range(count)]
    pointed = [weights[at - 1] for at in file.codes(2 * fleets + 4, "the weight pointers", 1, count)]
    tables |= {"spawning_weight": pointed[-2], "stock_weight": pointed[-1]}
    if is_fecundity:
        caution(f"{path}: its maturity is fecundity, so SSB is in those units and uses no weights.")
        tables |= {"spawning_weight": tables["maturity"], "maturity": 1.0}

    run, names = RunSettings(file), _fleet_names(file, fleets, indices)
    assigned = file.codes(fleets * len(file.years), "the selectivity blocks by year", 1, blocks)
    forms = file.codes(blocks, "the selectivity options", 1, 3)
    each = [block(file.selectivity(f"block {number + 1}"), form) for number, form in enumerate(forms)]
    run.add_blocks(names, np.reshape(assigned, (fleets, -1)), each)
    first, last = (
        file.codes(fleets, f"each fleet's {what} age", 1, len(file.ages)) for what in ("first", "last")
    )
    fbar_ages = file.codes(2, "the ages of the mean F", 1, len(file.ages))
    weighting = file.numbers(1, "the option for the mean F")[0]
    if by := {2.0: "numbers", 3.0: "biomass"}.get(weighting):
        simplified(
            f"{path}: ASAP weights its mean F by {by} (option {weighting:g}). Here fbar is a plain mean."
        )
    run.values |= {"fbar_ages": fbar_ages, "fbar_weighting": by or "none"}
    run.values["likelihood_constants"] = file.numbers(1, "the option for likelihood constants")[0] == 1
    dying = file.numbers(fleets, "the release mortality")
    parts, weighed = [], []
    for at, what in enumerate(("catch", "discards")):
        for i, name in enumerate(map(discards_name, names) if at else names):
            table, weight = file.grid(f"the {what} of fleet {i + 1}", 1), pointed[2 * i + at]
            numbers = _numbers(table, weight, range(first[i], last[i] + 1))
            total = table.without_codes().values[:, -1:]
            parts.append(CatchSeries(file.years, numbers, weight.values, total, name=name))
            weighed.append((Table(numbers, file.years, file.ages, table.source), weight))
            own = {"release_mortality": dying[i]} if at else {}
            run.values["observations"][name] = {"ages": [first[i], last[i]]} | own
    for i, name in enumerate(names):
        released = file.grid(f"the release proportions of fleet {i + 1}").values
        parts[fleets + i] = replace(parts[fleets + i], discards_of=name, released=released)
    tables |= _catch(weighed, pointed[2 * fleets :], file)
    surveys, used = read_indices(run, indices, weights, tables["stock_weight"], names)
    run.values["fleets"] = used
    run.read_the_rest(names, all_indices := [survey.name for survey in surveys])
    for idle in [one for one in parts[fleets:] if _is_idle(one, run)]:
        parts = [one for one in parts if one is not idle]
        del run.values["observations"][idle.name]

    assume(f"{path}: ASAP numbers its ages from 1, and the last is a plus group.")
    assume(f"{path}: its selectivity, CVs, sample sizes and phases serve only the model catch-at-age.")
    origin = Origin("asap3", {"surveys": str(path)}, plus=True, settings=run.as_text())
    used = with_emphasis(run, all_indices, used)
    settings = {"fbar_ages": fbar_ages} | ({"fleets": used} if used else {})
    data = AgeData(surveys=surveys, catch_series=parts, origin=origin, **tables)
    if years := years_before_totals(data):
        simplified(f"{path}: the catch has a total but no ages after {years[1]}, so the fit ends there.")
        settings["years"] = years
    return data, settings


def _fleet_names(file: Sections, fleets: int, indices: int) -> list[str]:
    """The file's own, if they all differ from each other and from the indices'."""
    names = file.names()[-fleets - indices :]
    own = names[:fleets] if len(names) == fleets + indices else [""]
    if all(name and names.count(name) == 1 and discards_name(name) not in names for name in own):
        return own
    return [f"catch fleet {number + 1}" for number in range(fleets)]


def _is_idle(discards: CatchSeries, run: RunSettings) -> bool:
    """Discards that are all 0 still add a constant to ASAP's objective, unless their lambda is 0."""
    weight = run.values["observations"][discards.name].get("weight")
    return not weight and not any((np.asarray(t) > 0).any() for t in (discards.released, discards.total))


def _numbers(table: Table, weight: Table, ages: range) -> Grid:
    """ASAP takes only proportions from the ages, and the scale from the last column, the total weight.

    Numbers that agree with that weight are kept as written, since a cohort model wants the numbers caught.
    """
    cells = table.without_codes()
    cells.refuse(cells.values < 0, "is a negative catch. Correct it.")
    numbers, total = cells.values[:, :-1], cells.values[:, -1]
    counts, raising = np.nansum(numbers, 1), share_of(total, (numbers * weight.values).sum(1), np.nan)

    def remark(rows: np.ndarray, text: str, tell: Callable[[str], None] = simplified) -> None:
        if rows.any():
            tell(f"{table.source}: {text.format(spans(np.array(table.years)[rows]))}")

    unaged, known = ~(counts > 0) & (total > 0), (counts > 0) & (raising > 0)
    remark(unaged, "{} has a total weight but no ages, so it is missing.")
    no_weight = "{} has ages but a total weight of 0, so as in ASAP it has no catch."
    remark((counts > 0) & (total == 0), no_weight, caution)
    remark(
        (counts > 0) & np.isnan(total), "{} has no total weight, so its ages are read as written.", caution
    )
    remark(
        (np.delete(numbers, np.array(ages, dtype=int) - 1, axis=1) > 0).any(1) & (total != 0),
        f"{{}} has fish outside the fleet's ages, {spans(ages)}. ASAP ignores them; here they are caught.",
    )
    off = np.abs(np.log(np.where(known, raising, 1.0)))
    shares = any(np.allclose(counts[known], whole, rtol=0.02) for whole in (1, 100))
    raised = known if known.any() and (shares or np.median(off[known]) > _NEAR) else off > _FAR
    remark(
        raised,
        f"the ages of {{}} are {'proportions' if shares else 'sample counts or in other units'}, so as in "
        "ASAP they are raised to the total weight.",
        caution,
    )
    remark(
        ~raised & (off > _NEAR),
        "numbers times weights are over 20% from the total weight in {}. They are read as written; check "
        "that they are the whole catch.",
    )
    numbers = numbers * np.where(raised, raising, 1.0)[:, None]
    return np.where(total[:, None] == 0, 0.0, np.where(unaged[:, None], np.nan, numbers))


def _catch(parts: list[tuple[Table, Table]], usual: list[Table], file: Sections) -> dict[str, Any]:
    """From the numbers and weights of each fleet's landings, and then of each one's discards.

    Each mean weight is by numbers, or the file's `usual` one where there are none.
    """
    for note in hidden_by_adding(parts):
        (simplified if "the sum of all parts" in note else caution)(note)
    fleets, path = len(parts) // 2, file.lines.path
    halves = parts[:fleets], parts[fleets:]
    numbers = [np.sum([n.values for n, _ in half], axis=0) for half in halves]
    masses = [np.sum([n.values * weight.values for n, weight in half], axis=0) for half in halves]
    catch = numbers[0] + numbers[1]
    found = {"catch": catch, "catch_weight": share_of(masses[0] + masses[1], catch, usual[0].values)}
    if (numbers[1] > 0).any():
        found["landed_fraction"] = share_of(numbers[0], catch, 1.0)
        for at, name in enumerate(("landings_weight", "discards_weight")):
            found[name] = share_of(masses[at], numbers[at], usual[at].values)
    if fleets > 1 or len(found) > 2:
        assume(f"{path}: the catch is the sum of the landings and discards of {fleets} fleet(s).")
    return {name: Table(values, file.years, file.ages, str(path)) for name, values in found.items()}
