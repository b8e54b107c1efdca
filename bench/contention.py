#!/usr/bin/python3
"""What a second thread, another job and a watcher each do to a solve's time, on a real server.

Times drift by more than these effects, so the two settings take turns, and the figure is the median ratio
within the pairs, with its 95% interval. Needs the packages of ./dev test.
"""

import argparse
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.dont_write_bytecode = True
sys.path.insert(0, str(ROOT / "tests/e2e"))

from driver import Driver  # noqa: E402
from grpc_driver import GrpcDriver  # noqa: E402
from problems import endless  # noqa: E402
from processes import Program  # noqa: E402
from stubs import pb  # noqa: E402

RANK = 10
ENTRIES_PER_ROW = 80


def solve_seconds(api: GrpcDriver, dataset: str, threads: int, unwatched_for: float = 0) -> float:
    config = {"rank": RANK, "threads": threads}
    job = api.call("CreateJob", dataset=dataset, config=config)["name"]
    time.sleep(unwatched_for)
    # Decoding the events in Python as they came would take a core from the solve, as no remote client does.
    watch = api.channel.unary_stream("/lowrank.v1.RecoveryService/WatchJob")
    *_, last = watch(pb.WatchJobRequest(name=job).SerializeToString())
    seconds = float(pb.Event.FromString(last).job.result.solve_seconds)
    api.call("DeleteJob", name=job)
    return seconds


def median_ratio(first: Callable[[], float], second: Callable[[], float], pairs: int) -> str:
    ratios = []
    for pair in range(pairs):
        times = {run: run() for run in ((first, second) if pair % 2 else (second, first))}
        ratios.append(times[first] / times[second])
    ratios.sort()
    # Whatever their distribution, the median lies between these two.
    low = max(math.floor(pairs / 2 - math.sqrt(pairs)), 0)
    return f"{ratios[pairs // 2]:.2f} ({ratios[low]:.2f} to {ratios[-1 - low]:.2f})"


def upload(program: Program, api: Driver, folder: Path, entries: int) -> str:
    file = folder / f"{entries}.npz"
    program.run("generate", file, "--rows", entries // ENTRIES_PER_ROW, "--rank", RANK, "--count", entries)
    return str(api.upload(file.read_bytes(), file.name)["name"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("entries", nargs="*", type=int, default=[10_000, 30_000, 100_000, 1_000_000])
    parser.add_argument("--program", type=Path, default=ROOT / "build/release/bin/lowrank")
    parser.add_argument("--pairs", type=int, default=51)
    args = parser.parse_args()
    program = Program(args.program)
    problem, config = endless()
    print("| Entries | Speed-up on two threads | The same beside another job | Time watched over unwatched |")
    print("|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        with program.serve(folder, "--workers", 2) as server, GrpcDriver(server) as api:
            for entries in args.entries:
                solve = partial(solve_seconds, api, upload(program, api, folder, entries))
                # Nothing asks after an unwatched job until it is surely done.
                unwatched = partial(solve, unwatched_for=2 * solve(2) + 0.01)
                alone = median_ratio(partial(solve, 1), partial(solve, 2), args.pairs)
                watched = median_ratio(partial(solve, 2), partial(unwatched, 2), args.pairs)
                other = api.submit(problem, **config)
                api.wait_for_progress(other)
                beside = median_ratio(partial(solve, 1), partial(solve, 2), args.pairs)
                api.call("CancelJob", name=other)
                api.wait(other)
                print(f"| {entries:,} | {alone} | {beside} | {watched} |", flush=True)


if __name__ == "__main__":
    main()
