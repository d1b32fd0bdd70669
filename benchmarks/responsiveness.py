"""How soon the service starts, answers and lets go: python -m benchmarks.responsiveness"""

import statistics
import tempfile
import time
from datetime import datetime

from benchmarks.load import TINY
from tests.faults import ENDLESS_BY_SAMPLER, HAAS
from tests.running import Service, until


def moment(job, name):
    return datetime.fromisoformat(job[f"{name}_at"]).timestamp()


def restart(service):
    service.process.stop()
    began = time.perf_counter()
    service.process.start()
    service.await_ready()
    return time.perf_counter() - began


def tiny_job(service):
    began = time.perf_counter()
    assert (
        service.post("/v1/simulations", json=TINY, headers={"Prefer": "wait=60"}).status_code == 200
    )
    return time.perf_counter() - began


def compile_kernels(service, request):
    """Or the interruption would only ever catch the compiler."""
    method = {**request["method"], "draws": 8, "warmup": 8}
    service.run("fits", {**request, "data": HAAS["data"], "method": method})


def seconds_to_free(service, request, deadline=None):
    """From the cancel, or from the deadline, until the only worker starts its next job."""
    first = service.submit("fits", {**request, "deadline_seconds": deadline})["id"]
    following = service.submit("fits", HAAS)["id"]
    if not deadline:
        time.sleep(1.5)
        assert service.post(f"/v1/jobs/{first}/cancel").json()["status"] == "cancelled"
    until(lambda: service.job(following)["started_at"])
    service.post(f"/v1/jobs/{following}/cancel")
    ended = service.job(first)
    assert not deadline or "deadline" in ended["error"]["detail"]
    since = moment(ended, "started") + deadline if deadline else moment(ended, "finished")
    return moment(service.job(following), "started") - since


def main():
    with tempfile.TemporaryDirectory() as folder, Service(folder, workers=1) as service:
        restarts = [restart(service) for _ in range(3)]
        print(f"warm restart, until /ready: {statistics.median(restarts):.1f} s (target 5)")
        tiny = [tiny_job(service) for _ in range(200)]
        print(f"a tiny job, POST to result: {1000 * statistics.median(tiny):.0f} ms (target 30)")
        print("seconds until the worker is free (target 2), after a cancel and after a deadline:")
        for name, request in ENDLESS_BY_SAMPLER.items():
            compile_kernels(service, request)
            figures = seconds_to_free(service, request), seconds_to_free(service, request, 1.5)
            print(f"  {name}: {figures[0]:.2f}, {figures[1]:.2f}", flush=True)


if __name__ == "__main__":
    main()
