"""Results as they show in a notebook, whose own style they take."""

from collections.abc import Iterable, Sequence

import pandas as pd

from jaxassess.diagnostics.section import Section
from jaxassess.report.assessment import sentence, verdicts
from jaxassess.report.page import Block, Listing, table, template


def _html(blocks: Sequence[Block]) -> str:
    return template("fragment.html").render(blocks=blocks)


def fit_html(title: str, rows: pd.DataFrame, warnings: Sequence[str]) -> str:
    told: list[Block] = [Listing("Warnings", [("", sentence(warning)) for warning in warnings])]
    return _html([title, table(rows, most=40), *told * bool(warnings)])


def sections_html(sections: Iterable[Section]) -> str:
    return _html(verdicts(list(sections)))
