"""The service under load: python -m benchmarks.load [--stack cluster] [PART ...]"""

import argparse
import asyncio
import json
import random
import tempfile
import time
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import numpy as np
from sqlalchemy import insert, select

from service.jobs.kinds import examples
from service.store import schema
from service.store.database import Database
from tests.cluster import Cluster, Postgres
from tests.faults import ENDLESS, HAAS, SP500
from tests.running import Service, until

STORED_JOBS, WAITING_CLIENTS, CONNECTIONS = 100_000, 500, 8
TINY = {**examples.BAUWENS, "length": 10, "burn_in": 0}
ML = {**HAAS, "method": {"type": "ml"}}


class Connection:
    """Bare HTTP/1.1, so that the clients take little of the processor from the service."""

    async def open(self, url):
        address = urlsplit(url)
        self.reader, self.writer = await asyncio.open_connection(address.hostname, address.port)
        return self

    def send(self, method, path, body=b"", headers=""):
        head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n"
        self.writer.write(f"{head}{headers}\r\n".encode() + body)

    async def ask(self, status, *request):
        self.send(*request)
        head = (await self.reader.readuntil(b"\r\n\r\n")).lower()
        body = await self.reader.readexactly(int(head.split(b"content-length: ")[1].split()[0]))
        assert int(head.split()[1]) == status, body


async def timed(url, status, requests, connections=CONNECTIONS):
    """The seconds that each request took."""
    pending, seconds = iter(requests), []

    async def client():
        connection = await Connection().open(url)
        for request in pending:
            began = time.perf_counter()
            await connection.ask(status, *request)
            seconds.append(time.perf_counter() - began)
        connection.writer.close()

    await asyncio.gather(*(client() for _ in range(connections)))
    return np.array(seconds)


@contextmanager
def running(stack, workers):
    """Yields a client, the URL of the database, and the top processes."""
    with ExitStack() as at_exit:
        folder = at_exit.enter_context(tempfile.TemporaryDirectory())
        if stack == "embedded":
            service = at_exit.enter_context(Service(folder, workers))
            yield service, f"sqlite:///{service.data_dir}/regimevol.db", [service.process]
        else:
            postgres = at_exit.enter_context(Postgres())
            cluster = at_exit.enter_context(Cluster(folder, postgres, nodes=workers))
            yield cluster, cluster.database_url, [cluster.api, *cluster.nodes]


@contextmanager
def busy_workers(client):
    longest = {**ENDLESS, "data": {"returns": SP500 * 39}}
    ids = [client.submit("fits", longest)["id"] for _ in range(2)]
    until(lambda: len(client.listed(status="running")) == 2)
    yield
    assert [client.job(job_id)["status"] for job_id in ids] == ["running"] * 2


def store_copies(database_url, job_id):
    """Copies of one real job, with its request and result."""
    database = Database(database_url)
    with database.read() as db:
        job = dict(db.execute(select(schema.jobs).filter_by(id=job_id)).one()._mapping)
        parts = select(schema.job_parts).filter_by(job_id=job_id)
        parts = [part._mapping for part in db.execute(parts) if "/" not in part.name]
    del job["seq"]
    ids = [schema.new_id() for _ in range(STORED_JOBS)]
    for start in range(0, STORED_JOBS, 2000):
        with database.write() as db:
            chunk = ids[start : start + 2000]
            db.execute(insert(schema.jobs), [{**job, "id": i} for i in chunk])
            db.execute(insert(schema.job_parts), [{**p, "job_id": i} for i in chunk for p in parts])
    database.close()
    return ids


