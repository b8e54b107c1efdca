"""Seeded completion problems with a known answer."""

import io
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Completion:
    truth: np.ndarray
    row: np.ndarray
    col: np.ndarray
    data: np.ndarray

    def npz(self, **changes):
        arrays = {"row": self.row, "col": self.col, "data": self.data, "shape": self.truth.shape}
        return npz(**arrays | changes)

    def csv(self):
        cells = zip(self.row, self.col, self.data.tolist(), strict=True)
        return "".join(["user,item,score\n", *(f"u{i},i{j},{value!r}\n" for i, j, value in cells)]).encode()

    def dense(self):
        matrix = np.full(self.truth.shape, np.nan)
        matrix[self.row, self.col] = self.data
        return matrix

    def where(self, kept):
        return replace(self, row=self.row[kept], col=self.col[kept], data=self.data[kept])

    def scaled(self, factor):
        return replace(self, truth=self.truth * factor, data=self.data * factor)

    def error(self, factors):
        """The relative error of a result over the whole matrix."""
        estimate = (factors["U"] * factors["s"]) @ factors["V"].T
        if "row_labels" in factors:
            rows, cols = (
                [int(label[1:]) for label in factors[axis]] for axis in ("row_labels", "col_labels")
            )
            estimate = estimate[np.ix_(np.argsort(rows), np.argsort(cols))]
        scale = np.abs(self.truth).max()
        return np.linalg.norm((estimate - self.truth) / scale) / np.linalg.norm(self.truth / scale)


def npz(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def completion(rows=60, cols=50, rank=3, share=0.5, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((rows, rank)) @ rng.standard_normal((rank, cols))
    row, col = np.divmod(rng.choice(rows * cols, int(share * rows * cols), replace=False), cols)
    return Completion(truth, row, col, truth[row, col] + noise * rng.standard_normal(len(row)))


def large():
    """Well over gRPC's 4 MiB limit on a message, in any format."""
    return completion(rows=1500, cols=1200, rank=2, share=0.3)


def endless():
    """A problem and the settings with which its job runs until it is stopped: gradient descent, crawling."""
    crawl = {"gd": {"stepSize": 1e-8, "lineSearch": False}}
    config = {
        "solver": "gd",
        "options": crawl,
        "rank": 30,
        "tolerance": 0,
        "maxIterations": 10**9,
        "threads": 1,
    }
    return completion(rows=400, cols=400, rank=40, share=0.2, noise=1.0), config
