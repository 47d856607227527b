"""What `jaxassess inspect` shows."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxassess.cli.terminal import number, say, show_table


def span(ends: Sequence[Any]) -> str:
    return ends if isinstance(ends, str) else "-".join(f"{end:g}" for end in dict.fromkeys(ends))


def show(found: Mapping[str, Any]) -> None:
    axes = [f"{key} {span(found[key])}" for key in ("years", "ages", "lengths") if found.get(key)]
    axes += [f"{found[key]} {key}" for key in ("periods", "classes") if found.get(key)]
    say(f"Format {found['format']}: {', '.join(axes) or 'tags alone'}.")
    if found["catch_total"] or found["catch_missing"]:
        total = number(found["catch_total"], 7)
        say(f"Catch numbers total {total}, with {found['catch_missing']} cells missing.")
    if found.get("tables"):
        rows = [[t["name"], _short(t), number(t["least"], 4), number(t["most"], 4)] for t in found["tables"]]
        show_table(["table", "from", "least", "most"], rows)
    _show_surveys(found)
    if found["assumed"]:
        say("\n  ".join(["Assumed:", *found["assumed"]]))


def _short(table: Mapping[str, Any]) -> str:
    return "" if table["source"] == table["name"] else Path(table["source"]).name


def _show_surveys(found: Mapping[str, Any]) -> None:
    if not found["surveys"]:
        say("There are no surveys.")
        return
    spans = [key for key in ("years", "ages", "timing") if key in found["surveys"][0]]
    rows = [
        [s["name"], *(span(s[key]) for key in spans), s["n"], s["zeros"], s["missing"], number(s["total"], 7)]
        for s in found["surveys"]
    ]
    show_table(
        ["survey" if "ages" in found else "table", *spans, "positive", "zero", "missing", "total"], rows
    )
