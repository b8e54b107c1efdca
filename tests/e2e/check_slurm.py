"""Jobs through a real Slurm of one node, made in a scratch folder. It is not part of ./dev test.

As root: tools/loopback-only /usr/bin/python3 -m pytest tests/e2e/check_slurm.py
"""

import os
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from problems import completion
from processes import descendants, is_running, wait_until
from rest_driver import RestDriver
from test_ranks import CRAWL, ENDLESS, distance, first_iteration_after_restart

CONFIGURATION = """
ClusterName=lowrank
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
TmpFS={folder}
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes=ALL Default=YES State=UP
"""

# What a node with no network but loopback needs of Open MPI.
OPEN_MPI = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader", "OMPI_MCA_mpi_yield_when_idle": "1"}


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


def queue():
    return output("squeue", "--noheader", "--format=%T")


@pytest.fixture(scope="module", autouse=True)
def slurmd():
    assert "LOOPBACK_ONLY" in os.environ, "run this under tools/loopback-only"
    # Slurm resolves no address on a machine whose only one is 127.0.0.1.
    subprocess.check_call(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"])
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
        (folder / "cgroup.conf").write_text(f"CgroupPlugin=cgroup/v1\nCgroupMountpoint={folder}\n")
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        os.environ["SLURM_CONF"] = str(folder / "slurm.conf")

        def start(*command):
            daemon = stack.enter_context(subprocess.Popen(command))
            stack.callback(daemon.terminate)
            return daemon

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        daemon = start("slurmd", "-D")
        wait_until(lambda: daemon.poll() or output("sinfo", "--noheader", "--format=%T") == ["idle"])
        assert daemon.poll() is None
        yield daemon


@pytest.fixture
def server(start_server, tmp_path):
    env = OPEN_MPI | {"OMPI_MCA_btl_vader_backing_directory": str(tmp_path)}
    with start_server("--launcher", "srun --mpi=pmix", "--rank-timeout", 5, env=env) as running:
        yield running
    wait_until(lambda: not queue())


def rank_processes():
    """Those in this network namespace. Slurm detaches them from slurmd."""

    def is_ours(process):
        try:
            ours = (process / "ns/net").readlink() == Path("/proc/self/ns/net").readlink()
            return ours and (process / "exe").readlink().name == "lowrank-mpi"
        except OSError:
            return False

    return [int(process.name) for process in Path("/proc").glob("[0-9]*") if is_ours(process)]


def start_endless(server):
    api = RestDriver(server)
    name = api.submit(ENDLESS, **CRAWL)
    wait_until((server.data_dir / name / "checkpoint.npz").exists)
    assert len(ranks := rank_processes()) == 2
    return api, name, ranks


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_the_answer_is_that_of_one_process(server, ranks):
    api, problem = RestDriver(server), completion()
    assert distance(api.solve(problem, ranks=ranks)[1], api.solve(problem)[1]) < 1e-9


def test_a_job_waits_in_the_queue_without_using_its_time_and_can_be_cancelled_there(server):
    api = RestDriver(server)
    with subprocess.Popen(["srun", "--ntasks=4", "sleep", "600"]) as hog:
        wait_until(lambda: queue() == ["RUNNING"])
        cancelled = api.submit(completion(), ranks=2)
        wait_until(lambda: "PENDING" in queue())
        api.call("CancelJob", name=cancelled)
        assert api.wait(cancelled)["state"] == "JOB_STATE_CANCELLED"
        wait_until(lambda: queue() == ["RUNNING"])
        patient = api.submit(completion(), ranks=2, timeLimitSeconds=2)
        time.sleep(8)  # past both the time limit and the rank timeout
        hog.terminate()
    job = api.wait(patient)
    assert (job["result"]["termination"], job["restarts"]) == ("TERMINATION_RESIDUAL_TOLERANCE", 0)


@pytest.mark.parametrize("loss", ["killed rank", "stopped rank", "killed srun", "scancel"])
def test_a_job_resumes_and_is_then_cancelled(server, loss):
    api, name, ranks = start_endless(server)
    if loss == "scancel":
        subprocess.check_call(["scancel", "--name=lowrank-mpi"])
    else:
        victim = descendants(server.process.pid)[0] if loss == "killed srun" else ranks[1]
        os.kill(victim, signal.SIGSTOP if loss == "stopped rank" else signal.SIGKILL)
    assert first_iteration_after_restart(api, name) > 1
    wait_until(lambda: not any(map(is_running, ranks)))
    api.call("CancelJob", name=name)
    assert "rankUsage" in api.wait(name)["result"]


def test_a_killed_server_leaves_no_rank_and_no_allocation(server):
    api, _, _ = start_endless(server)
    api.submit(completion(), ranks=4)
    wait_until(lambda: "PENDING" in queue())
    server.kill()
    wait_until(lambda: not rank_processes() and not queue())


def test_what_slurm_refuses_fails_the_job_in_its_words(start_server):
    api = RestDriver(start_server("--launcher", "srun --partition=none"))
    assert "nvalid partition" in api.wait(api.submit(completion(), ranks=2))["error"]["message"]
