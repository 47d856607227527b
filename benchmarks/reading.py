"""Time and peak memory of reading each format, at a usual size and at ten times the years.

Run it from the checkout: python benchmarks/reading.py
"""

import argparse
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))
from writers import FORMATS, random_stock, wide, write_stock, write_workbook

from jaxassess.api.read import read_run


def written(folder: Path, kind: str, years: int, ages: int) -> Path:
    stock = random_stock(years=years, ages=ages)
    if kind != "xlsx":
        return write_stock(folder, kind, stock)
    folder.mkdir()
    return write_workbook(folder / "stock.xlsx", wide(stock))


def cost(path: Path, repeats: int) -> tuple[float, float]:
    """The least milliseconds of any reading after the first, and the peak megabytes of Python and NumPy."""
    seconds = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        read_run(path)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    read_run(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * min(seconds[1:]), peak / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--years", 60), ("--ages", 15), ("--repeats", 3)):
        parser.add_argument(name, type=int, default=default)
    options = parser.parse_args()
    print(f"{options.years} and {10 * options.years} years, by {options.ages} ages or classes\n")
    print("| format | ms | ms at 10 times | ratio | MB | MB at 10 times | ratio |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for kind in (*FORMATS, "xlsx"):
            (ms, mb), (more_ms, more_mb) = (
                cost(written(Path(folder, f"{kind}-{years}"), kind, years, options.ages), options.repeats)
                for years in (options.years, 10 * options.years)
            )
            times, sizes = f"{ms:.0f} | {more_ms:.0f} | {more_ms / ms:.1f}", f"{mb:.2f} | {more_mb:.2f}"
            print(f"| {kind} | {times} | {sizes} | {more_mb / mb:.1f} |", flush=True)


if __name__ == "__main__":
    main()
