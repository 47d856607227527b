"""Results as they show in a notebook, whose own style they take."""

from collections.abc import Iterable, Sequence

import pandas as pd

from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.section import Section
from jaxassess.findings import sentence
from jaxassess.report.assessment import graded, verdicts
from jaxassess.report.page import Block, listing, table, template


def _html(blocks: Sequence[Block]) -> str:
    return template("fragment.html").render(blocks=blocks)


def fit_html(grade: Grade, title: str, rows: pd.DataFrame, warnings: Sequence[str]) -> str:
    warned = [listing(map(sentence, warnings), "Warnings")]
    return _html([graded(grade), title, table(rows, most=40), *warned * bool(warnings)])


def sections_html(grade: Grade, sections: Iterable[Section]) -> str:
    return _html([graded(grade), *verdicts(grade, list(sections))])
