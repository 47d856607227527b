"""What a Lowestoft file holds, by its content code and by its name."""

import re
from pathlib import Path

from jaxassess.errors import InputError
from jaxassess.formats.lowestoft.tables import opened, read_header
from jaxassess.parsing.remarks import caution

# In the order of an index file's entries 2 to 8, which is that of their content codes too.
USUAL_NAMES = {
    "catch": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "stock_weight": ("sw", "west"),
    "natural_mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop"),
    "f_before_spawning": ("pf", "fprop"),
    "m_before_spawning": ("pm", "mprop"),
}
LANDED_NAMES = {"landed_fraction": ("lf",), "landings_weight": ("lw",), "discards_weight": ("dw",)}
CODES = dict(enumerate(USUAL_NAMES, start=2))
# FLR's further codes. With any of them, codes 2 and 3 are of the landings alone.
PARTS = {22: "discards", 23: "discards_weight", 25: "total", 26: "total_weight"}
TOTALS_AND_RESULTS = (1, 12, 13, 21, 24, 27, 28)  # yearly weights, F and numbers: no fit takes them in
_OTHER_NAMES = {"catch": ("lanum",), "catch_weight": ("weland",), "maturity": ("mat", "maturity")}


def content_code(file: Path) -> int | None:
    try:
        return read_header(opened(file, whole=False))[0]
    except InputError:
        return None


def table_coded(file: Path) -> str | None:
    return CODES.get(content_code(file) or 0)


def table_named(file: Path) -> str | None:
    """The table that a name such as nm.dat, cod4NM.dat or her-natmor-2020.txt speaks of."""
    words = re.findall("[a-z]+", file.stem.lower())
    found = [
        table
        for table, names in USUAL_NAMES.items()
        if any(word.endswith((*names, *_OTHER_NAMES.get(table, ()))) for word in words)
    ]
    return found[0] if len(found) == 1 else None


def check_content(file: Path, table: str) -> None:
    """Of a file that a run names for `table`. Code 2 is often copied, and any weight may serve."""
    coded, named = table_coded(file), table_named(file)
    if table not in USUAL_NAMES or coded in (None, table) or named not in (None, coded):
        return
    if coded and (named or coded != "catch") and coded.split("_")[-1] != table.split("_")[-1]:
        caution(
            f"{file} is read as the {spoken(table)}, but its content code says {spoken(coded)}. Check that "
            "the run names the right file, and correct the one that is wrong."
        )


def spoken(table: str) -> str:
    return table.replace("_", " ")
