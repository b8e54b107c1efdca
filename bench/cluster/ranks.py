#!/usr/bin/python3
"""Time, memory and traffic of single-threaded MPI ranks beside one single-threaded process.

Run it under tools/loopback-only. Times are medians of runs taken in turn, and are left out for more ranks
than processors.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

DEFAULT_PROGRAM = str(Path(__file__).resolve().parents[2] / "build/release/bin/lowrank")
CORES = len(os.sched_getaffinity(0))

# How each is drawn, and how it is solved.
PROBLEMS = {
    "sensing-2gb": ("--model sensing --rows 200 --rank 3 --count 7000", "--rank 3"),
    "phase": ("--model quadratic --rows 4000 --rank 1 --count 24000", "--rank 1"),
    "bilinear-outliers": ("--model bilinear --rows 1000 --rank 5 --outliers 0.1", "--rank 5 --loss robust"),
    "completion-10m": ("--rows 125000 --rank 10 --condition 10 --oversampling 4", "--rank 10"),
    "completion-20m-dense": ("--rows 10000 --rank 10 --condition 10 --count 20000000", "--rank 10"),
}
COLUMNS = [
    "Problem",
    "Ranks",
    "Seconds",
    "Speed-up",
    "Peak MB of each",
    "Share",
    "Iterations",
    "Reductions an iteration",
    "MB an iteration",
    "Seconds reducing",
]

Result = dict[str, Any]


@contextmanager
def serving(program: str) -> Iterator[tuple[str, int]]:
    """The address and process of a private server."""
    command = [program, "serve", "--private", "--grpc", "127.0.0.1:0", "--http", "off", "--log-level", "off"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdin and server.stdout
        try:
            yield server.stdout.readline().split()[1], server.pid
        finally:
            server.stdin.close()
            server.wait()


def peak_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def measure(program: str, name: str, counts: list[int], repeats: int) -> tuple[dict[int, list[Result]], int]:
    """The results for each number of ranks, with 0 for none, and the peak bytes of a solve with none."""
    drawing, flags = PROBLEMS[name]
    with serving(program) as (address, pid), tempfile.TemporaryDirectory() as scratch:

        def run(*words: str) -> str:
            return subprocess.run([program, *words], check=True, capture_output=True, text=True).stdout

        run("generate", f"{scratch}/problem.npz", *drawing.split())
        dataset = run("upload", f"{scratch}/problem.npz", "--server", address).strip()
        Path(f"{scratch}/problem.npz").unlink()
        solve = ["solve", dataset, "--server", address, "--json", "--threads", "1", *flags.split()]
        results: dict[int, list[Result]] = {ranks: [] for ranks in [0, *counts]}
        peak = 0
        for repeat in range(repeats):
            for ranks, runs in results.items():
                if repeat == 0 or ranks <= CORES:
                    runs.append(
                        json.loads(run(*solve, *(["--ranks", str(ranks)] if ranks else [])))["result"]
                    )
                peak = peak or peak_bytes(pid)
        return results, peak


def rows(name: str, results: dict[int, list[Result]], single_peak: int) -> Iterator[list[str]]:
    seconds = {
        ranks: statistics.median(run["solveSeconds"] for run in runs) for ranks, runs in results.items()
    }
    for ranks, runs in results.items():
        usage, iterations = runs[0].get("rankUsage"), runs[0]["iterations"]
        peak = int(usage["peakMemoryBytes"]) if usage else single_peak
        timed = ranks <= CORES
        cells = [f"`{name}`" if ranks == 0 else "", str(ranks or "none")]
        cells += [f"{seconds[ranks]:.3g}", f"{seconds[0] / seconds[ranks]:.2f}"] if timed else ["", ""]
        cells += [f"{peak / 1e6:.0f}", f"{peak / single_peak:.0%}", str(iterations)]
        if usage and ranks > 1:
            cells.append(f"{int(usage['reductions']) / iterations:.0f}")
            cells.append(f"{int(usage['reducedBytes']) / iterations / 1e6:.3g}")
            reducing = statistics.median(run["rankUsage"]["reducingSeconds"] for run in runs)
            cells.append(f"{reducing:.2g}" if timed else "")
        yield cells + [""] * (len(COLUMNS) - len(cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help=f"of {', '.join(PROBLEMS)}; all by default")
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2, 4])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--program", default=DEFAULT_PROGRAM)
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - PROBLEMS.keys():
        parser.error(f"there is no problem {', '.join(sorted(unknown))}")
    print("|", " | ".join(COLUMNS), "|\n|---|" + "--:|" * (len(COLUMNS) - 1))
    for name in arguments.problems or PROBLEMS:
        for cells in rows(name, *measure(arguments.program, name, arguments.ranks, arguments.repeats)):
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
