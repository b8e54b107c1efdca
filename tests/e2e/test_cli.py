"""The lowrank command, as a person or a script uses it."""

import csv
import json
import os
import pty
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from problems import completion, endless
from processes import DEADLINE, ROOT

PROBLEM = completion()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test runs in a folder with the problem in it, and must leave no temporary file."""
    work, scratch = tmp_path / "work", tmp_path / "scratch"
    work.mkdir()
    scratch.mkdir()
    (work / "m.npz").write_bytes(PROBLEM.npz())
    (work / "m.csv").write_bytes(PROBLEM.csv())
    monkeypatch.chdir(work)
    monkeypatch.setenv("TMPDIR", str(scratch))
    yield work
    assert not list(scratch.iterdir()) and not list(work.glob(".*"))


@pytest.fixture
def remote(program, server):
    return partial(program.run, env={"LOWRANK_SERVER": server.grpc})


def endless_command():
    Path("endless.npz").write_bytes(endless()[0].npz())
    crawl = "--solver gd --option step_size=1e-8 --option line_search=false"
    return f"endless.npz {crawl} --rank 30 --tol 0 --max-iterations 1000000000 --threads 1".split()


def signal_when_iterating(process, number):
    """Returns what the process printed."""
    with process:
        try:
            next(line for line in process.stderr if line.startswith("iteration"))
            process.send_signal(number)
            return process.communicate(timeout=DEADLINE)[0]
        finally:
            process.kill()


def test_the_demo_recovers_the_hidden_distances(program):
    demo = [sys.executable, ROOT / "examples/cities/demo.py", "--program", program.path]
    output = subprocess.check_output(demo, text=True, timeout=DEADLINE)
    assert "London" in output
    assert float(output.split()[-1]) < 1e-8


def test_solve_saves_factors_and_shows_plain_progress(program):
    run = program.run("solve", "m.npz", "--out", "out.npz")
    assert PROBLEM.error(np.load("out.npz")) < 1e-9
    assert "60 x 50, rank 3" in run.stdout
    assert "iteration   1" in run.stderr and "\x1b" not in run.stderr


def test_json_is_the_job_and_quiet_is_silent(program):
    run = program.run("solve", "m.npz", "--rank", 3, "--seed", 5, "--json", "--quiet")
    job = json.loads(run.stdout)
    assert (job["state"], job["config"]["seed"], job["result"]["warnings"]) == (
        "JOB_STATE_SUCCEEDED",
        "5",
        [],
    )
    assert job["result"]["solveSeconds"] > 0
    assert run.stderr == ""


def test_a_terminal_gets_one_redrawn_line(program):
    screen, terminal = pty.openpty()
    shown = b""
    with program.start("solve", "m.npz", stderr=terminal, env={"TERM": "xterm"}) as process:
        os.close(terminal)
        with suppress(OSError):  # a closed terminal reads as an error
            while text := os.read(screen, 4096):
                shown += text
    os.close(screen)
    assert process.returncode == 0
    assert b"\r\x1b[K" in shown and b"\niteration" not in shown


def test_pipes_serve_as_input_and_output(program):
    with subprocess.Popen(["cat", "m.csv"], stdout=subprocess.PIPE) as source:
        filled = program.run("solve", "-", "--fill", "-", stdin=source.stdout).stdout
    header, *cells = csv.reader(filled.splitlines())
    assert header == ["user", "item", "score"] and len(cells) == 60 * 50
    assert max(abs(float(value) - PROBLEM.truth[int(i[1:]), int(j[1:])]) for i, j, value in cells) < 1e-8


def test_standard_input_may_be_a_socket(program):
    ours, theirs = socket.socketpair()
    with theirs:
        with ours:
            ours.sendall(PROBLEM.npz())
        assert program.json("solve", "-", stdin=theirs)["result"]["rank"] == 3


def test_far_more_threads_than_processors_are_not_started(program):
    assert program.json("solve", "m.npz", "--threads", 1_000_000)["config"]["threads"] <= os.cpu_count()


def test_a_start_from_a_file_is_used(program):
    program.run("solve", "m.npz", "--out", "start.npz")
    assert program.json("solve", "m.npz", "--start", "start.npz")["result"]["iterations"] <= 2


def test_an_output_keeps_its_link_and_permissions(program):
    Path("real.npz").touch(mode=0o600)
    Path("link.npz").symlink_to("real.npz")
    program.run("solve", "m.npz", "--out", "link.npz")
    assert Path("link.npz").is_symlink() and Path("real.npz").stat().st_mode & 0o777 == 0o600
    assert PROBLEM.error(np.load("real.npz")) < 1e-9


def test_a_full_disk_is_reported(program):
    assert "No space left" in program.run("solve", "m.npz", "--out", "/dev/full", expect=1).stderr


@pytest.mark.parametrize(
    "command, mention",
    [
        ("", "Usage"),
        ("slove m.npz", '"slove" is not a command'),
        ("solve", "FILE"),
        ("solve absent.npz", "absent.npz"),
        ("solve .", "directory"),
        ("solve m.npz --colour", "--colour"),
        ("solve m.npz --rank three", "--rank"),
        ("solve m.npz --rank 99999999999", "--rank"),
        ("solve m.npz --rank 51", "rank"),
        ("solve m.npz --seed -1", "--seed"),
        ("solve m.npz --tol nan", "--tol"),
        ("solve m.npz --loss l3", "l2, l1, robust"),
        ("solve m.npz --solver magic", "risro"),
        ("solve m.npz --solver risro --rank 3 --option colour=red", '"colour"'),
        ("solve m.npz --out absent/out.npz", "absent/out.npz"),
        ("solve m.npz --out .", "directory"),
        ("solve m.npz --out ./m.npz", "overwrite"),
        ("solve m.npz --out a --fill a", "overwrite"),
        ("solve m.npz --fill - --json", "--json"),
        ("solve m.npz --out filled.csv", "--fill"),
        ("solve m.npz --fill filled.mat", "not .mat"),
        ("solve m.npz --threads 0", "thread count"),
        ("solve m.npz --start m.csv", "npz"),
        ("solve m.npz --outliers o.npz", "--loss robust"),
        ("solve m.csv --predict m.csv", "--predictions"),
        ("solve m.csv --predict absent.csv --predictions p.csv", "absent.csv"),
        ("solve m.npz --server localhost", "HOST:PORT"),
    ],
)
def test_bad_usage_exits_2_before_any_solving(program, command, mention):
    run = program.run(*command.split(), expect=2)
    assert mention in run.stderr and "iteration " not in run.stderr
    assert run.stdout == ""
    assert sorted(os.listdir()) == ["m.csv", "m.npz"]


def test_labels_and_file_names_cannot_drive_the_terminal(program):
    name = os.fsdecode(b"\x1b[2J\xff.csv")
    Path(name).write_bytes(PROBLEM.csv())
    assert "\x1b" not in program.run("solve", name).stderr
    Path(name).write_bytes(PROBLEM.csv() + b"\x1b[2J,i1,1\n" * 2)
    assert "\x1b" not in program.run("solve", name, expect=2).stderr


def test_ctrl_c_cancels_and_saves_the_best_so_far(program):
    process = program.start("solve", *endless_command(), "--json", "--out", "best.npz")
    assert json.loads(signal_when_iterating(process, signal.SIGINT))["state"] == "JOB_STATE_CANCELLED"
    assert process.returncode == 130
    assert np.isfinite(np.load("best.npz")["U"]).all()


def test_ctrl_c_cancels_on_the_server_and_spares_an_earlier_result(program, server, remote):
    Path("out.npz").write_text("earlier")
    process = program.start(
        "solve", *endless_command(), "--server", server.grpc, "--json", "--out", "out.npz"
    )
    job = json.loads(signal_when_iterating(process, signal.SIGINT))["name"]
    assert "cancelled" in remote("get", job).stdout
    assert Path("out.npz").read_text() == "earlier"


def test_submit_watch_get_download_and_delete(remote):
    job = remote("submit", "m.npz").stdout.strip()
    assert "succeeded" in remote("watch", job).stdout
    assert json.loads(remote("get", job.removeprefix("jobs/"), "--json").stdout)["result"]["rank"] == 3
    assert job in remote("jobs", "--state", "succeeded").stdout
    assert job not in remote("jobs", "--state", "failed").stdout
    remote("download", job)
    assert PROBLEM.error(np.load("factors.npz")) < 1e-9
    remote("delete", job)
    assert job in remote("get", job, expect=2).stderr


def test_a_job_outlives_its_terminal_and_its_watcher_until_it_is_cancelled(program, server, remote):
    signal_when_iterating(program.start("solve", *endless_command(), "--server", server.grpc), signal.SIGHUP)
    (job,) = (
        job["name"] for job in json.loads(remote("jobs", "--state", "running", "--json").stdout)["jobs"]
    )
    signal_when_iterating(program.start("watch", job, "--server", server.grpc), signal.SIGINT)
    assert "still running" in remote("download", job, expect=2).stderr
    assert "cancelled" in remote("cancel", job).stdout
    remote("watch", job, expect=1)
    assert "best result so far" in remote("download", job).stderr


def test_one_upload_serves_many_jobs(remote):
    dataset = remote("upload", "m.csv").stdout.strip()
    assert dataset in remote("datasets").stdout
    first, again = (remote("submit", dataset, "--request-id", "nightly").stdout for _ in range(2))
    assert first == again
    remote("watch", first.strip())
    warm = json.loads(remote("solve", dataset, "--start", first.strip(), "--json").stdout)
    assert warm["result"]["iterations"] <= 2
    remote("delete", dataset)
    assert dataset not in remote("datasets").stdout


def test_a_refused_job_leaves_no_dataset(remote):
    before = remote("datasets").stdout
    remote("submit", "m.npz", "--rank", 51, expect=2)
    assert remote("datasets").stdout == before


def test_a_server_that_is_down_is_named(program, start_server):
    server = start_server()
    server.stop()
    assert server.grpc in program.run("jobs", "--server", server.grpc, "--retry-for", 0, expect=1).stderr


def test_version_and_solvers(program):
    catalog = program.json("solvers")
    assert program.run("--version").stdout == f"lowrank {catalog['version']}\n"
    listing = program.run("solvers").stdout
    assert all(solver["summary"] in listing for solver in catalog["solvers"])


def test_every_option_in_the_catalog_can_be_set(program, remote):
    """Were an option missing from the proto, the refusal would name it rather than the absent file."""
    for solver in program.json("solvers")["solvers"]:
        description = program.run("solvers", solver["name"]).stdout
        words = []
        for option in solver["options"]:
            assert option["name"] in description
            words += [
                word
                for value in option["choices"] or [1]
                for word in ("--option", f"{option['name']}={value}")
            ]
        assert (
            "absent.npz"
            in remote("submit", "absent.npz", "--solver", solver["name"], *words, expect=2).stderr
        )
