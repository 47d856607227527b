"""How often the grade is right: `python benchmarks/grade.py [--model spa] [--stocks 200] [--tuning]`.

A model is fitted to simulated stocks with no fault, to each of those with a slip in its data, and to stocks
with faults. It prints the rows of the table in docs/guides/grade.md, with their Monte Carlo errors.
"""

import argparse
import sys
import time
import warnings

import grade_stocks
import numpy as np

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.models.registry import model_class

GRADES = ("sound", "doubtful", "unusable")
# A lone fault leaves only about 3% of fits five times wrong, so they come in pairs.
GRAVE = (
    ("light fishing", "wrong M"),
    ("rising selectivity", "wrong M"),
    ("light fishing", "short, noisy survey"),
    ("domed selectivity", "short, noisy survey"),
    ("light fishing", "rising selectivity"),
)


def share(happened):
    """With the error of Agresti and Coull, which is not 0 where nothing happened."""
    n, middle = len(happened), (sum(happened) + 1) / (len(happened) + 2)
    return f"{np.mean(happened):.0%} ± {100 * np.sqrt(middle * (1 - middle) / (n + 2)):.1f}" if n else ""


def last_ssb(fit, year):
    ssb = fit.estimates().query("name == 'ssb' and year == @year")["estimate"]
    return ssb.item() if fit.converged else np.nan


def is_far_off(ratio):
    return abs(np.log(ratio)) > np.log(5)


def is_named(fit, table, year):
    return any(
        table in str(one.facts.get("table", "")) and year in one.facts.get("year", ())
        for one in fit.grade_findings
        if one.severity != "note"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="spa", help="spa, statespace, catch-at-age or integrated")
    parser.add_argument("--stocks", type=int, default=200, help="with no fault")
    parser.add_argument("--slips", type=int, default=2, help="in each of those")
    parser.add_argument("--faulty", type=int, default=500, help="stocks with grave faults")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tuning", action="store_true", help="use the simulator that set the limits")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ja.AssessmentWarning)
    if given.model == "integrated":
        import grade_lengths as source

        model = source.model
    else:
        source, model = grade_stocks, lambda data: model_class(given.model)()
    stock = source.tuning if given.tuning else source.judging

    def missed(what, fit):
        print(what, fit.grade, *fit._grade.lines, sep="\n  ", file=sys.stderr)

    good, moved, named, seconds, by_slip, by_fault, failed = [], [], [], [], [], [], 0
    for number in range(given.stocks):
        data, truth = stock((given.seed, 0, number))
        year, began = source.last_year(data), time.process_time()
        fit = fit_quietly(model(data), data)
        fitted = time.process_time()
        good.append(fit.grade)
        seconds.append((fitted - began, time.process_time() - fitted))
        if fit.grade != "sound":
            missed(f"no fault, stock {number}", fit)
        for slip in range(given.slips * fit.converged):
            changed, *place, words = source.slipped(data, (given.seed, number, slip))
            other = fit_quietly(model(changed), changed)
            if abs(change := last_ssb(other, year) / last_ssb(fit, year) - 1) > 0.3:
                moved.append(other.grade)
                named.append(is_named(other, *place))
                if not named[-1]:
                    missed(f"slip {slip} of stock {number} in {place}, {words}: {change:+.0%}", other)
            if is_far_off(last_ssb(other, year) / truth):
                by_slip.append(other.grade)
    for number in range(given.faulty):
        data, truth = stock((given.seed, 1, number), faults := GRAVE[number % len(GRAVE)])
        fit = fit_quietly(model(data), data)
        failed += not fit.converged
        if is_far_off(ratio := last_ssb(fit, source.last_year(data)) / truth):
            by_fault.append(fit.grade)
            if fit.grade != "unusable":
                missed(f"last SSB {ratio:.2g} times the truth, with {faults}", fit)

    print("| model | fits | number | sound | doubtful | unusable | place named |\n" + "|---" * 7 + "|")
    rows = {
        "no fault": good,
        "SSB off over fivefold, by a fault": by_fault,
        "SSB off over fivefold, by a slip": by_slip,
        "a slip moves SSB over 30%": moved,
    }
    for name, grades in rows.items():
        shares = [share([one == grade for one in grades]) for grade in GRADES]
        cells = [given.model, name, len(grades), *shares, share(named) if grades is moved else ""]
        print("|", " | ".join(map(str, cells)), "|")
    print(
        f"\n{failed} of {given.faulty} stocks with faults did not converge. They are unusable, and in no row."
    )
    if len(seconds) > 1:
        fitting, grading = np.mean(seconds[1:], axis=0)
        print(f"With no fault, grading adds {grading / fitting:.0%} to {fitting:.2f} CPU s a fit.")
        print("The first fit took {:.1f} CPU s, and its grade {:.1f}.".format(*seconds[0]))


if __name__ == "__main__":
    main()
