"""Which table a file, a sheet, a column or an FLR slot holds, by its name."""

import re
from collections.abc import Iterable

from jaxassess.errors import InputError

# The usual names of Lowestoft, SAM, TAF, FLR and frasyr, the plainest first, without their separators.
_NAMES = {
    "catch": "catage catchn caa canum cn catchnumbers catchatage catch catches",
    "catch_weight": "catchweight catchweights wcatch catchwt weca cw",
    "stock_weight": "stockweight stockweights wstock stockwt west sw waa weightatage weights weight",
    "spawning_weight": "spawningweight spawningweights ssbwt",
    "natural_mortality": "naturalmortality natmort natmor nm m",
    "maturity": "maturity matprop mat maa mo propmat",
    "f_before_spawning": "fbeforespawning harvestspwn propf fprop pf",
    "m_before_spawning": "mbeforespawning mspwn propm mprop pm",
    "landed_fraction": "landedfraction landfrac lf",
    "landings_numbers": "landingsnumbers latage landingsn",
    "discards_numbers": "discardsnumbers datage discardsn",
    "landings_weight": "landingsweight wlandings landingswt lw",
    "discards_weight": "discardsweight wdiscards discardswt dw",
}
_KNOWN = {name: (table, rank) for table, names in _NAMES.items() for rank, name in enumerate(names.split())}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _meaning(name: str) -> tuple[str, int, tuple[str, ...]] | None:
    """The table, how plainly it is named, and the other words: those of the stock, as in 'cod_catch'."""
    words = _words(name)[:12]
    for length in range(len(words), 0, -1):
        for start in range(len(words) - length + 1):
            if known := _KNOWN.get("".join(words[start : start + length])):
                return *known, (*words[:start], *words[start + length :])
    return None


def is_survey(name: str) -> bool:
    return any(re.fullmatch(r"(surveys?|index|indices|cpue|tuning)\d*", word) for word in _words(name))


def is_table_name(name: str) -> bool:
    return is_survey(name) or (_meaning(name) is not None and name != "m_sensitivity")  # that is a result


def tables_among(names: Iterable[str], source: object) -> dict[str, str]:
    """The name that holds each table. It must have the same other words as the catch's name, or none."""
    meanings = {name: found for name in names if not is_survey(name) and (found := _meaning(name))}
    stocks = {rest: name for name, (table, _, rest) in meanings.items() if table == "catch"}
    if len(stocks) > 1 and () not in stocks:
        raise InputError(
            f"{source}: {', '.join(stocks.values())} could each hold the catch. Choose in a TOML run."
        )
    stock = min(stocks, key=len, default=())
    tables: dict[str, str] = {}
    for name, (table, _, rest) in sorted(meanings.items(), key=lambda item: (-len(item[1][2]), item[1][1])):
        if rest in (stock, ()):
            tables.setdefault(table, name)
    return {table: tables[table] for table in _NAMES if table in tables}
