"""Upload a file, fit a model and print its risk, with nothing but httpx.

    python examples/client.py URL FILE

Set REGIMEVOL_TOKEN if the service has keys.
"""

import os
import sys
from pathlib import Path
from typing import Any

import httpx

MODEL = {"family": "haas", "regimes": 2, "distribution": "student", "shared": ["mu", "nu"]}


class Regimevol:
    def __init__(self, url: str) -> None:
        token = os.environ.get("REGIMEVOL_TOKEN")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=90)

    def call(self, method: str, path: str, **request: Any) -> Any:
        response = self._http.request(method, path, **request)
        if response.is_error:  # `detail` says what to change
            sys.exit(f"{method} {path}: {response.status_code} {response.json()['detail']}")
        return response.json()

    def wait(self, job: dict[str, Any]) -> dict[str, Any]:
        """The service holds each answer until the job ends, so there is no need to sleep."""
        while job["status"] in ("queued", "running"):
            job = self.call("GET", f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=60"})
        if job["status"] != "succeeded":
            sys.exit(f"The {job['kind']} ended as {job['status']}: {job['error']}")
        return job


def show_warnings(holder: dict[str, Any]) -> None:
    for warning in holder["warnings"]:
        print(f"warning: {warning['message']}", file=sys.stderr)


def show_risk(forecast: dict[str, Any]) -> None:
    for risk in forecast["steps"][-1]["cumulative"]["risk"]:
        period = f"{forecast['horizon']} days after {forecast['origin']}"
        print(f"{period}, at {risk['level']}: VaR {risk['var']:.3g}, ES {risk['es']:.3g}")


def main(url: str, file: Path) -> None:
    service = Regimevol(url)
    dataset = service.call("POST", "/v1/datasets", files={"file": (file.name, file.read_bytes())})
    show_warnings(dataset)

    request = {"data": {"dataset": dataset["id"], "last": 1000}, "model": MODEL}
    fit = service.wait(service.call("POST", "/v1/fits", json=request))
    show_warnings(fit["result"])
    if not fit["result"]["converged"]:  # a job that succeeded may still not have converged
        sys.exit("The fit did not converge.")
    for name, summary in fit["result"]["parameters"].items():
        print(f"{name:10} {summary['estimate']:9.4f} ± {summary['sd']:.4f}")

    request = {"fit": fit["id"], "horizon": 10}
    show_risk(service.wait(service.call("POST", "/v1/forecasts", json=request))["result"])


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]))
