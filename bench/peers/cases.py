"""The problems of the comparison, and how each is drawn."""

import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
# Given the program, a folder and a seed, writes problem.npz and truth.npz there.
Draw = Callable[[str, Path, int], None]


@dataclass(frozen=True)
class Peer:
    """A function of worker.PEERS, with the fastest arguments that we found for one problem."""

    name: str
    arguments: tuple[float, ...] = ()


@dataclass(frozen=True)
class Case:
    name: str
    draw: Draw
    rank: int
    peers: tuple[Peer, ...]
    error: float = 1e-9
    flags: tuple[str, ...] = ()
    large: bool = False  # run only when asked for by name


def generated(options: str) -> Draw:
    def draw(program: str, folder: Path, seed: int) -> None:
        files = [str(folder / "problem.npz"), "--truth", str(folder / "truth.npz")]
        subprocess.run(
            [program, "generate", *files, "--seed", str(seed), *options.split()],
            check=True,
            capture_output=True,
        )

    return draw


def completion(side: int, spectrum: Array, oversampling: float) -> Draw:
    """Uniform cells, drawn again until no row or column has fewer than the rank."""

    def draw(_program: str, folder: Path, seed: int) -> None:
        random = np.random.default_rng(seed)
        rank = len(spectrum)
        count = int(oversampling * rank * (2 * side - rank))
        u, v = (np.linalg.qr(random.normal(size=(side, rank)))[0] for _ in range(2))
        while True:
            cells = np.unravel_index(random.choice(side * side, count, replace=False), (side, side))
            if all(np.bincount(index, minlength=side).min() >= rank for index in cells):
                break
        row, col = (index.astype(np.int32) for index in cells)
        data = sum(s * u[row, j] * v[col, j] for j, s in enumerate(spectrum))
        np.savez(folder / "problem.npz", row=row, col=col, data=data, shape=[side, side])
        np.savez(folder / "truth.npz", U=u, s=spectrum, V=v)

    return draw


def falling(rank: int, condition: float) -> Array:
    return np.geomspace(condition, 1, rank)


def plateau() -> Array:
    """Thirty values from 1e10 to 1, the middle ten equal."""
    return 10 ** np.interp(np.arange(30), [0, 10, 19, 29], [10, 5.2, 5.2, 0])


def cmfrec(ridge: float, cut: float, sweeps: int, cuts: int, cg_steps: int = 0) -> Peer:
    return Peer("cmfrec", (ridge, cut, sweeps, cuts, cg_steps))


IRLS = Peer("MatrixIRLS", (1e-2,))
PURSUIT = Peer("LRGeomCG pursuit", (1e-2,))

CASES = (
    Case("completion-easy", completion(1000, falling(5, 10), 3), 5, (cmfrec(4, 0.3, 2, 6), IRLS)),
    Case("completion-scarce", completion(1000, falling(5, 10), 1.5), 5, (cmfrec(4, 0.75, 20, 20),)),
    Case(
        "completion-scarce-k1e5",
        completion(1000, falling(5, 1e5), 1.9),
        5,
        (Peer("LRGeomCG pursuit", (1e-3,)),),
    ),
    Case("completion-k1e10", completion(1000, falling(10, 1e10), 4), 10, (PURSUIT, IRLS), error=1e-12),
    Case("completion-plateau", completion(1000, plateau(), 1.5), 30, (PURSUIT,), error=1e-12),
    Case("completion-1m", completion(12_500, falling(10, 10), 4), 10, (cmfrec(4, 0.3, 1, 4), IRLS)),
    Case("completion-10m", completion(125_000, falling(10, 10), 4), 10, (cmfrec(4, 0.25, 3, 4),), large=True),
    Case("sensing-k1", generated("--model sensing --rows 100 --rank 3 --count 1500"), 3, (Peer("RISRO"),)),
    Case(
        "sensing-k500",
        generated("--model sensing --rows 100 --rank 3 --count 1500 --condition 500"),
        3,
        (Peer("RISRO"),),
    ),
    Case(
        "phase", generated("--model quadratic --rows 1200 --rank 1 --count 6000"), 1, (Peer("TWF", (0.2,)),)
    ),
    Case(
        "rpca",
        generated("--rows 2000 --cols 1000 --rank 10 --condition 10 --count 2000000 --outliers 0.2"),
        10,
        (Peer("inexact ALM", (2.2,)),),
        flags=("--loss", "robust"),
    ),
)
