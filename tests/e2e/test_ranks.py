"""Jobs on real Open MPI. Its launcher listens on every interface, so run these under tools/loopback-only."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from grpc_driver import GrpcDriver
from problems import completion
from processes import descendants, is_running, wait_until
from rest_driver import RestDriver

MPIRUN = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader "
    "--mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1 --mca odls_base_sigkill_timeout 0"
)

# Runs a launcher, and in the first launch kills a rank as the third iteration is reported.
SABOTEUR = """
import os, signal, subprocess, sys
from pathlib import Path
done = Path(sys.argv[0]).with_name("done")
with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE, text=True) as launcher:
    iterations = 0
    for line in launcher.stdout:
        iterations += "progress" in line.split()
        if iterations == 3 and not done.exists():
            done.touch()
            os.kill(max(descendants(launcher.pid)), signal.SIGKILL)
        print(line, end="", flush=True)
sys.exit(launcher.returncode)
"""

# Its inner solves are cut so short that it runs until it is stopped.
ENDLESS = completion(rows=200, cols=200, rank=30, share=0.25, noise=1.0)
CRAWL = {
    "solver": "risro",
    "options": {"risro": {"cgIterations": 1, "lineSearch": True}},
    "rank": 24,
    "tolerance": 0,
    "maxIterations": 10**9,
    "ranks": 2,
}


@pytest.fixture(autouse=True)
def _needs_mpi(program):
    if "LOOPBACK_ONLY" not in os.environ:
        pytest.skip("not under tools/loopback-only")
    if not program.path.with_name("lowrank-mpi").exists():
        pytest.skip("built without MPI")


def matrix(factors):
    return (factors["U"] * factors["s"]) @ factors["V"].conj().T


def distance(found, expected):
    return np.linalg.norm(matrix(found) - matrix(expected)) / np.linalg.norm(matrix(expected))


def start_endless(server, **config):
    """Returns a driver, a job that has a checkpoint, its launcher and its ranks."""
    api = RestDriver(server)
    name = api.submit(ENDLESS, **CRAWL | config)
    wait_until((server.data_dir / name / "checkpoint.npz").exists)
    launcher, *ranks = descendants(server.process.pid)
    assert len(ranks) == 2
    return api, name, launcher, ranks


def first_iteration_after_restart(api, name):
    with closing(api.events(name)) as events:
        next(event for event in events if event.get("job", {}).get("restarts"))
        return next(event for event in events if "progress" in event)["progress"]["iteration"]


@pytest.mark.parametrize(
    "drawing, flags, counts",
    [
        ("--model entries --rows 120 --oversampling 4", "", (1, 2, 4)),
        ("--model sensing --rows 16 --oversampling 8 --outliers 0.1", "--loss robust", (1, 2, 4)),
        ("--model quadratic --rows 16 --complex --oversampling 8", "--solver risro --rank 2", (2,)),
        ("--model bilinear --rows 16 --oversampling 8 --noise 0.01", "--solver risro --rank 2", (4,)),
    ],
)
def test_ranks_give_the_answer_of_one_process(program, tmp_path, drawing, flags, counts):
    program.run("generate", "p.npz", "--rank", 2, *drawing.split(), cwd=tmp_path)

    def solve(*more):
        job = program.json("solve", "p.npz", "--out", "f.npz", *flags.split(), *more, cwd=tmp_path)
        return job, dict(np.load(tmp_path / "f.npz"))

    alone, expected = solve()
    for ranks in counts:
        job, factors = solve("--ranks", ranks)
        assert distance(factors, expected) < 1e-9
        assert job["config"]["ranks"] == ranks and job["restarts"] == 0
        for field in ("rank", "warnings", "outlierCount"):
            assert job["result"].get(field) == alone["result"].get(field)
        assert (job["progress"]["figures"]["reduced_bytes"] > 0) == (ranks > 1)


def test_one_rank_runs_everything_that_one_process_does(server):
    api = RestDriver(server)
    noisy = completion(noise=0.3)
    alone, expected = api.solve(noisy)
    result, factors = api.solve(noisy, ranks=1)
    assert result["model"] == alone["model"] and distance(factors, expected) == 0


def test_a_job_on_ranks_takes_a_start_and_gathers_outliers(server):
    api = RestDriver(server)
    problem = completion(rows=80, cols=70, rank=2)
    problem.data[[5, 1400, 2799]] += 50
    start = api.submit(problem, loss="LOSS_ROBUST", maxIterations=1)
    api.wait(start)
    name = api.submit(problem, loss="LOSS_ROBUST", start={"job": start}, ranks=3)
    events = list(api.events(name))
    result = events[-1]["job"]["result"]
    assert "given start" in result["explanation"] and problem.error(api.factors(name)) < 1e-9
    assert sum("progress" in event for event in events) == result["iterations"]
    assert list(np.load(server.data_dir / name / "outliers.npz")["index"]) == [5, 1400, 2799]
    assert not (server.data_dir / name / "ranks").exists()


def test_cancel_and_the_time_limit_give_the_best_factors_so_far(server):
    api, name, launcher, ranks = start_endless(server)
    with closing(api.stream("GET", f"/v1/{name}/events?iterateEvery=2")) as events:
        iterate = next(event["factors"] for event in events if "factors" in event)
    assert iterate["iteration"] % 2 == 0 and len(iterate["s"]) == CRAWL["rank"]
    with GrpcDriver(server) as grpc:
        grpc.call("CancelJob", name=name)
    job = api.wait(name)
    assert job["state"] == "JOB_STATE_CANCELLED" and job["result"]["relativeResidual"] < 0.5
    assert job["result"]["rankUsage"]["threads"] > 0 and len(api.factors(name)["s"]) == CRAWL["rank"]
    assert not any(map(is_running, [launcher, *ranks]))
    result, _ = api.solve(ENDLESS, **CRAWL, timeLimitSeconds=0.1)
    assert result["termination"] == "TERMINATION_TIME_LIMIT" and "rankUsage" in result


def test_a_killed_rank_costs_neither_the_job_nor_its_progress(start_server, tmp_path):
    saboteur = tmp_path / "saboteur.py"
    saboteur.write_text(f"from processes import descendants\n{SABOTEUR}")
    launcher = f"{sys.executable} -B '{saboteur}' {MPIRUN}"
    env = {"PYTHONPATH": os.path.dirname(__file__), "OMPI_MCA_btl_vader_backing_directory": str(tmp_path)}
    api = RestDriver(start_server("--launcher", launcher, "--checkpoint-interval", 0, env=env))
    problem = completion(rows=200, cols=200, rank=5, share=0.15)
    name = api.submit(problem, ranks=4)
    assert first_iteration_after_restart(api, name) > 1
    job = api.wait(name)
    assert (job["state"], job["restarts"]) == ("JOB_STATE_SUCCEEDED", 1)
    assert problem.error(api.factors(name)) < 1e-9


@pytest.mark.parametrize(
    "victim, sent, cause",
    [
        ("launcher", signal.SIGKILL, "killed by signal 9"),
        ("launcher", signal.SIGSTOP, "suspended"),
        ("rank", signal.SIGSTOP, "Nothing was heard from process {}"),
    ],
)
def test_a_job_resumes_when_a_process_is_lost(start_server, victim, sent, cause):
    # A loaded machine may lose the ranks again; only the first loss is examined.
    server = start_server("--rank-timeout", 2, "--launch-timeout", "1h", "--max-crashes", 100)
    api, name, launcher, ranks = start_endless(server)
    os.kill(launcher if victim == "launcher" else ranks[1], sent)
    assert first_iteration_after_restart(api, name) > 1
    assert not any(map(is_running, [launcher, *ranks]))
    assert cause.format(ranks[1]) in server.log()
    api.call("CancelJob", name=name)


def test_a_killed_server_leaves_no_process_and_resumes_the_job(start_server):
    server = start_server("--drain-time", 0)
    api, name, launcher, ranks = start_endless(server)
    os.kill(ranks[1], signal.SIGSTOP)
    server.kill()
    wait_until(lambda: not any(map(is_running, [launcher, *ranks])))
    server.start()
    assert first_iteration_after_restart(api, name) > 1
    again = descendants(server.process.pid)
    server.stop()
    assert len(again) == 3 and not any(map(is_running, again))


def test_a_rank_that_cannot_see_the_shared_storage_says_so(start_server, tmp_path):
    if subprocess.run(["unshare", "--mount", "mount", "-t", "tmpfs", "none", tmp_path]).returncode:
        pytest.skip("nothing can be mounted here")
    hider = tmp_path / "hider"
    hider.write_text(f'#!/bin/sh\nmount -t tmpfs none "$HIDDEN" && exec {MPIRUN} "$@"\n')
    hider.chmod(0o700)
    shared = tmp_path / "shared"
    shared.mkdir()
    env = {"HIDDEN": str(shared), "OMPI_MCA_btl_vader_backing_directory": str(tmp_path)}
    server = start_server("--launcher", f"unshare --mount '{hider}'", env=env)
    (server.data_dir / "jobs").rmdir()
    (server.data_dir / "jobs").symlink_to(shared)
    api = RestDriver(server)
    job = api.wait(api.submit(completion(), ranks=2))
    assert (job["error"]["reason"], job["restarts"]) == ("RANK_FAILED", 0)
    assert "Every rank must see" in job["error"]["message"] and str(shared) in job["error"]["message"]
