"""The client's page and notebook, run as they are printed."""

import os
import shutil

import nbclient
import nbformat
import pytest

from tests import sp500
from tests.manual import ADDRESS, PATH, ROOT, blocks


@pytest.mark.filterwarnings("ignore::regimevol_client.ServiceWarning")
def test_the_page(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(sp500.FILE, tmp_path)
    names = {}
    exec("".join(blocks("client", "python")).replace(ADDRESS, service.url), names)
    names["service"].close()
    fit, latest = names["fit"], names["latest"]
    assert fit.converged and list(fit.draws) == list(fit.parameters.index)
    assert latest.current and latest.forecast.result["origin"] == "2018-12-31"


CHECKS = """
sums = forecast.contributions.groupby(["portfolio", "level"])[["var", "es"]].sum()
assert ((sums / forecast.risk[["var", "es"]] - 1).abs() < 1e-6).all(axis=None) and len(sums) == 4
assert fit.converged and list(fit.assets.index) == list(forecast.paths) == list(prices)
"""


def test_the_notebook(service, tmp_path):
    notebook = nbformat.read(ROOT / "examples/portfolio.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHECKS))
    env = os.environ | PATH | {"REGIMEVOL_URL": service.url, "IPYTHONDIR": str(tmp_path)}
    nbclient.NotebookClient(notebook, timeout=600).execute(cwd=tmp_path, env=env)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("\rportfolio_fit [" in output.get("text", "") for output in outputs)
    assert any("<iframe" in output.get("data", {}).get("text/html", "") for output in outputs)