async def read_while_clients_wait(url, api, stored, queued):
    """The seconds that each read took, and the API's CPU milliseconds for one."""
    waiting = [await Connection().open(url) for _ in range(WAITING_CLIENTS)]
    for connection, job_id in zip(waiting, queued, strict=False):
        connection.send("GET", f"/v1/jobs/{job_id}", b"", "Prefer: wait=600\r\n")
    answers = [asyncio.ensure_future(connection.reader.read(1)) for connection in waiting]
    await asyncio.sleep(3)
    reads = [("GET", f"/v1/jobs/{job_id}") for job_id in random.Random(1).sample(stored, 3000)]
    spent = sum(api.cpu_times()[:2])
    seconds = await timed(url, 200, reads, connections=4)
    assert not any(answer.done() for answer in answers)
    return seconds, 1000 * (sum(api.cpu_times()[:2]) - spent) / len(reads)


def submissions(url, api, setting):
    body = {"data": {"returns": SP500[-1500:]}, "model": {"family": "path_dependent"}}
    posts = [("POST", "/v1/fits", json.dumps(body).encode())] * 2000
    began, spent = time.perf_counter(), sum(api.cpu_times()[:2])
    asyncio.run(timed(url, 202, posts))
    rate = len(posts) / (time.perf_counter() - began)
    each = 1000 * (sum(api.cpu_times()[:2]) - spent) / len(posts)
    print(
        f"submissions of 1,500-day fits, {setting}: {rate:.0f} a second (target 200),"
        f" {each:.1f} ms of the API's CPU each"
    )


def requests(stack):
    with running(stack, 2) as (client, database_url, tops):
        stored = store_copies(database_url, client.run("simulations", TINY)["id"])
        api = (tops[0].named("service.runtime.api") or tops[0].family())[0]
        with busy_workers(client):
            submissions(client.url, api, "workers busy")
            queued = [job["id"] for job in client.listed(status="queued")]
            seconds, each = asyncio.run(read_while_clients_wait(client.url, api, stored, queued))
        if stack == "cluster":
            for node in tops[1:]:
                node.stop()
            submissions(client.url, api, "no worker on this machine")
    median, worst = 1000 * np.quantile(seconds, [0.5, 0.99])
    print(
        f"status reads, {STORED_JOBS} stored jobs, {WAITING_CLIENTS} waiting clients, workers busy:"
        f" median {median:.1f} ms, p99 {worst:.1f} ms (target 50),"
        f" {each:.2f} ms of the API's CPU each"
    )


def run_batch(client, items):
    body = {"requests": [{"kind": kind, "request": request} for kind, request in items]}
    batch = client.post("/v1/batches", json=body, headers={"Prefer": "wait=320"}).json()
    assert batch["counts"]["succeeded"] == len(items), batch["counts"]


def scaling(stack):
    fits = [("fit", {**HAAS, "seed": seed}) for seed in range(40)]
    seconds = {}
    for workers in (1, 2):
        with running(stack, workers) as (client, *_):
            run_batch(client, fits[:4])
            began = time.perf_counter()
            run_batch(client, fits)
            seconds[workers] = time.perf_counter() - began
    print(
        f"a batch of {len(fits)} posteriors: {seconds[1]:.1f} s with one worker, {seconds[2]:.1f} s"
        f" with two, {seconds[1] / seconds[2]:.2f} times as fast (target 1.8)"
    )


def memory(stack):
    filtering = {**examples.BAUWENS, "data": examples.DATED}
    mix = [("fit", ML), ("simulation", TINY), ("filter", filtering), ("forecast", filtering)] * 25
    with running(stack, 2) as (client, _, tops):
        sizes = []
        for _ in range(12):
            run_batch(client, mix)
            family = [process for top in tops for process in top.family()]
            sizes.append(sum(process.memory_full_info().pss for process in family) / 2**20)
    print("memory of all processes (PSS, MB) after 200 jobs, and after each 200 more:", end=" ")
    print(", ".join(f"{size:.0f}" for size in sizes[1::2]))


def main():
    parts = {"requests": requests, "scaling": scaling, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stack", choices=["embedded", "cluster"], default="embedded")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.stack)


if __name__ == "__main__":
    main()
