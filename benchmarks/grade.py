"""How often the grade is right: `python benchmarks/grade.py [--size 1] [--seed 0]`.

SPA is fitted with its defaults to the stocks of grade_stocks.py. It prints the tables of validation.md.
"""

import argparse
import multiprocessing
import warnings
from collections import Counter

import jax
import numpy as np
from grade_stocks import FAULTS, stock

import jaxassess as ja

GRADES = ("sound", "doubtful", "unusable")
# The cross-test and influence never change the grade.
OPTIONS = {"replicates": 100, "jitters": 20, "points": 11, "skip": ["cross_test", "influence"]}


def graded(case):
    seed, fault, assessed = case
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    fit = ja.fit(ja.SPA(), stock(seed, fault)[0])
    return (ja.run_assessment(fit, **OPTIONS) if assessed else fit).grade


def errors(stocks):
    """The last SSB over the truth, and NaN where the fit did not converge."""
    data, truth = zip(*(stock(*one) for one in stocks), strict=True)
    fits = ja.fit_batch(ja.SPA(), jax.tree.map(lambda *leaves: np.stack(leaves), *data), quantities=["ssb"])
    return np.where(fits.converged, fits.derived["ssb"][:, -1] / np.array(truth), np.nan)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=float, default=1.0, help="a multiplier of every count")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--skip", action="append", default=[], metavar="ROW", help="a row to leave out")
    given = parser.parse_args()

    def some(count):
        return max(1, round(count * given.size))

    def stocks(fault, count):
        return [((given.seed, (None, *FAULTS).index(fault), i), fault) for i in range(some(count))]

    good, faulty = stocks(None, 500), [one for fault in FAULTS for one in stocks(fault, 400)]
    ratio = dict(zip(faulty, errors(faulty), strict=True))
    high, low = [one for one in faulty if ratio[one] > 5], [one for one in faulty if ratio[one] < 1 / 5]
    rows = {
        "fits, no fault": (good, False),
        "fits, last SSB off more than fivefold": (high + low, False),
        "- of these, too large": (high, False),
        "- too small": (low, False),
        "assessments, no fault": (good[: some(100)], True),
        "assessments, last SSB off more than fivefold": ((high + low)[::3], True),
        **{f"fits, {fault}": (stocks(fault, 30), False) for fault in FAULTS},
    }
    rows = {name: row for name, row in rows.items() if name not in given.skip}
    cases = list(dict.fromkeys((*one, assessed) for group, assessed in rows.values() for one in group))
    with multiprocessing.get_context("spawn").Pool(given.workers) as pool:
        grades = dict(zip(cases, pool.map(graded, cases, chunksize=4), strict=True))

    print("| graded | number | sound | doubtful | unusable | last SSB / truth, middle 80% |")
    print("|---|---|---|---|---|---|")
    for name, (group, assessed) in ((name, row) for name, row in rows.items() if row[0]):
        counts = Counter(grades[*one, assessed] for one in group)
        shares = " | ".join(f"{counts[grade] / len(group):.0%}" for grade in GRADES)
        known = [ratio[one] for one in group if one in ratio and np.isfinite(ratio[one])]
        spread = "{:.2g} to {:.3g}".format(*np.quantile(known, [0.1, 0.9])) if known else ""
        print(f"| {name} | {len(group)} | {shares} | {spread} |")
    missed = Counter(one[1] for one in high + low if grades[*one, False] == "sound")
    print(f"\nSound, but off more than fivefold, among {len(faulty):,} stocks with a fault: {dict(missed)}")


if __name__ == "__main__":
    main()
