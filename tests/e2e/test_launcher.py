"""How the server treats a launcher, with scripts standing in for it. Nothing here needs MPI."""

import base64
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from driver import ApiError
from problems import completion
from processes import Program, is_running, wait_until
from rest_driver import RestDriver

PROBLEM = completion()


def line(word, body):
    return f"@lowrank {word} {base64.b64encode(body.encode()).decode()}"


@pytest.fixture
def serve(start_server, tmp_path):
    """Starts a server whose launcher runs this Python code, and returns the server and a driver."""

    def start(code, *flags, words=""):
        script = tmp_path / "a launcher.py"
        script.write_text(f"import json, os, signal, sys, time\nos.chdir({str(tmp_path)!r})\n{code}\n")
        launcher = f"{sys.executable} '{script}' {words}"
        server = start_server("--launcher", launcher, "--mpi-program", "/opt/lowrank-mpi", *flags)
        return server, RestDriver(server)

    return start


def number_in(file):
    return int(wait_until(lambda: file.exists() and file.read_text()))


@pytest.mark.parametrize(
    "words, arguments",
    [("-p '$(big) nodes;'", ["-p", "$(big) nodes;", "-n", "3"]), ("--ntasks={ranks}", ["--ntasks=3"])],
)
def test_only_the_number_of_ranks_enters_the_command(serve, tmp_path, words, arguments):
    _, api = serve("json.dump(sys.argv[1:], open('argv', 'w'))\nsys.exit('no such partition')", words=words)
    job = api.wait(api.submit(PROBLEM, ranks=3, solver="risro", rank=3))
    assert json.loads((tmp_path / "argv").read_text()) == [*arguments, "/opt/lowrank-mpi"]
    assert (job["state"], job["error"]["reason"], job["restarts"]) == ("JOB_STATE_FAILED", "LAUNCH_FAILED", 0)
    assert "status 1" in job["error"]["message"] and "no such partition" in job["error"]["message"]


def test_what_cannot_be_sharded_is_refused(serve):
    _, api = serve("", "--max-ranks", 4)
    catalog = api.call("ListSolvers")
    assert catalog["limits"]["maxRanks"] == 4
    assert [solver["name"] for solver in catalog["solvers"] if solver["shardable"]] == ["auto", "risro"]
    for config, words in [
        ({"ranks": 5}, "from 1 to 4"),
        ({"ranks": 0}, "from 1 to 4"),
        ({"ranks": 2, "solver": "matrix-irls", "rank": 3}, "matrix-irls cannot be sharded"),
    ]:
        with pytest.raises(ApiError, match=words) as refusal:
            api.submit(PROBLEM, **config)
        assert refusal.value.details["BadRequest"]["fieldViolations"][0]["field"] == "config.ranks"
    with pytest.raises(ApiError, match="for 3 measurements"):
        api.submit(PROBLEM.where(np.arange(3)), ranks=4)


def test_ranks_are_refused_where_they_cannot_be_started(program, tmp_path):
    (tmp_path / "m.npz").write_bytes(PROBLEM.npz())
    alone = Program(Path(shutil.copy(program.path, tmp_path)))
    solve = ["solve", tmp_path / "m.npz", "--ranks", 2]
    assert "without MPI" in alone.run(*solve, expect=2).stderr
    for variables, words in [
        ({"LOWRANK_MAX_RANKS": "0"}, "runs no jobs on ranks"),
        ({"LOWRANK_LAUNCHER": "no-such-run", "LOWRANK_MPI_PROGRAM": "x"}, "cannot find the MPI launcher"),
        ({"LOWRANK_LAUNCHER": "srun 'open"}, "quotes closed"),
    ]:
        assert words in alone.run(*solve, env=variables, expect=2).stderr


def test_a_job_on_ranks_may_need_more_memory_than_the_server_has(serve):
    _, api = serve("", "--memory", "200K")
    with pytest.raises(ApiError, match="needs about"):
        api.submit(PROBLEM)
    assert api.wait(api.submit(PROBLEM, ranks=2))["error"]["reason"] == "LAUNCH_FAILED"


def test_a_job_in_the_launchers_queue_can_be_cancelled(serve, tmp_path):
    stubborn = "signal.signal(signal.SIGTERM, signal.SIG_IGN)\nopen('pid', 'w').write(str(os.getpid()))"
    _, api = serve(f"if os.fork() == 0:\n    os.setpgid(0, 0)\n    exec({stubborn!r})\ntime.sleep(600)")
    name = api.submit(PROBLEM, ranks=2, timeLimitSeconds=1e-3)
    child = number_in(tmp_path / "pid")
    api.call("CancelJob", name=name)
    assert api.wait(name)["state"] == "JOB_STATE_CANCELLED"
    assert not is_running(child)


def test_a_queued_launcher_ends_with_a_killed_server(serve, tmp_path):
    server, api = serve("open('pid', 'w').write(str(os.getpid()))\ntime.sleep(600)")
    api.submit(PROBLEM, ranks=2)
    launcher = number_in(tmp_path / "pid")
    server.kill()
    wait_until(lambda: not is_running(launcher))


def test_the_wait_for_a_launcher_can_be_limited(serve):
    _, api = serve("time.sleep(600)", "--launch-timeout", "100ms")
    assert "started no rank" in api.wait(api.submit(PROBLEM, ranks=2))["error"]["message"]


def test_ranks_that_keep_dying_fail_the_job_with_the_cause(serve):
    server, api = serve(f"print({line('busy', 'a rank')!r})\nsys.exit('out of memory')", "--max-crashes", 2)
    job = api.wait(api.submit(PROBLEM, ranks=2))
    assert (job["error"]["reason"], job["restarts"]) == ("RANKS_LOST", 1)
    assert "lost 2 times" in job["error"]["message"] and "out of memory" in job["error"]["message"]
    wait_until(lambda: not list((server.data_dir / "jobs").iterdir()))


def test_ranks_that_live_but_get_nowhere_are_given_up(serve):
    def beating(word):
        return f"while True:\n    print({line(word, 'a rank')!r}, flush=True)\n    time.sleep(0.1)"

    flags = "--rank-timeout", 2, "--max-crashes", 1
    _, deadlocked = serve(beating("waiting"), *flags)
    assert "for each other" in deadlocked.wait(deadlocked.submit(PROBLEM, ranks=2))["error"]["message"]

    release = deadlocked.call("ListSolvers")["version"]
    _, deaf = serve(f"print({line('hello', f'release {release}, size 2')!r})\n{beating('busy')}", *flags)
    result = deaf.wait(deaf.submit(PROBLEM, ranks=2, timeLimitSeconds=0.1))["result"]
    assert result["termination"] == "TERMINATION_TIME_LIMIT" and "did not stop" in result["terminationDetail"]
    assert "expects release" in deaf.wait(deaf.submit(PROBLEM, ranks=3))["error"]["message"]
