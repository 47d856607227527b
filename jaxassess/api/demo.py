"""The demo's input files, which are also a template for a user's own."""

import importlib
from pathlib import Path

from jaxassess.errors import InputError, check_known
from jaxassess.formats.output import check_writable, write_files
from jaxassess.studies.demos import Demo

DEMOS = ("spa", "statespace", "catch-at-age", "casa", "integrated", "backcalc")


def write_demo_input(model: str, folder: Path, overwrite: bool) -> Demo:
    """Files that the user has edited are kept."""
    check_known("demo", [model], DEMOS)
    check_writable(folder)
    demo = importlib.import_module(f"jaxassess.studies.demos.{model.replace('-', '_')}").demo()
    files = demo.files
    for name, text in files.items():
        if not overwrite and (folder / name).exists() and (folder / name).read_bytes() != text.encode():
            raise InputError(
                f"{folder / name} has been changed. Choose another folder with --out, or add --overwrite."
            )
    write_files(folder, files)
    return demo
