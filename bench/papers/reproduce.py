#!/usr/bin/python3
"""Repeats the experiments of the papers behind the named solvers, and draws the plots of docs/papers.md.

Results are kept in build/papers, so a second run only draws them again.
"""

import argparse
import json
import os
import sys
import time
import zlib
from contextlib import ExitStack
from dataclasses import asdict
from functools import cache
from pathlib import Path

sys.dont_write_bytecode = True
os.environ["OPENBLAS_NUM_THREADS"] = "1"
import numpy as np  # noqa: E402
import plots  # noqa: E402
from experiments import EXPERIMENTS  # noqa: E402
from runs import serving  # noqa: E402

ROOT = Path(__file__).resolve().parents[2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(EXPERIMENTS)}")
    parser.add_argument("--again", action="store_true", help="ignore the results kept from earlier runs")
    parser.add_argument("--seed", type=int, default=0, help="draws other problems")
    parser.add_argument("--program", type=Path, default=ROOT / "build/release/bin/lowrank")
    parser.add_argument("--plots", type=Path, default=ROOT / "docs/images/papers", help="where the plots go")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in EXPERIMENTS]:
        parser.error(f"there is no experiment {unknown[0]}; choose from {', '.join(EXPERIMENTS)}")
    if not args.program.exists():
        parser.error(f"{args.program} does not exist; run ./dev build first")

    results = ROOT / f"build/papers/seed-{args.seed}"
    for folder in (results, args.plots):
        folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        runner = cache(lambda: stack.enter_context(serving(args.program)))
        for name in args.names or EXPERIMENTS:
            began, kept, plot = time.monotonic(), results / f"{name}.json", args.plots / f"{name}.png"
            if args.again or not kept.exists():
                rng = np.random.default_rng([args.seed, zlib.crc32(name.encode())])
                kept.write_text(json.dumps([asdict(panel) for panel in EXPERIMENTS[name](runner(), rng)]))
            plots.save([plots.Panel(**panel) for panel in json.loads(kept.read_text())], plot)
            print(f"{plot}  {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
