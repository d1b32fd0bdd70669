import gc
import os
import shutil
import signal

import pytest

from service.store.database import Database
from service.store.migrate import migrate
from tests.cluster import Postgres
from tests.running import WITH_PROBE, Service

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A script's background job ignores Ctrl-C, and the commands that we interrupt would inherit that.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# The files that run first. The first four each compile kernels of their own, so that from a cold
# cache no two processes wait for the same one. The others are the longest, and would leave a core
# idle if they ran last.
FIRST = [
    "core/garch/test_closed_filters.py",
    "core/sv/test_grid.py",
    "core/gibbs/test_samplers.py",
    "core/garch/test_enumeration.py",
    "core/estimation/test_posteriors.py",
    "test_faults.py",
    "service/test_contract.py",
    "test_guides.py",
    "service/test_fit_command.py",
    "service/jobs/test_killed_workers.py",
    "service/report/test_report.py",
    "service/portfolios/test_portfolio_jobs.py",
    "test_compose.py",
    "test_install.py",
    "test_benchmarks.py",
]
# Long tests that run only with THOROUGH=1, by name. All but the first have a quicker one of their
# kind. The first compiles the whole filter again.
LONG = {
    "test_parts_from_outside_the_package_are_fitted",
    "test_hennekes_thin_mode_is_found_under_their_prior_which_lets_beta_pass_one",
    "test_sweeps_preserve_the_joint_distribution[griddy_gibbs-arma]",
    "test_a_fit_changes_only_as_it_must[switching-mcmc]",
    "test_decimal_returns_give_the_same_optimum[egarch]",
    "test_five_seeds_reach_one_optimum_and_so_does_em[path_dependent]",
    "test_a_particle_filter_agrees[leverage]",
    "test_three_regimes_on_a_hundred_points_draw_a_warning[mcmc]",
}


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have most tests


def pytest_collection_modifyitems(items):
    ranks = {f"tests/{name}": rank for rank, name in enumerate(FIRST)}
    items.sort(key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))
    for item in items:
        if item.name in LONG and not os.environ.get("THOROUGH"):
            item.add_marker(pytest.mark.skip(reason="long; THOROUGH=1 runs it"))


def pytest_collection_finish():
    """Collections would otherwise go through every imported module, thousands of times."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A client of one keyless `regimevol serve`, shared by all tests."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture(scope="session")
def probed(tmp_path_factory):
    """Another, with one worker, low limits, and the job of tests/probe."""
    settings = {
        "REGIMEVOL_MAX_ATTEMPTS": 2,
        "REGIMEVOL_MAX_BATCH": 10,
        "REGIMEVOL_MAX_BODY_BYTES": 2_000_000,
        "REGIMEVOL_MAX_QUEUED": 12,
        "REGIMEVOL_WEBHOOK_ALLOW": "127.0.0.1",
        "REGIMEVOL_WEBHOOK_BACKOFF_SECONDS": 0.1,
    }
    with Service(tmp_path_factory.mktemp("probed"), 1, WITH_PROBE | settings) as running:
        yield running


@pytest.fixture
def gate(tmp_path):
    """A file that holds a probe until it exists."""
    path = tmp_path / "gate"
    yield path
    path.touch()


@pytest.fixture(scope="session")
def postgres():
    # Each test's database is hundreds of files, which a disk is slow to make and to remove.
    in_memory = os.path.isdir("/dev/shm") and shutil.disk_usage("/dev/shm").free > 2**32
    with Postgres("/dev/shm" if in_memory else None) as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    """A migrated, empty database of each kind."""
    if request.param == "sqlite":
        opened = Database(f"sqlite:///{tmp_path}/regimevol.db")
    else:
        opened = Database(request.getfixturevalue("postgres").new_database())
    migrate(opened)
    yield opened
    opened.close()
