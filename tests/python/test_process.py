"""The private server's life, Ctrl-C, and what importing the package involves."""

import os
import pty
import re
import select
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from processes import DEADLINE, ROOT, wait_until

import lowrank

START = """
    import os, sys, lowrank
    client = lowrank.Client()
    client.upload([[1, 2], [3, 4]])
    print(client._connection.private.pid)
"""


def is_alive(pid):
    try:
        return "\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return False


def read_until(screen, pattern):
    deadline, text = time.monotonic() + DEADLINE, b""
    while not re.search(pattern, text):
        assert select.select([screen], [], [], max(deadline - time.monotonic(), 0))[0], text[-200:]
        text += screen.read(1)


def test_the_server_has_gone_by_the_time_python_has(python, tmp_path):
    process = python(START)
    pid = int(process.stdout.readline())
    assert process.wait(DEADLINE) == 0
    assert not is_alive(pid) and not list((tmp_path / "tmp").iterdir())


def test_the_server_does_not_outlive_kill_9_even_while_busy_and_forked(python, tmp_path, never_ending):
    table, settings = never_ending
    np.save(tmp_path / "table.npy", table)
    process = python(f"""{START}
    next(event for event in client.submit("table.npy", **{settings}) if event.progress)
    if os.fork() == 0:
        print("forked")
    sys.stdin.read()
    """)
    pid = int(process.stdout.readline())
    assert process.stdout.readline() == "forked\n" and is_alive(pid)
    process.kill()
    wait_until(lambda: not is_alive(pid))
    assert not list((tmp_path / "tmp").iterdir())


def test_forked_workers_neither_break_nor_stop_the_server(python):
    process = python("""
        import multiprocessing, numpy, lowrank
        table = numpy.outer(range(1, 9), range(1, 9))
        client = lowrank.Client()
        def ranks(_):
            return lowrank.solve(table).rank, client.solve(table).rank
        ranks(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(ranks, range(2)), ranks(0))
    """)
    assert process.communicate(timeout=DEADLINE)[0] == "[(1, 1), (1, 1)] (1, 1)\n"


def test_only_its_own_client_may_use_it(monkeypatch, tmp_path):
    monkeypatch.setenv("LOWRANK_DATA_DIR", str(tmp_path / "of another server"))
    monkeypatch.setenv("LOWRANK_TLS_CERT", "of another server")
    with lowrank.Client() as client:
        server = client._connection.private
        assert client.url.startswith("http://127.0.0.1:") and client.solvers()
        with pytest.raises(lowrank.AccessDenied):
            lowrank.Client(client.url).solvers()
        for visible in ("cmdline", "environ"):
            assert server.token.encode() not in Path(f"/proc/{server.pid}/{visible}").read_bytes()
    assert not is_alive(server.pid) and not list(tmp_path.iterdir())
    with pytest.raises(lowrank.Unavailable, match="closed"):
        client.solvers()


def test_a_dead_server_is_reported_and_the_shared_one_replaced():
    first = lowrank._client.shared_client.get()
    server = first._connection.private
    os.kill(server.pid, signal.SIGKILL)
    with pytest.raises(lowrank.Unavailable, match="signal 9"):
        wait_until(lambda: not first.solvers())
    assert lowrank.solve(np.ones((8, 8))).rank == 1


def test_ctrl_c_cancels_the_job_and_keeps_the_server(python, tmp_path, never_ending):
    table, settings = never_ending
    np.save(tmp_path / "table.npy", table)
    screen, terminal = pty.openpty()
    script = f"""
        import signal, lowrank
        signal.signal(signal.SIGINT, signal.default_int_handler)
        client = lowrank.Client()
        try:
            lowrank.complete("table.npy", client=client, **{settings})
        except KeyboardInterrupt:
            print(list(client.jobs()), list(client.datasets()))
        job = client.submit("table.npy", **{settings})
        try:
            client.job(job.name).result()
        except KeyboardInterrupt:
            print(job.status().state)
        try:
            job.result()
        except KeyboardInterrupt:
            print(job.wait().state)
    """
    process = python(script, stderr=terminal)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as shown:
        for expected in ("[] []", "running", "cancelled"):
            read_until(shown, rb"solving +\[.*residual")
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
            assert process.stdout.readline().strip() == expected
            read_until(shown, rb"\n")
        assert process.wait(DEADLINE) == 0


def test_a_missing_or_broken_program_is_explained(monkeypatch, tmp_path):
    program = Path(os.environ["LOWRANK_PROGRAM"])
    broken = tmp_path / "broken"
    monkeypatch.setenv("LOWRANK_PROGRAM", str(broken))
    with pytest.raises(lowrank.ProgramNotFound, match="LOWRANK_PROGRAM is .*broken"):
        lowrank.Client()
    broken.write_text("#!/bin/sh\necho no such library >&2; exit 127\n")
    broken.chmod(0o755)
    with pytest.raises(lowrank.Unavailable, match="(?s)did not start.*127.*no such library"):
        lowrank.Client()
    monkeypatch.delenv("LOWRANK_PROGRAM")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(lowrank.ProgramNotFound, match="not on PATH.*LOWRANK_URL"):
        lowrank.Client()
    (tmp_path / "lowrank").symlink_to(program)
    with lowrank.Client() as client:
        assert "auto" in client.solvers()


def test_numpy_is_all_that_it_needs_and_users_stubs_stay_importable(python, tmp_path):
    (tmp_path / "lowrank/v1").mkdir(parents=True)
    (tmp_path / "lowrank/v1/job_pb2.py").write_text("print('stubs')")
    process = python("""
        import sys
        for absent in ("google", "grpc", "pandas", "scipy", "sklearn", "typing_extensions"):
            sys.modules[absent] = None
        from lowrank import *
        from lowrank.v1 import job_pb2
        print(solve([[2.0] * 8] * 8).rank)
        try:
            from lowrank import LowRankImputer
        except ImportError as error:
            print(error)
    """)
    stubs, rank, complaint = process.communicate(timeout=DEADLINE)[0].splitlines()
    assert (stubs, rank) == ("stubs", "1") and "needs scikit-learn" in complaint


@pytest.mark.filterwarnings("ignore::lowrank.RecoveryWarning")
def test_the_manuals_examples_run(monkeypatch, tmp_path):
    (tmp_path / "distances.csv").symlink_to(ROOT / "examples/cities/distances.csv")
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    names = {}
    exec("\n".join(examples), names)
    np.testing.assert_allclose(names["filled"], names["truth"], atol=1e-8)
