"""Fixtures for tests that drive the real program. A test that takes `api` runs once over each protocol."""

import os
from contextlib import ExitStack
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import pytest  # noqa: E402
from grpc_driver import GrpcDriver  # noqa: E402
from processes import ROOT, Program  # noqa: E402
from rest_driver import RestDriver  # noqa: E402

DRIVERS = {"grpc": GrpcDriver, "rest": RestDriver}


def pytest_addoption(parser):
    parser.addoption("--program", type=Path, default=ROOT / "build/release/bin/lowrank")
    parser.addoption("--kills", type=int, default=5, help="how often the crash test kills the server")


@pytest.fixture(scope="session")
def program(pytestconfig):
    return Program(pytestconfig.getoption("program").resolve())


@pytest.fixture(scope="module")
def server(program, tmp_path_factory):
    """A server with default settings, shared by the tests of one module."""
    with program.serve(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.fixture
def start_server(program, tmp_path_factory):
    """Starts a server of the test's own, given flags for `lowrank serve`."""
    with ExitStack() as stack:
        yield lambda *flags, **how: stack.enter_context(
            program.serve(tmp_path_factory.mktemp("server"), *flags, **how)
        )


@pytest.fixture(params=DRIVERS)
def connect(request):
    """Makes a driver: connect(server, token=None, ca=None)."""
    with ExitStack() as stack:
        yield lambda server, **how: stack.enter_context(DRIVERS[request.param](server, **how))


@pytest.fixture
def api(connect, server):
    return connect(server)
