#!/usr/bin/python3
"""Times lowrank beside its peers, on the same problems and to the same error, and prints a Markdown table.

lowrank runs with its defaults. Each peer gets its tuned settings, and the better of one thread and all.
A peer whose path is not given is left out.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from cases import CASES, Case, Peer
from worker import relative_error

HERE = Path(__file__).resolve().parent
DEFAULT_PROGRAM = str(HERE.parents[1] / "build/release/bin/lowrank")
CORES = len(os.sched_getaffinity(0))
# A run longer than this is not repeated.
LONG_SECONDS = 3.0


@dataclass(frozen=True, order=True)
class Timing:
    seconds: float
    peak_bytes: int

    def cells(self) -> list[str]:
        return [f"{self.seconds:.3g}", f"{self.peak_bytes / 1e6:.0f}"]


def run(command: list[str], environment: dict[str, str]) -> tuple[str, int]:
    """Returns the output and the peak resident bytes. GNU time is small, so it adds nothing to that peak."""
    with tempfile.NamedTemporaryFile("r") as peak:
        timed = ["/usr/bin/time", "--format=%M", f"--output={peak.name}", *command]
        done = subprocess.run(
            timed, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
        )
        return done.stdout, 1024 * int(peak.read())


def median(timings: list[Timing]) -> Timing:
    return sorted(timings)[len(timings) // 2]


def time_lowrank(program: str, case: Case, folder: Path, flags: list[str], simd: str = "") -> list[Timing]:
    """Five runs, or one that is long."""
    command = [
        program,
        "solve",
        str(folder / "problem.npz"),
        "--out",
        str(folder / "found.npz"),
        "--json",
        "-q",
    ]
    command += ["--rank", str(case.rank), "--tol", str(case.error / 100), *case.flags, *flags]
    environment = {"LOWRANK_SIMD": "avx2", "OPENBLAS_CORETYPE": "Haswell"} if simd else {}
    timings: list[Timing] = []
    while len(timings) < 5 and not (timings and timings[0].seconds > LONG_SECONDS):
        output, peak = run(command, environment)
        timings.append(Timing(json.loads(output)["result"]["solveSeconds"], peak))
    found = np.load(folder / "found.npz")
    error = relative_error(np.load(folder / "truth.npz"), found["U"] * found["s"], found["V"])
    if not error <= case.error:
        sys.exit(f"lowrank {' '.join(flags)} reached only {error:.1e} on {case.name}")
    return timings


def time_peer(peer: Peer, path: str, case: Case, folder: Path) -> Timing | None:
    """The best of its thread counts, each the median of three runs."""
    best: Timing | None = None
    for threads in (CORES, 1):
        request = json.dumps([peer.name, peer.arguments, str(folder), case.error, threads, path])
        environment = {"OPENBLAS_NUM_THREADS": "1" if peer.name == "cmfrec" else str(threads)}
        seconds: list[float] = []
        while len(seconds) < 3 and not (seconds and seconds[0] > LONG_SECONDS / 3):
            output, peak = run([sys.executable, "-B", str(HERE / "worker.py"), request], environment)
            if json.loads(output) is None:
                return best
            seconds.append(json.loads(output))
        timing = Timing(statistics.median(seconds), peak)
        best = min(best or timing, timing)
        if timing.seconds > LONG_SECONDS:
            break  # long runs were always faster on every thread
    return best


def compare(arguments: argparse.Namespace, case: Case, folder: Path) -> list[list[str]]:
    paths = {"cmfrec": arguments.cmfrec, "MatrixIRLS": arguments.matlab, "LRGeomCG pursuit": arguments.matlab}
    case.draw(arguments.program, folder, arguments.seed)
    os.sync()  # or writing the problem out would compete with the first runs
    rows = []
    for peer in case.peers:
        path = paths.get(peer.name, "")
        if path is None:
            continue
        solver = "matrix-irls" if peer.name == "MatrixIRLS" else "auto"
        time_ours = partial(time_lowrank, arguments.program, case, folder, ["--solver", solver])
        # The machine's speed drifts, so lowrank runs on both sides of the peer.
        wide_runs, narrow_runs = time_ours(), time_ours(simd="avx2")
        theirs = time_peer(peer, path, case, folder)
        ours, narrow = median(wide_runs + time_ours()), median(narrow_runs + time_ours(simd="avx2"))
        ratios = [f"{theirs.seconds / each.seconds:.1f}" if theirs else "" for each in (ours, narrow)]
        rows.append(
            [
                case.name,
                solver,
                *ours.cells(),
                peer.name,
                *(theirs.cells() if theirs else ["fails", ""]),
                *ratios,
            ]
        )
    return rows


def machine() -> str:
    facts = dict(line.split(":", 1) for line in subprocess.check_output(["lscpu"], text=True).splitlines())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    simd = "AVX-512" if "avx512f" in facts.get("Flags", "") else "no AVX-512"
    return f"{facts['Model name'].strip()}, {CORES} cores, {simd}, {memory / 2**30:.0f} GiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="default: all but the ten million entries")
    parser.add_argument("--program", default=DEFAULT_PROGRAM)
    parser.add_argument("--cmfrec", metavar="LIBRARY", help="the path of libcmfrec.so")
    parser.add_argument("--matlab", metavar="FOLDER", help="the MatrixIRLS repository, set up for Octave")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - {case.name for case in CASES}:
        parser.error(f"no problem {', '.join(unknown)}; there are {', '.join(case.name for case in CASES)}")

    print(machine(), end="\n\n")
    print("| Problem | Solver | Seconds | Peak MB | Peer | Seconds | Peak MB | Times faster | With AVX2 |")
    print("|---|---|--:|--:|---|--:|--:|--:|--:|")
    for case in CASES:
        if case.name in arguments.problems or not (arguments.problems or case.large):
            with tempfile.TemporaryDirectory() as scratch:
                for row in compare(arguments, case, Path(scratch)):
                    print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
