"""How soon a worker lets go of a job: python -m benchmarks.responsiveness"""

import time
import warnings
from datetime import datetime

from regimevol_client import Client, ServiceWarning
from tests.faults import ENDLESS_BY_SAMPLER, HAAS
from tests.running import until


def moment(job, name):
    return datetime.fromisoformat(job.info[f"{name}_at"]).timestamp()


def compile_kernels(service, request):
    """Or the interruption would only ever catch the compiler."""
    method = {**request["method"], "draws": 8, "warmup": 8}
    service.fit(**{**request, "data": HAAS["data"], "method": method})


def seconds_to_free(service, request, deadline=None):
    """From the cancel, or from the deadline, until the only worker starts its next job."""
    first = service.fit(**request, deadline_seconds=deadline, wait=False)
    following = service.fit(**HAAS, wait=False)
    if not deadline:
        time.sleep(1.5)
        assert first.cancel().status == "cancelled"
    until(lambda: following.refresh().info["started_at"])
    following.cancel()
    ended = first.refresh()
    assert not deadline or "deadline" in ended.info["error"]["detail"]
    since = moment(ended, "started") + deadline if deadline else moment(ended, "finished")
    return moment(following, "started") - since


def main():
    warnings.simplefilter("ignore", ServiceWarning)  # none of these fits is meant to converge
    with Client.local(workers=1) as service:
        print("seconds until the worker is free, after a cancel and after a deadline:")
        for name, request in ENDLESS_BY_SAMPLER.items():
            compile_kernels(service, request)
            figures = seconds_to_free(service, request), seconds_to_free(service, request, 1.5)
            print(f"  {name}: {figures[0]:.2f}, {figures[1]:.2f}", flush=True)


if __name__ == "__main__":
    main()
