"""What a summary may say of each part of an assessment, given its grade."""

from dataclasses import replace

from jaxassess.diagnostics.catalogue import ADVICE
from jaxassess.diagnostics.grade.reasons import Grade
from jaxassess.diagnostics.section import Section


def headline(grade: Grade, section: Section) -> Section:
    """An unusable assessment leads with no status of the stock and no catch."""
    if not grade.withholds_advice or section.name not in ADVICE or not section.tables:
        return section
    message = 'Not given here, as the assessment is unusable. To go on all the same, give --accept "reason".'
    return replace(section, verdict="attention", message=message)
