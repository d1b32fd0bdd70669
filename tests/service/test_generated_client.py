"""A client that openapi-python-client generates from the service's OpenAPI document."""

import importlib
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.books import garch_returns, prices_of, wide_csv
from tests.service.jobs.cases import GARCH, ML

GENERATOR = Path(sys.prefix, "generator/bin/openapi-python-client")
# The generator knows no text/csv, which the document has offered since 0.1.0. Formatting is slow.
CONFIG = "post_hooks: []\ncontent_type_overrides: {text/csv: application/octet-stream}\n"


@pytest.fixture
def generated(service, tmp_path, monkeypatch):
    """A function that imports one of its modules."""
    if not GENERATOR.exists() and not os.environ.get("CI"):
        pytest.skip("openapi-python-client is absent; `make install` installs it")
    (tmp_path / "openapi.json").write_bytes(service.get("/openapi.json").content)
    (tmp_path / "config.yaml").write_text(CONFIG)
    flags = "--path openapi.json --config config.yaml --meta none --output-path generated"
    command = [GENERATOR, "generate", *flags.split(), "--fail-on-warning"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    monkeypatch.syspath_prepend(tmp_path)
    return lambda name: importlib.import_module(f"generated.{name}")


def test_it_runs_a_fit_and_a_portfolio_forecast(service, generated):
    models = generated("models")
    client = generated("client").Client(service.url, httpx_args={"trust_env": False})

    def run(kind, request):
        job = generated(f"api.submit.create_{kind}").sync(client=client, body=request)
        job = generated("api.jobs.get_job").sync(job.id, client=client, prefer="wait=300")
        assert job.to_dict()["result"] == service.job(job.id)["result"] is not None
        return job

    content = io.BytesIO(wide_csv(prices_of(garch_returns(300, 2, 1)), ["AA", "BB"]))
    with client:
        dataset = generated("api.datasets.create_dataset").sync(
            client=client, body=generated("types").File(content), symbols=["*"]
        )
        quick = {
            "model": models.ModelSpec.from_dict(GARCH),
            "method": models.MethodSpec.from_dict(ML),
        }
        data = models.DataSpec(dataset=dataset.id, symbol="AA")
        assert run("fit", models.FitRequest(data=data, **quick)).result.observations == 300

        data = models.PanelSpec(dataset=dataset.id)
        fit = run("portfolio_fit", models.PortfolioFitRequest(data=data, **quick))
        desks = models.PortfolioForecastRequestPortfolios.from_dict({"x": {"AA": 2e6, "BB": -1e6}})
        request = models.PortfolioForecastRequest(fit=fit.id, portfolios=desks, paths=10_000)
        desk = run("portfolio_forecast", request).result.portfolios["x"]
    assert sum(part.risk[0].es for part in desk.contributions) == pytest.approx(desk.risk[0].es)
