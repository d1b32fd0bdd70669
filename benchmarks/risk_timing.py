"""The cost of a default ten-day forecast from a stored fit, as a whole job of a warm service.

python -m benchmarks.risk_timing
"""

import statistics
import tempfile
from typing import Any

from benchmarks.pages import markdown, write_table
from tests import sp500
from tests.running import Service

RETURNS = sp500.RETURNS[-1500:].tolist()
MODELS = {
    "`haas`, `gjr`, `skew_student`": {
        "family": "haas",
        "variance": {"type": "gjr"},
        "distribution": "skew_student",
    },
    "`path_dependent`": {"family": "path_dependent"},
}
WARM_UP, REPEATS = 3, 10


def row(service: Service, name: str, model: dict[str, Any]) -> list[str]:
    """The CPU time is that of all the service's processes."""
    fit = service.run("fits", {"data": {"returns": RETURNS}, "model": model, "seed": 1})

    def forecast(seed: int) -> dict[str, Any]:
        return service.run("forecasts", {"fit": fit["id"], "horizon": 10, "seed": seed})["result"]

    for seed in range(WARM_UP):
        forecast(seed)
    began = service.cpu_seconds()
    results = [forecast(WARM_UP + seed) for seed in range(REPEATS)]
    seconds = (service.cpu_seconds() - began) / REPEATS
    risks = [result["steps"][-1]["cumulative"]["risk"][1] for result in results]
    error = statistics.mean(risk["es_se"] / risk["es"] for risk in risks)
    paths = statistics.median_low(result["paths"] for result in results)
    return [name, f"{seconds:.2f}", f"{paths:,}", f"{error:.2%}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        rows = [row(service, name, model) for name, model in MODELS.items()]
    table = markdown(["model", "CPU seconds", "paths", "error of ES"], rows)
    print(table)
    write_table("forecasts.md", "timing", table)


if __name__ == "__main__":
    main()
