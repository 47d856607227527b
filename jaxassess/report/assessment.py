"""An assessment's report: status and verdicts, then the evidence, and last what reproduces it."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.figure import Figure

from jaxassess.advice.forecast.projections import gives_advice
from jaxassess.advice.stock import percent
from jaxassess.diagnostics.catalogue import ADVICE
from jaxassess.diagnostics.grade.headline import headline
from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.section import Section
from jaxassess.diagnostics.tables import TIME_LABELS, headline_names, headlines
from jaxassess.findings import sentence
from jaxassess.report.age_figures import at_age
from jaxassess.report.fit_figure import history_names
from jaxassess.report.page import Block, Card, Cards, Chapter, Listing, listing, page, picture, shown, table
from jaxassess.report.panels import LEVELS, title_of
from jaxassess.report.sections import readable, section_tables

_FIRST = ("projections", "reference_points", "fit")  # the advice comes before its evidence
_NOT_ADVICE = listing(["The assessment is unusable, so none of this is advice."], tone="attention")
_OF_THE_FIT = ("indices", "fishery", "lengths", "biology", "ages", "mean_age", "selectivity")
_AT_AGE = {"numbers": "Numbers at age", "fishing_mortality": "F at age"}
_VERDICTS = {
    "attention": ("Needs attention", "attention"),
    "pass": ("Passed", "passed"),
    "info": ("For information", "plain"),
    "not applicable": ("Not applicable", "plain"),
    "skipped": ("Skipped", "plain"),
}


def graded(grade: Grade) -> Listing:
    return listing(grade.lines, grade.heading, f"grade {grade.word}")


def verdicts(grade: Grade, sections: Sequence[Section]) -> list[Block]:
    listed = [headline(grade, section) for section in sections]
    lists = [
        Listing(heading, [(s.title, sentence(s.message)) for s in listed if s.verdict == verdict], tone)
        for verdict, (heading, tone) in _VERDICTS.items()
    ]
    return [one for one in lists if one.items]


def assessment_report(
    title: str,
    subtitle: str,
    grade: Grade,
    estimates: pd.DataFrame,
    parameters: Sequence[str],
    notes: Sequence[str],
    sections: Mapping[str, Section],
    figures: Mapping[str, Figure],
    record: Sequence[Block],
) -> str:
    """`notes` are the fit's own, and `record` is what reproduces the run."""

    def pictures(*names: str) -> list[Block]:
        return [picture(name, figures.get(name)) for name in names]

    usable = not grade.withholds_advice
    tiles = [Cards(_cards(estimates, sections)), _sources(sections)] if usable else []
    status = [graded(grade), *tiles, *pictures("history")]
    chapters = [Chapter("Stock status", status), Chapter("Checks", verdicts(grade, list(sections.values())))]
    for name in dict.fromkeys([*(_FIRST if usable else ["fit"]), *sections]):
        section = sections.get(name)
        if name == "fit":
            warned = listing(map(sentence, notes)) if notes else None
            blocks = [warned, *pictures(*_OF_THE_FIT), *_estimates(estimates, parameters)]
            chapters += [Chapter("The data", pictures("data", "consistency")), Chapter("The fit", blocks)]
        elif section is not None and section.tables:
            blocks = [sentence(section.message), *pictures(name), *section_tables(section), _counts(section)]
            chapters.append(Chapter(section.title, [_NOT_ADVICE] * (name in ADVICE and not usable) + blocks))
    return page(title, subtitle, [*chapters, Chapter("Settings and versions", record)])


def _cards(estimates: pd.DataFrame, sections: Mapping[str, Section]) -> list[Card]:
    tables = {name: section.tables for name, section in sections.items()}
    status = tables.get("reference_points", {}).get("status")
    cards = []
    for name in history_names(estimates, status)[:2]:
        last = estimates[estimates["name"] == name].iloc[-1]
        when = last["year"] if pd.notna(last.get("year")) else "at the end"
        when = f"{last['date']:.2f}" if when == "at the end" and pd.notna(last.get("date")) else when
        interval = f"95%: {shown(last['lower'])} to {shown(last['upper'])}" * pd.notna(last["lower"])
        cards.append(Card(f"{title_of(name)}, {when}", shown(last["estimate"]), interval))
    for _, row in () if status is None else status.dropna(subset="ratio").iterrows():
        over = row["reference"] == "ftarget"
        point = LEVELS[row["reference"]][0]
        detail = f"In {row['year']}. {point[0].upper()}{point[1:]} is {shown(row['value'])}."
        if pd.notna(row["risk"]):
            detail += f" Risk of being {'above' if over else 'below'} it: {percent(row['risk'])}."
        cards.append(Card(f"{'F' if over else 'Stock'} / {point}", f"{row['ratio']:.2f}", detail))
    if "options" in (forecast := tables.get("projections", {})) and gives_advice(forecast):
        first = forecast["options"].iloc[0]
        detail = f"Under {first['option']}."
        if pd.notna(change := first.get("catch_change_pct")):
            detail += f" That is {change:+.0f}% on the last catch."
        risks = forecast["risk"].head(3).itertuples()
        if known := [f"{percent(r.below_blim)} in {r.year}" for r in risks if pd.notna(r.below_blim)]:
            detail += f" Risk of being below Blim: {', '.join(known)}."
        cards.append(Card(f"Catch, {first['year']}", shown(first["catch"]), detail))
    return cards


def _sources(sections: Mapping[str, Section]) -> Block:
    """A computed point must not pass for an agreed one."""
    if "reference_points" not in sections or "points" not in sections["reference_points"].tables:
        return None
    basis = sections["reference_points"]["points"].set_index("name")["basis"]
    sources = [f"{label}: {basis[name]}" for name, (label, _) in LEVELS.items() if name in basis]
    return f"{'; '.join(sources)}."


def _counts(section: Section) -> Block:
    counts = [f"{n:,} {status.replace('_', ' ')}" for status, n in section.status_counts.items() if n]
    return f"Fits: {', '.join(counts)}." if counts else None


def _estimates(estimates: pd.DataFrame, parameters: Sequence[str]) -> list[Block]:
    blocks: list[Block] = [readable(headlines(estimates, parameters), "Estimates, with 95% intervals")]
    time = [label for label in TIME_LABELS if label in estimates]
    series = [
        estimates[estimates["name"] == name]
        .set_index(time)[["estimate", "lower", "upper"]]
        .set_axis([name, f"{name} lower", f"{name} upper"], axis=1)
        for name in headline_names(set(estimates["name"]))
        if time and estimates.loc[estimates["name"] == name, time].notna().any(axis=None)
    ]
    if series:
        blocks.append(readable(pd.concat(series, axis=1).sort_index().reset_index(), "The stock's history"))
    for name, caption in _AT_AGE.items():
        if len(grid := at_age(estimates, name)):
            blocks.append(table(grid.reset_index(), caption, folded=True))
    return blocks
