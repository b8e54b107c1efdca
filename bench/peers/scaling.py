#!/usr/bin/python3
"""How completion's time and memory grow with the entries and shrink with threads, at rank 10."""

import argparse
import tempfile
from pathlib import Path

from cases import Case, completion, falling
from compare import DEFAULT_PROGRAM, machine, median, time_lowrank

ENTRIES_PER_ROW = 80


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("millions", nargs="*", type=float, default=[0.03, 1, 10], help="of entries")
    parser.add_argument("--threads", nargs="+", default=["1", "2"])
    parser.add_argument("--program", default=DEFAULT_PROGRAM)
    arguments = parser.parse_args()
    print(machine(), end="\n\n")
    print("| Entries | Threads | Seconds | Peak MB | Bytes an entry |\n|--:|--:|--:|--:|--:|")
    for millions in arguments.millions:
        side = round(millions * 1e6 / ENTRIES_PER_ROW)
        case = Case("completion", completion(side, falling(10, 10), 4), 10, ())
        with tempfile.TemporaryDirectory() as scratch:
            case.draw(arguments.program, Path(scratch), 1)
            for threads in arguments.threads:
                timing = median(time_lowrank(arguments.program, case, Path(scratch), ["--threads", threads]))
                each = f"{timing.peak_bytes / millions / 1e6:.0f}"
                print("|", " | ".join([f"{millions:g}M", threads, *timing.cells(), each]), "|", flush=True)


if __name__ == "__main__":
    main()
