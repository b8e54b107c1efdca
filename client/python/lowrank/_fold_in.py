"""Fills the holes of new rows from a fitted model, in NumPy, so that an estimator outlives its server.

A row is mean + z @ loadings + noise, where z is standard normal and the noise has a variance for each column.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._errors import RecoveryWarning
from ._job import Job
from ._result import Result

Floats = NDArray[np.float64]

_LEAST_NOISE = 1e-12  # as a share of a column's size; exact data has none
_MOST_PROBED = 20_000  # values in a row that one request can surely carry
_CHUNK_ELEMENTS = 1 << 22


@dataclass(frozen=True, eq=False)
class RowModel:
    mean: Floats  # (columns,)
    loadings: Floats  # (rank, columns)
    noise: Floats  # (columns,): standard deviations, infinite for a column that tells nothing

    def fill(self, table: Floats) -> None:
        """Sets each NaN to its expected value, given the rest of its row."""
        incomplete = np.flatnonzero(np.isnan(table).any(axis=1))
        rank, columns = self.loadings.shape
        step = max(1, _CHUNK_ELEMENTS // ((columns + rank) * (rank + 1)))
        for first in range(0, len(incomplete), step):
            chosen = incomplete[first : first + step]
            rows = table[chosen]
            table[chosen] = np.where(np.isnan(rows), self.mean + self._scores(rows) @ self.loadings, rows)

    def _scores(self, rows: Floats) -> Floats:
        """The posterior means of z. By QR, as normal equations would lose the digits of exact data."""
        rank = len(self.loadings)
        if rank == 0:
            return np.zeros((len(rows), 0))
        seen = ~np.isnan(rows)
        most = int(seen.sum(axis=1).max())
        places = np.argsort(~seen, axis=1, kind="stable")[:, :most]  # each row's observed columns come first
        weights = np.take_along_axis(seen / self.noise, places, axis=1)
        excess = np.take_along_axis(np.where(seen, rows - self.mean, 0), places, axis=1)
        system = np.zeros((len(rows), most + rank, rank + 1))
        system[:, :most, :rank] = self.loadings.T[places] * weights[..., None]
        system[:, :most, rank] = excess * weights
        system[:, most:, :rank] = np.eye(rank)
        triangle = np.asarray(np.linalg.qr(system, mode="r"))
        return np.asarray(np.linalg.solve(triangle[:, :rank, :rank], triangle[:, :rank, rank:])[..., 0])


def learn_rows(job: Job, result: Result, observed: NDArray[np.bool_]) -> RowModel:
    """What the job's result implies of a further row."""
    counts = observed.sum(axis=1)
    weights = (counts > 0) / np.maximum(counts, 1)  # new rows resemble the rarely seen ones most
    weights /= weights.sum()
    centre = weights @ result.U
    spread = np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * (result.U - centre), mode="r"))
    columns = (result.V * result.s).T
    known = observed.any(axis=0)
    mean, errors = _probe(job, centre @ columns, known)
    loadings = np.where(known, spread @ columns, 0)
    size = np.maximum(np.abs(loadings).max(axis=0, initial=0), np.abs(mean))
    errors = np.maximum(errors, _LEAST_NOISE * size)
    return RowModel(mean, loadings, _noise(loadings, np.where(known & (errors > 0), errors, np.inf)))


def _probe(job: Job, typical: Floats, known: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The server's estimates and calibrated errors for a typical row, once that has been observed."""
    probed = np.flatnonzero(known)
    probed = probed[:: len(probed) // _MOST_PROBED + 1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RecoveryWarning)  # of empty columns, as the fit has warned already
        predictions = job.predict(
            [("new", col) for col in range(len(known))],
            new_rows={"new": {col: typical[col] for col in probed}},
        )
    values, errors = np.array([(each.value, each.stderr) for each in predictions]).T
    return np.where(known, typical, values), errors


def _noise(loadings: Floats, errors: Floats) -> Floats:
    """Takes from each error the doubt about z, which adds the column's leverage times its noise variance."""
    noise = errors
    for _ in range(5):
        basis, _ = np.linalg.qr(np.vstack([(loadings / noise).T, np.eye(len(loadings))]))
        noise = errors / np.sqrt(1 + np.square(basis[: len(errors)]).sum(axis=1))
    return noise
