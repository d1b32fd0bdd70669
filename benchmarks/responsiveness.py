"""How soon a worker lets go of a job: python -m benchmarks.responsiveness"""

import tempfile
import time
from datetime import datetime

from tests.faults import ENDLESS_BY_SAMPLER, HAAS
from tests.running import Service, until


def moment(job, name):
    return datetime.fromisoformat(job[f"{name}_at"]).timestamp()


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
        print("seconds until the worker is free (target 2), after a cancel and after a deadline:")
        for name, request in ENDLESS_BY_SAMPLER.items():
            compile_kernels(service, request)
            figures = seconds_to_free(service, request), seconds_to_free(service, request, 1.5)
            print(f"  {name}: {figures[0]:.2f}, {figures[1]:.2f}", flush=True)


if __name__ == "__main__":
    main()
