"""python -m benchmarks.speed [PART ...] [--seeds N] [--write]: the tables of docs/performance.md.

Each part prints one table. `service` and `night` measure wall time, so they need a quiet machine.
"""

import argparse
import os
import platform
import re
import time
from pathlib import Path

from benchmarks.pages import ROOT, write_table
from benchmarks.speed import fits, growth, kernel, optimisers, samplers, throughput, updates

PAGE = "performance.md"
PARTS = {
    "fits": fits.typical,
    "night": throughput.night,
    "service": throughput.responses,
    "growth": growth.with_length,
    "release": fits.beside_the_first_release,
    "updates": updates.beside_a_cold_fit,
    "paper": samplers.beside_the_paper,
    "msgarch": samplers.beside_msgarch,
    "stochvol": samplers.beside_stochvol,
    "fitml": optimisers.beside_fitml,
    "arch": optimisers.beside_arch,
    "kernel": kernel.beside_scalar,
}
ON_REQUEST = {"convergence": fits.convergence, "limits": growth.at_the_limits}  # not on the page


def machine() -> str:
    """A sentence that names the processor."""
    details = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    model = re.search(r"model name\s*: (.*)", details)
    vectors = " with AVX-512" if "avx512f" in details else " with AVX2" * ("avx2" in details)
    name = model[1].strip() if model else platform.machine()
    return f"Every table is from one machine: {name}{vectors}, {os.cpu_count()} cores."


def main() -> None:
    known = PARTS | ON_REQUEST
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(known))
    parser.add_argument("--seeds", type=int, default=3, help="which also scale the samples")
    parser.add_argument("--write", action="store_true", help=f"put each table into docs/{PAGE}")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"no part {unknown.pop()}; choose among {', '.join(known)}")
    write = arguments.write
    if write and machine() not in (ROOT / "docs" / PAGE).read_text(encoding="utf-8"):
        if arguments.parts:
            print("The page is from another machine, so only a run of every part rewrites it.")
            write = False
        else:
            write_table(PAGE, "machine", machine())
            for part in PARTS:
                write_table(PAGE, part, "Not measured on this machine.")
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        began, lines = time.perf_counter(), []
        for line in known[part](range(1, arguments.seeds + 1)):
            print(line, flush=True)
            lines.append(line)
        if write and lines and part in PARTS:
            write_table(PAGE, part, "\n".join(lines))
        print(f"\nThat took {time.perf_counter() - began:.0f} s.")


if __name__ == "__main__":
    main()
