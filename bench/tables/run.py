#!/usr/bin/python3
"""Measures lowrank on real tables, beside scikit-learn's imputers, and prints Markdown.

DATA holds the public files that docs/tables.md lists. What is absent is skipped.
"""

import argparse
import csv
import json
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer

Array = NDArray[np.float64]
Lines = list[list[str]]
Imputer = Callable[[Array], Array]

# The file with holes and the complete one.
TABLES = {
    "metabolites": ("metaboliteData.csv", "metaboliteDataComplete.csv"),
    "genes": ("tissue_gene_expression_holes.csv", "tissue_gene_expression.csv"),
}
# The rank and the least known root mean square residual.
BANDED = {"dino_trimmed": (4, 1.084673), "giraffe": (6, 0.322795)}


class Program:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        self.scratch = scratch

    def solve(self, *arguments: object) -> dict[str, Any]:
        command = [str(self.path), "solve", "--json", *map(str, arguments)]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        if run.returncode:
            raise SystemExit(run.stderr)
        result: dict[str, Any] = json.loads(run.stdout)["result"]
        return result

    def fill(self, table: Array) -> Array:
        np.save(self.scratch / "table.npy", table)
        self.solve(self.scratch / "table.npy", "--fill", self.scratch / "filled.npy")
        return np.array(np.load(self.scratch / "filled.npy"), float)

    def predict(self, train: Lines, test: Lines) -> tuple[Array, Array]:
        """Returns the predictions and their standard errors. The program never sees the test values."""
        source, pairs, out = (self.scratch / f"{name}.csv" for name in ("train", "pairs", "out"))
        write(source, [["user", "item", "rating"], *train])
        write(pairs, [["user", "item"], *(line[:2] for line in test)])
        self.solve(source, "--predict", pairs, "--predictions", out)
        answers = np.array([line[2:4] for line in read(out)], float)
        return answers[:, 0], answers[:, 1]


def read(path: Path) -> Lines:
    """The lines below the header."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))[1:]


def write(path: Path, lines: Lines) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(lines)


def read_wide(path: Path) -> Array:
    return np.array(
        [["nan" if cell in ("", "NA") else cell for cell in line[1:]] for line in read(path)], float
    )


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def ratings(program: Program, folder: Path, redraws: int) -> Iterator[str]:
    train, test = read(folder / "train.csv"), read(folder / "test.csv")
    everything = train + test
    for draw in range(redraws + 1):
        if draw > 0:
            order = np.random.default_rng(draw).permutation(len(everything))
            test, train = ([everything[k] for k in part] for part in np.split(order, [len(test)]))
        began = time.perf_counter()
        values, spreads = program.predict(train, test)
        seconds = time.perf_counter() - began
        errors = values - np.array([line[2] for line in test], float)
        covered = np.mean(np.abs(errors) <= 1.645 * spreads)
        score = f"{rms(errors):.4f}, 90% intervals cover {covered:.3f}"
        yield f"ratings | {draw} | lowrank | {score} | {seconds:.1f}"


def imputers(program: Program, cols: int) -> Iterator[tuple[str, Imputer]]:
    yield "lowrank", program.fill
    yield "column means", SimpleImputer().fit_transform
    for neighbours in (3, 5, 10):
        yield (
            f"KNNImputer, {neighbours} neighbours",
            KNNImputer(n_neighbors=neighbours, weights="distance").fit_transform,
        )
    if cols <= 100:  # it fits a regression for each column in each round
        yield "IterativeImputer", IterativeImputer(random_state=0).fit_transform


def table(program: Program, name: str, folder: Path, redraws: int) -> Iterator[str]:
    given, truth = (read_wide(folder / file) for file in TABLES[name])
    holes = np.isnan(given)
    for draw in range(redraws + 1):
        if draw > 0:
            holes = np.random.default_rng(draw).permutation(holes.ravel()).reshape(holes.shape)
        for method, impute in imputers(program, truth.shape[1]):
            began = time.perf_counter()
            filled = impute(np.where(holes, np.nan, truth))
            seconds = time.perf_counter() - began
            yield f"{name} | {draw} | {method} | {rms((filled - truth)[holes]):.4f} | {seconds:.1f}"


def banded(program: Program, path: Path, seeds: int) -> Iterator[str]:
    rank, known = BANDED[path.stem]
    arrays = scipy.io.loadmat(path)
    size = rms(arrays["M"][arrays["W"] > 0])
    for seed in range(seeds):
        result = program.solve(path, "--goal", "fit", "--rank", rank, "--seed", seed)
        score = f"{result['relativeResidual'] * size:.6f}, best known {known}"
        yield f"{path.stem} | {seed} | lowrank | {score} | {result['solveSeconds']:.1f}"


def measurements(program: Program, data: Path, redraws: int, seeds: int) -> Iterator[str]:
    if (data / "ratings").is_dir():
        yield from ratings(program, data / "ratings", redraws)
    for name, files in TABLES.items():
        if (data / "tables" / files[0]).exists():
            yield from table(program, name, data / "tables", redraws)
    for name in BANDED:
        for path in data.rglob(f"{name}.mat"):
            yield from banded(program, path, seeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--program", type=Path, default=Path("build/release/bin/lowrank"))
    parser.add_argument(
        "--redraws", type=int, default=2, help="random splits after the given one, which is draw 0"
    )
    parser.add_argument("--seeds", type=int, default=10, help="runs on each banded matrix")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", module="sklearn")
    print("| Data | Draw or seed | Method | RMSE | Seconds |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for line in measurements(Program(args.program, Path(scratch)), args.data, args.redraws, args.seeds):
            print(f"| {line} |", flush=True)


if __name__ == "__main__":
    main()
