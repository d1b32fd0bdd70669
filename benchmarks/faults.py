"""200 jobs under every fault, on both stacks: python -m benchmarks.faults"""

import argparse
import tempfile
import time

from tests.cluster import Cluster, Postgres
from tests.faults import ATTEMPTS, SETTINGS, ClusterFaults, EmbeddedFaults, fault_run
from tests.running import Service


def report(name, faults, jobs):
    began, schedule = time.monotonic(), faults.all * 2
    attempts = fault_run(faults, jobs, schedule)
    print(f"{name}: {jobs} jobs, {attempts.total()} results, all equal to the undisturbed ones")
    print(f"  {len(schedule)} faults; jobs by attempts: {dict(sorted(attempts.items()))}")
    for outage in faults.outages:
        faults.check_refusals(outage)
        print(f"  {outage.__name__}: 503, and nothing accepted")
    faults.check_poison()
    print(f"  a job that always loses its worker failed after {ATTEMPTS} attempts")
    print(f"  {time.monotonic() - began:.0f} s", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--stack", choices=["embedded", "cluster"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if options.stack != "cluster":
            with Service(folder, env=SETTINGS) as service:
                report("embedded", EmbeddedFaults(service), options.jobs)
        if options.stack != "embedded":
            with Postgres() as postgres, Cluster(folder, postgres, env=SETTINGS) as cluster:
                report("cluster", ClusterFaults(cluster), options.jobs)


if __name__ == "__main__":
    main()
