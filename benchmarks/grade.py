"""How often the grade is right: `python benchmarks/grade.py [--model spa] [--stocks 200] [--tuning]`.

A model is fitted to simulated stocks with no fault, to each of those with a slip in its data, and to stocks
with a fault. It prints the rows of the table in docs/guides/grade.md, with their Monte Carlo errors.
"""

import argparse
import sys
import time
import warnings

import grade_stocks
import jax
import numpy as np
from grade_stocks import FAULTS

import jaxassess as ja
from jaxassess.api.fit import fit_quietly
from jaxassess.models.registry import model_class

GRADES = ("sound", "doubtful", "unusable")
# Those that can leave a converged fit five times wrong.
GRAVE = ("rising selectivity", "domed selectivity", "light fishing", "short, noisy survey", "wrong M")


def share(happened):
    """With the error of Agresti and Coull, which is not 0 where nothing happened."""
    n, middle = len(happened), (sum(happened) + 1) / (len(happened) + 2)
    return f"{np.mean(happened):.0%} ± {100 * np.sqrt(middle * (1 - middle) / (n + 2)):.1f}" if n else ""


def last_ssb(fit, year):
    ssb = fit.estimates().query("name == 'ssb' and year == @year")["estimate"]
    return ssb.item() if fit.converged else np.nan


def is_named(fit, table, year):
    return any(
        table in str(one.facts.get("table", "")) and year in one.facts.get("year", ())
        for one in fit.grade_findings
        if one.severity != "note"
    )


def far_off(model, stocks, last_year):
    """The converged fits whose last SSB is off more than fivefold. A batch finds SPA's sooner."""
    if model(stocks[0][0]).name == "spa":
        data, truth = zip(*stocks, strict=True)
        fits = ja.fit_batch(ja.SPA(), jax.tree.map(lambda *a: np.stack(a), *data), quantities=["ssb"])
        errors = np.abs(np.log(np.asarray(fits.derived["ssb"])[:, -1] / np.array(truth)))
        stocks = [one for one, error in zip(stocks, errors, strict=True) if error > np.log(5)]
    for data, truth in stocks:
        fit = fit_quietly(model(data), data)
        if abs(np.log(last_ssb(fit, last_year) / truth)) > np.log(5):
            yield fit, last_ssb(fit, last_year) / truth


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default="spa", help="spa, statespace, catch-at-age or integrated")
    parser.add_argument("--stocks", type=int, default=200, help="with no fault")
    parser.add_argument("--slips", type=int, default=2, help="in each of those")
    parser.add_argument("--faulty", type=int, default=200, help="stocks with each grave fault")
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

    good, moved, named, seconds = [], [], [], []
    for number in range(given.stocks):
        data, _ = stock((given.seed, 0, number))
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
    faulty = [stock((given.seed, 1 + FAULTS.index(f), i), f) for f in GRAVE for i in range(given.faulty)]
    wrong = []
    for fit, ratio in far_off(model, faulty, source.last_year(faulty[0][0])) if faulty else ():
        wrong.append(fit.grade)
        if fit.grade != "unusable":
            missed(f"last SSB {ratio:.2g} times the truth", fit)

    print("| model | fits | number | sound | doubtful | unusable | place named |\n" + "|---" * 7 + "|")
    rows = {"no fault": good, "SSB off over fivefold": wrong, "a slip moves SSB over 30%": moved}
    for name, grades in rows.items():
        shares = [share([one == grade for one in grades]) for grade in GRADES]
        cells = [given.model, name, len(grades), *shares, share(named) if grades is moved else ""]
        print("|", " | ".join(map(str, cells)), "|")
    fitting, grading = np.sum(seconds[1:], axis=0) if len(seconds) > 1 else (np.nan, np.nan)
    print(
        f"\nNo fault: grading adds {grading / fitting:.0%} to {fitting / len(seconds[1:]):.2f} CPU s a fit."
    )


if __name__ == "__main__":
    main()
