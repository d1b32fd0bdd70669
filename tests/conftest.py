import os

import pytest

from tests.running import Service

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A client of one keyless `regimevol serve`, shared by all tests."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running
