"""A study's report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jaxassess.report.page import Block, Card, Cards, Listing, Part, facts, page, picture, table, versions


def study_report(
    title: str,
    findings: list[str],
    figures: Mapping[str, Figure],
    summary: pd.DataFrame,
    record: Mapping[str, Any],
) -> str:
    counts = record.get("status_counts", {})
    cards = [Card("Fits", f"{sum(counts.values()):,}")] if counts else []
    cards += [
        Card(status.replace("_", " ").capitalize(), f"{n:,}", f"{n / sum(counts.values()):.1%} of the fits")
        for status, n in counts.items()
        if n
    ]
    opening: list[Block] = [Cards(cards)] if cards else []
    opening += [Listing("", [("", finding) for finding in findings])] if findings else []
    pictures = [picture(name, figure) for name, figure in figures.items()]
    note = "summary.csv holds every row. mcse is the Monte Carlo standard error."
    beside = summary.dropna(subset="published") if "published" in summary else summary[:0]
    tables = [table(beside, "Beside the published values", note, folded=len(beside) > 40)] * bool(len(beside))
    tables += [table(summary, "Every measure", note, folded=len(summary) > 40)]
    return page(
        title,
        "Simulation study",
        [
            Part("Findings", opening),
            Part("Figures", pictures),
            Part("Tables", tables),
            Part("Settings and versions", [facts(record, "Settings"), versions()]),
        ],
    )
