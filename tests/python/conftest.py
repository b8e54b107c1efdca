"""Fixtures for the Python package, which runs against the program that LOWRANK_PROGRAM names."""

import os
import subprocess
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads

import pytest  # noqa: E402
from problems import endless  # noqa: E402
from processes import ROOT, Program  # noqa: E402

import lowrank  # noqa: E402

PROGRAM = Path(os.environ.get("LOWRANK_PROGRAM", ROOT / "build/release/bin/lowrank")).resolve()
for name in [name for name in os.environ if name.startswith("LOWRANK_")]:
    del os.environ[name]
os.environ["LOWRANK_PROGRAM"] = str(PROGRAM)


@pytest.fixture(scope="session")
def client():
    with lowrank.Client() as private:
        yield private


@pytest.fixture
def serve(tmp_path):
    """Starts an ordinary server, given flags for `lowrank serve`."""
    with ExitStack() as stack:
        yield lambda *flags: stack.enter_context(Program(PROGRAM).serve(tmp_path, *flags))


@pytest.fixture
def never_ending():
    """A table, and settings with which its job runs until it is stopped."""
    problem, config = endless()
    config["options"] = config["options"][config["solver"]]
    names = {"tolerance": "tol", "maxIterations": "max_iterations"}
    return problem.dense(), {names.get(name, name): value for name, value in config.items()}


@pytest.fixture
def python(tmp_path):
    """Runs a script in a process group of its own, with its temporary files in tmp_path/tmp."""
    (tmp_path / "tmp").mkdir()
    environment = {"PYTHONPATH": str(ROOT / "client/python"), "TMPDIR": str(tmp_path / "tmp")}

    def start(script, **how):
        command = [sys.executable, "-B", "-u", "-c", textwrap.dedent(script)]
        how = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path} | how
        process = stack.enter_context(
            subprocess.Popen(command, env=os.environ | environment, start_new_session=True, **how)
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield start
