"""python -m benchmarks.speed [PART ...] [--seeds N]: the tables of docs/performance.md."""

import argparse

from benchmarks.speed import fits, growth, kernel, optimisers, samplers, throughput, updates

PARTS = {
    "paper": samplers.beside_the_paper,
    "msgarch": samplers.beside_msgarch,
    "stochvol": samplers.beside_stochvol,
    "fitml": optimisers.beside_fitml,
    "arch": optimisers.beside_arch,
    "kernel": kernel.beside_scalar,
    "cores": throughput.two_cores,
    "tiny": throughput.tiny_job,
    "start": throughput.starts,
    "fits": fits.typical,
    "growth": growth.with_length,
    "batch": throughput.batch,
    "updates": updates.beside_a_cold_fit,
    "night": updates.night,
}
ON_REQUEST = {"convergence": fits.convergence, "limits": growth.at_the_limits}


def main() -> None:
    known = PARTS | ON_REQUEST
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(known))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"no part {unknown.pop()}; choose among {', '.join(known)}")
    for part in arguments.parts or PARTS:
        print(f"\n## {part}\n", flush=True)
        for line in known[part](range(1, arguments.seeds + 1)):
            print(line, flush=True)


if __name__ == "__main__":
    main()
