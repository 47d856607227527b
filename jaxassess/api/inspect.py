"""What was read from a user's files, in totals that can be checked against them."""

from typing import Any

import numpy as np

from jaxassess.data.age import AgeData


def inspect(data: AgeData) -> dict[str, Any]:
    surveys = []
    for survey in data.surveys:
        index, ages = np.asarray(survey.index), survey.ages or data.ages
        surveys.append(
            {
                "name": survey.name,
                "years": [survey.years[0], survey.years[-1]],
                "ages": [ages[0], ages[-1]],
                "timing": survey.timing,
                "units": survey.units,
                "n": int((index > 0).sum()),
                "total": float(index[index > 0].sum()),
                "zeros": int((index == 0).sum()),
                "missing": int(np.isnan(index).sum()),
            }
        )
    catch = np.asarray(data.catch)
    return {
        "format": data.origin.format,
        "years": [data.years[0], data.years[-1]],
        "ages": [data.ages[0], data.ages[-1]],
        "catch_total": float(np.nansum(catch)),
        "catch_missing": int(np.isnan(catch).sum()),
        "surveys": surveys,
        "warnings": list(data.origin.notes),
    }
