#!/usr/bin/python3
"""Starts a server, has it recover the distances between cities from 8% of them, and checks the answer."""

import argparse
import csv
import math
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

sys.dont_write_bytecode = True
from make_distances import squared_distance  # noqa: E402

HERE = Path(__file__).resolve().parent
DISTANCES = HERE / "distances.csv"
SHOWN_PAIRS = [
    ("London", "New York"),
    ("Paris", "Tokyo"),
    ("Sydney", "Santiago"),
    ("Nairobi", "Kolkata"),
    ("Berlin", "Prague"),
    ("Madrid", "Auckland"),
]
GOOD_ERROR = 1e-6

Pair = tuple[str, str]


def read_rows(path: Path) -> list[list[str]]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def hidden_distances() -> dict[Pair, float]:
    cities = {name: (float(north), float(east)) for name, north, east in read_rows(HERE / "cities.csv")}
    given = {(a, b) for a, b, _ in read_rows(DISTANCES)}
    pairs = ((a, b) for a in cities for b in cities if a != b and (a, b) not in given)
    return {(a, b): squared_distance(cities[a], cities[b]) for a, b in pairs}


def announce(*command: str) -> None:
    print(f"\n$ lowrank {shlex.join(command)}", flush=True)


@contextmanager
def server(program: Path, folder: Path, environment: dict[str, str]) -> Iterator[str]:
    """Yields the address of a server on a free port."""
    command = ["serve", "--grpc", "127.0.0.1:0", "--http", "off", "--data-dir", str(folder / "data")]
    announce(*command)
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [program, *command], stdout=subprocess.PIPE, stderr=log, text=True, env=environment
        )
    with process:
        try:
            ready = process.stdout and process.stdout.readline().split()
            if not ready:
                sys.exit(f"The server did not start:\n{(folder / 'log').read_text()}")
            print(f"listening on {ready[1]}")
            yield ready[1]
        finally:
            process.terminate()


def recover(program: Path) -> dict[Pair, float]:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LOWRANK_")}
    with tempfile.TemporaryDirectory() as scratch, server(program, Path(scratch), environment) as address:
        filled = Path(scratch) / "filled.csv"
        command = ["solve", os.path.relpath(DISTANCES), "--server", address, "--fill", str(filled)]
        announce(*command)
        if status := subprocess.run([program, *command], env=environment).returncode:
            sys.exit(status)
        return {(a, b): float(value) for a, b, value in read_rows(filled)}


def report(truth: dict[Pair, float], found: dict[Pair, float]) -> float:
    print("\nSome distances that the server was never given, in km straight through the Earth:\n")
    print(f"  {'from':<10}{'to':<10}{'recovered':>16}{'true':>16}")
    for a, b in SHOWN_PAIRS:
        if (a, b) in truth and (b, a) in truth:
            print(f"  {a:<10}{b:<10}{math.sqrt(max(found[a, b], 0)):16.6f}{math.sqrt(truth[a, b]):16.6f}")
    error = math.hypot(*(found[pair] - value for pair, value in truth.items())) / math.hypot(*truth.values())
    print(f"\nRelative error over all {len(truth):,} hidden pairs: {error:.1e}")
    return error


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=HERE.parents[1] / "build/release/bin/lowrank")
    found = recover(parser.parse_args().program)
    return 0 if report(hidden_distances(), found) < GOOD_ERROR else 1


if __name__ == "__main__":
    sys.exit(main())
