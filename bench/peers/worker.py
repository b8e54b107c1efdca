"""Times one peer on one problem, in a process of its own so that its memory can be measured.

The peer is given the true rank and is stopped by looking at the truth; the looking is not timed.
Prints its seconds, or "null" if it never reaches the error.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import baselines
import numpy as np
import scipy.io
import scipy.sparse
from cases import Array
from cmfrec_als import Als

MOST_ITERATIONS = 2000


def relative_error(truth: baselines.Problem, left: Array, right: Array) -> float:
    """Of left @ right.T, without forming it."""
    _, lefts = np.linalg.qr(np.hstack([truth["U"] * truth["s"], -left]))
    _, rights = np.linalg.qr(np.hstack([truth["V"], right]))
    return float(np.linalg.norm(lefts @ rights.T) / np.linalg.norm(truth["s"]))


@dataclass
class Trial:
    folder: Path
    error: float
    threads: int
    path: str  # where the peer is installed

    def __post_init__(self) -> None:
        self.problem, self.truth = (
            dict(np.load(self.folder / f"{name}.npz")) for name in ("problem", "truth")
        )
        self.rank = len(self.truth["s"])

    def reached(self, left: Array, right: Array) -> bool:
        return relative_error(self.truth, left, right) <= self.error


def time_iterates(method: Callable[..., baselines.Iterates], trial: Trial, *arguments: float) -> float | None:
    seconds, resumed = 0.0, time.perf_counter()
    for factors in islice(method(trial.problem, trial.rank, *arguments), MOST_ITERATIONS):
        seconds += time.perf_counter() - resumed
        if trial.reached(*factors):
            return seconds
        resumed = time.perf_counter()
    return None


def time_cmfrec(
    trial: Trial, ridge: float, cut: float, sweeps: int, cuts: int, cg_steps: int
) -> float | None:
    """Each call sorts the entries again, so the last sweeps are counted first and then timed in one call."""
    als = Als(trial.path, trial.problem, trial.rank, trial.threads, cg_steps)
    began = time.perf_counter()
    for stage in range(cuts):
        als.sweep(ridge * cut**stage, sweeps)
    annealing = time.perf_counter() - began
    left, right = als.left.copy(), als.right.copy()
    for needed in range(1, MOST_ITERATIONS):
        als.sweep(1e-12, 1)
        if trial.reached(*als.factors()):
            als.left, als.right = left, right
            began = time.perf_counter()
            als.sweep(1e-12, needed)
            return annealing + time.perf_counter() - began
    return None


def time_matlab(method: str, trial: Trial, inner: float) -> float | None:
    """Tightens the peer's own tolerance until its answer is good enough, and counts the last run alone."""
    problem, source, result = trial.problem, trial.folder / "problem.mat", trial.folder / "result.mat"
    cells = scipy.sparse.csc_matrix((problem["data"], (problem["row"], problem["col"])))
    scipy.io.savemat(source, {"M": cells})
    places = {"PEER": trial.path, "HERE": Path(__file__).parent, "SOURCE": source, "RESULT": result}
    for margin in (1e2, 1, 0.01) if method == "MatrixIRLS" else (0.2, 0.05, 0.01):
        script = (
            "warning('off', 'all'); addpath(genpath(getenv('PEER')), getenv('HERE')); call_matlab_peer("
            f"'{method}', getenv('SOURCE'), getenv('RESULT'), {trial.rank}, {trial.error * margin}, {inner})"
        )
        environment = os.environ | {name: str(place) for name, place in places.items()}
        subprocess.run(
            ["octave-cli", "--eval", script], env=environment, stdout=subprocess.DEVNULL, check=True
        )
        found = scipy.io.loadmat(result)
        if trial.reached(found["left"], found["right"]):
            return float(found["seconds"].item())
    return None


PEERS: dict[str, Callable[..., float | None]] = {
    "cmfrec": time_cmfrec,
    "MatrixIRLS": partial(time_matlab, "MatrixIRLS"),
    "LRGeomCG pursuit": partial(time_matlab, "pursuit"),
    "RISRO": partial(time_iterates, baselines.risro),
    "TWF": partial(time_iterates, baselines.truncated_wirtinger_flow),
    "inexact ALM": partial(time_iterates, baselines.inexact_alm),
}


def main(request: str) -> None:
    name, arguments, folder, error, threads, path = json.loads(request)
    print(json.dumps(PEERS[name](Trial(Path(folder), error, threads, path), *arguments)))


if __name__ == "__main__":
    main(sys.argv[1])
