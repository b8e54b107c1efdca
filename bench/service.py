#!/usr/bin/python3
"""Measures a real server on loopback: upload rate, a tiny job's round trip, and what watchers cost.

Each figure stands beside what the disk alone takes in the same run. Needs the packages of ./dev test.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.dont_write_bytecode = True
sys.path.insert(0, str(ROOT / "tests/e2e"))

import numpy as np  # noqa: E402
from driver import Driver  # noqa: E402
from grpc_driver import CHUNK, GrpcDriver  # noqa: E402
from problems import completion, endless  # noqa: E402
from processes import Program, Server  # noqa: E402
from rest_driver import RestDriver  # noqa: E402
from stubs import pb  # noqa: E402

DRIVERS = {"gRPC": GrpcDriver, "REST": RestDriver}
TINY = completion(rows=20, cols=20, rank=1)
WATCHERS = 500


def median_seconds(
    action: Callable[[], Any], runs: int, tidy: Callable[[Any], object] = lambda _: None
) -> float:
    seconds = []
    for _ in range(runs):
        began = time.perf_counter()
        made = action()
        seconds.append(time.perf_counter() - began)
        tidy(made)
    return statistics.median(seconds)


def write_and_sync(path: Path, content: bytes) -> None:
    with path.open("wb", buffering=0) as file:
        file.write(content)
        os.fsync(file.fileno())


def report_rate(name: str, size: int, action: Callable[[], Any], tidy: Callable[[Any], object]) -> None:
    print(f"  {name:<36}{size / median_seconds(action, 5, tidy) / 1e6:8.0f} MB/s")


def upload_rates(server: Server, folder: Path, megabytes: int) -> None:
    """From the first byte sent until the server has synced it all. A dataset is also parsed and checked."""
    file, copy, count = folder / "sensing.npz", folder / "copy", megabytes * 10**6 // (100 * 100 * 8)
    rng = np.random.default_rng(0)
    np.savez(file, A=rng.random((count, 100, 100)), y=rng.random(count))
    content = file.read_bytes()
    chunks = (pb.UploadFileRequest(chunk=content[at : at + CHUNK]) for at in range(0, len(content), CHUNK))
    requests = [pb.UploadFileRequest(header=pb.FileHeader()), *chunks, pb.UploadFileRequest(finish=True)]
    encoded = [request.SerializeToString() for request in requests]
    os.sync()

    def curl(route: str) -> str:
        command = ["curl", "--fail", "--silent", "--noproxy", "*", "-X", "POST", "-T", str(file)]
        return json.loads(subprocess.check_output([*command, f"http://{server.http}/v1/{route}"]))["name"]

    def cli() -> str:
        return server.program.json("upload", file, "--server", server.grpc)["name"]

    print(f"Upload of a {megabytes} MB .npz")
    with GrpcDriver(server) as api:
        call = api.channel.stream_unary("/lowrank.v1.RecoveryService/UploadFile")

        def stubs() -> str:
            return pb.Upload.FromString(call(iter(encoded))).name

        def delete(name: str) -> None:
            api.call("DeleteUpload" if name.startswith("uploads/") else "DeleteDataset", name=name)

        report_rate(
            "disk, write and sync",
            len(content),
            partial(write_and_sync, copy, content),
            lambda _: copy.unlink(),
        )
        uploads: dict[str, Callable[[], str]] = {
            "file, gRPC from Python": stubs,
            "file, REST from curl": partial(curl, "uploads"),
            "dataset, gRPC from lowrank upload": cli,
            "dataset, REST from curl": partial(curl, "datasets"),
        }
        for name, upload in uploads.items():
            report_rate(name, len(content), upload, delete)


def round_trip(api: Driver) -> float:
    """Upload, create, watch to the end, and download."""
    content = TINY.npz()

    def run() -> None:
        job = api.call("CreateJob", dataset=api.upload(content, "tiny.npz")["name"])["name"]
        assert api.wait(job)["state"] == "JOB_STATE_SUCCEEDED"
        api.download(f"{job}/files/factors.npz")

    return median_seconds(run, 101)


def round_trips(server: Server, folder: Path) -> None:
    print("Round trip of a tiny job")
    sync = median_seconds(lambda: write_and_sync(folder / "copy", b"x"), 101)
    print(f"  {'disk, one sync':<36}{1e3 * sync:8.1f} ms")
    for name, driver in DRIVERS.items():
        with driver(server) as api:
            print(f"  {name:<36}{1e3 * round_trip(api):8.1f} ms")


def iteration_seconds(api: Driver, job: str) -> float:
    first = api.call("GetJob", name=job)["progress"]
    time.sleep(1)
    last = api.call("GetJob", name=job)["progress"]
    return (last["seconds"] - first["seconds"]) / (last["iteration"] - first["iteration"])


def watcher_cost(server: Server) -> None:
    """One job runs, while another, queued behind it, is watched over both protocols."""
    problem, config = endless()
    with GrpcDriver(server) as api, RestDriver(server) as rest, ExitStack() as stack:
        running, queued = api.submit(problem, **config), api.submit(TINY)
        api.wait_for_progress(running)

        def measure() -> tuple[float, float]:
            return iteration_seconds(api, running), median_seconds(
                lambda: api.call("GetJob", name=queued), 501
            )

        measure()  # the first iterations differ from the rest
        alone = measure()
        for client in [api, rest] * (WATCHERS // 2):
            next(stack.enter_context(closing(client.events(queued))))
        stack.callback(api.stub.WatchJob(pb.WatchJobRequest(name=running, iterate_every=1)).cancel)
        watched = measure()
        api.call("CancelJob", name=running)
    print(f"Alone, and with {WATCHERS} idle watchers and one that never reads")
    for name, before, after in zip(("an iteration", "GetJob"), alone, watched, strict=True):
        print(f"  {name:<36}{1e3 * before:8.2f} ms{1e3 * after:8.2f} ms")


def command_overhead(program: Program, folder: Path) -> None:
    file = folder / "entries.npz"
    program.run("generate", file, "--rows", 12_500, "--rank", 10, "--count", 10**6)
    extra = []
    for _ in range(5):
        began = time.perf_counter()
        job = program.json("solve", file, "--rank", 10, "--out", folder / "factors.npz")
        extra.append(time.perf_counter() - began - job["result"]["solveSeconds"])
    print("lowrank solve on a million entries")
    print(f"  {'beyond the solve':<36}{1e3 * statistics.median(extra):8.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=ROOT / "build/release/bin/lowrank")
    parser.add_argument("--folder", type=Path, help="a folder on the disk to measure")
    parser.add_argument("--megabytes", type=int, default=500)
    args = parser.parse_args()
    program = Program(args.program)
    with tempfile.TemporaryDirectory(dir=args.folder) as scratch:
        folder = Path(scratch)
        with program.serve(folder, "--workers", 1) as server:
            upload_rates(server, folder, args.megabytes)
            round_trips(server, folder)
            watcher_cost(server)
        command_overhead(program, folder)


if __name__ == "__main__":
    main()
