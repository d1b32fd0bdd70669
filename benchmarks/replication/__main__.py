"""Reruns the papers through the API.

python -m benchmarks.replication [PAPER ...] [--url URL] [--usdjpy FILE] [--proxies DIR] [--write]
"""

import argparse
from pathlib import Path

from benchmarks.pages import write_table
from benchmarks.replication import abramson, bauwens, billio, billio_sv, das_yoo, henneke
from benchmarks.replication.study import BILLS, WEEKLY_STOCKS, Study
from regimevol_client import Client
from tests.shared import SHARED

PAPERS = {
    "abramson": abramson.tables,
    "bauwens": bauwens.tables,
    "das_yoo": das_yoo.tables,
    "henneke_yen": henneke.yen,
    "henneke_weekly": henneke.weekly,
    "billio": billio.tables,
    "billio_sv_simulation": billio_sv.simulation,
    "billio_sv_rates": billio_sv.rates,
}
PAGE = "replication.md"


def main() -> None:
    parser = argparse.ArgumentParser(description="Rerun the papers through the API.")
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=", ".join(PAPERS))
    parser.add_argument("--url", help="a running service, which keeps the jobs for the next run")
    parser.add_argument("--usdjpy", type=Path, help="FRED's series DEXJPUS, from 1990 to 2003")
    parser.add_argument("--proxies", type=Path, help=f"a folder with {BILLS} and {WEEKLY_STOCKS}")
    parser.add_argument("--write", action="store_true", help=f"update the tables in {PAGE}")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"no paper {unknown.pop()}; choose among {', '.join(PAPERS)}")
    beside = SHARED / "data" / "usdjpy.csv"
    usdjpy = arguments.usdjpy or (beside if beside.exists() else None)

    with Client(arguments.url) if arguments.url else Client.local() as client:
        for paper in arguments.papers or PAPERS:
            for table in PAPERS[paper](Study(client, usdjpy, arguments.proxies)):
                print(f"\n{table.name}\n\n{table.markdown()}", flush=True)
                if arguments.write:
                    write_table(PAGE, table.name, table.markdown())


if __name__ == "__main__":
    main()
