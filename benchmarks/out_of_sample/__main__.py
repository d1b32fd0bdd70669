"""Writes the figures of docs/out-of-sample.md: python -m benchmarks.out_of_sample PANELS"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.out_of_sample import choosing, reporting
from benchmarks.out_of_sample.panels import PANELS
from benchmarks.pages import write_table

PAGE = "out-of-sample.md"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    files = ", ".join(f"{name}.csv" for name in PANELS)
    parser.add_argument("panels", type=Path, help=f"a folder with {files}: date, then each series")
    parser.add_argument(
        "--cache", type=Path, help="keeps what is done, to resume; empty it when the code changes"
    )
    arguments = parser.parse_args()
    if missing := [x for x in PANELS if not (arguments.panels / f"{x}.csv").is_file()]:
        parser.error(f"{arguments.panels} lacks {missing[0]}.csv")
    with tempfile.TemporaryDirectory() as temporary:
        cache = arguments.cache or Path(temporary)
        cache.mkdir(parents=True, exist_ok=True)
        for name, text in reporting.sections(arguments.panels, cache).items():
            write_table(PAGE, name, text)
        write_table(PAGE, "candidates", choosing.table(arguments.panels, cache))


if __name__ == "__main__":
    main()
