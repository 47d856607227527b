"""A small stock, simulated cell by cell with none of the package's code."""

import numpy as np

import jaxassess as ja

YEARS, AGES = range(2000, 2012), range(1, 8)
WEIGHT = np.linspace(0.2, 4, len(AGES))
MATURITY = np.array([0, 0.3, 0.8, 1, 1, 1, 1])
SELECTION = np.array([0.2, 0.6, 1, 1, 1, 1, 1])
# The published Lowestoft sets.
SETS = [
    *(
        "cod-northsea-sam",
        "herring-northsea-sam",
        "haddock-northsea-2012",
        "cod-northsea-2002",
        "cod-iceland-2014",
    ),
    *("herring-norway-2018", "plaice-channel-2024/PLE7EIND_C.DAT", "herring-irishsea-2023", "swordfish-med"),
    "simulated-shortyears",
]


def forwards(f, m, recruits, first, plus_group=True):
    """Numbers, with the year after the last, and catches by Baranov's equation."""
    years, ages = f.shape
    m = np.broadcast_to(m, f.shape)
    n, catch = np.zeros((years + 1, ages)), np.zeros(f.shape)
    n[0], n[1:, 0] = first, recruits
    for y, a in np.ndindex(f.shape):
        z = f[y, a] + m[y, a]
        catch[y, a] = n[y, a] * f[y, a] / z * (1 - np.exp(-z))
        if a + 1 < ages or plus_group:
            n[y + 1, min(a + 1, ages - 1)] += n[y, a] * np.exp(-z)
    return n, catch


def truth(seed=0, plus_group=True):
    random = np.random.default_rng(seed)
    f = np.outer(0.5 + 0.3 * np.sin(np.arange(len(YEARS)) * 0.7), SELECTION)
    first = 1000 * np.exp(-0.6 * np.arange(len(AGES)))
    return (f, *forwards(f, 0.2, random.lognormal(np.log(1000), 0.5, len(YEARS)), first, plus_group))


def stock(cv=0.2, seed=0, catch=None, plus_group=True):
    """Two surveys: one in spring that runs a year past the catches, and a shorter one in autumn."""
    f, n, own_catch = truth(seed, plus_group)
    noise = np.random.default_rng(seed + 100)
    z = np.vstack([f, f[-1]]) + 0.2
    spring = 0.01 * (n * np.exp(-0.25 * z))[:, :5]
    autumn = 0.03 * (n * np.exp(-0.75 * z))[3:-1, :3]
    surveys = [
        ja.Survey(
            "spring",
            spring * noise.lognormal(0, cv, spring.shape),
            years=range(2000, 2013),
            ages=range(1, 6),
            timing=(0.2, 0.3),
        ),
        ja.Survey(
            "autumn",
            autumn * noise.lognormal(0, cv, autumn.shape),
            years=range(2003, 2012),
            ages=range(1, 4),
            timing=0.75,
        ),
    ]
    catch = own_catch if catch is None else catch
    return ja.AgeData(
        catch,
        0.2,
        surveys=surveys,
        years=YEARS,
        ages=AGES,
        stock_weight=WEIGHT,
        catch_weight=WEIGHT,
        maturity=MATURITY,
    )


def with_index(data, position, change):
    surveys = list(data.surveys)
    surveys[position] = surveys[position].replace(index=change(np.array(surveys[position].index)))
    return data.replace(surveys=surveys)


def column(rows, name, key="estimate", **labels):
    """Values from the rows of an estimates table, as the JSON has them."""
    return np.array(
        [row[key] for row in rows if row["name"] == name and all(row.get(k) == v for k, v in labels.items())],
        dtype=float,
    )
