"""The papers' random problems, each with its truth."""

import io
from dataclasses import dataclass, replace

import numpy as np

Rng = np.random.Generator


def npz(arrays: dict[str, np.ndarray]) -> bytes:
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


@dataclass(frozen=True)
class Factored:
    """The matrix left @ right.T. A positive semidefinite one has the same array on both sides."""

    left: np.ndarray
    right: np.ndarray

    @property
    def rank(self) -> int:
        return self.left.shape[1]

    @property
    def psd(self) -> bool:
        return self.left is self.right

    def norm(self) -> float:
        return float(np.linalg.norm(self.left @ np.linalg.qr(self.right)[1].T))

    def error_of(self, estimate: "Factored") -> float:
        difference = Factored(np.hstack([self.left, -estimate.left]), np.hstack([self.right, estimate.right]))
        return difference.norm() / self.norm()

    def shaken(self, rng: Rng, share: float) -> "Factored":
        """Each factor moved by this share of its norm, as the composite paper starts."""
        moves = [rng.normal(size=factor.shape) for factor in (self.left, self.right)]
        left, right = (
            factor + move * (share * np.linalg.norm(factor) / np.linalg.norm(move))
            for factor, move in zip((self.left, self.right), moves, strict=True)
        )
        return Factored(left, left if self.psd else right)

    def npz(self) -> bytes:
        return npz({"U": self.left, "s": np.ones(self.rank), "V": self.right})


def with_spectrum(rng: Rng, side: int, values: np.ndarray, psd: bool = False) -> Factored:
    left, right = (np.linalg.qr(rng.normal(size=(side, len(values))))[0] * np.sqrt(values) for _ in range(2))
    return Factored(left, left if psd else right)


def conditioned(rng: Rng, side: int, rank: int, condition: float = 1, psd: bool = False) -> Factored:
    return with_spectrum(rng, side, np.geomspace(condition, 1, rank), psd)


@dataclass(frozen=True)
class Draw:
    truth: Factored
    operator: dict[str, np.ndarray]
    values: np.ndarray

    def npz(self) -> bytes:
        return npz(self.operator | {"data" if "row" in self.operator else "y": self.values})

    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.values**2)))

    def with_noise(self, rng: Rng, deviation: float, share: float = 1) -> "Draw":
        """Adds Gaussian errors to a share of the values."""
        count = len(self.values)
        hit = rng.permutation(count) < share * count
        return replace(self, values=self.values + hit * rng.normal(scale=deviation, size=count))


def sensing(rng: Rng, truth: Factored, count: int) -> Draw:
    matrices = rng.normal(size=(count, len(truth.left), len(truth.right)))
    return Draw(truth, {"A": matrices}, np.tensordot(matrices, truth.left @ truth.right.T))


def forms(truth: Factored, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    return np.sum((p @ truth.left) * (q @ truth.right), axis=1)


def phase(rng: Rng, side: int, count: int) -> Draw:
    truth, p = conditioned(rng, side, 1, psd=True), rng.normal(size=(count, side))
    return Draw(truth, {"P": p}, forms(truth, p, p))


def two_probes(rng: Rng, truth: Factored, count: int) -> Draw:
    """Symmetrized quadratic measurements of a positive semidefinite truth, and bilinear ones of any other."""
    p, q = rng.normal(size=(count, len(truth.left))), rng.normal(size=(count, len(truth.right)))
    if truth.psd:
        return Draw(truth, {"P": p, "P_minus": q}, forms(truth, p, p) - forms(truth, q, q))
    return Draw(truth, {"P": p, "Q": q}, forms(truth, p, q))


def entries(rng: Rng, truth: Factored, oversampling: float) -> Draw:
    """Uniform cells of a square truth, drawn again until every line has as many as the rank."""
    side = len(truth.left)
    count = int(oversampling * truth.rank * (2 * side - truth.rank))
    while True:
        row, col = np.unravel_index(rng.choice(side * side, count, replace=False), (side, side))
        if all(np.bincount(line, minlength=side).min() >= truth.rank for line in (row, col)):
            cells = {"row": row, "col": col, "shape": np.array([side, side])}
            return Draw(truth, cells, np.sum(truth.left[row] * truth.right[col], axis=1))
