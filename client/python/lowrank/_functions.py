"""One call for each common task.

Each takes the keywords of Settings; a `client`, or else shares one private server; and `progress`, which by
default shows a bar on a terminal or in a notebook. Ctrl-C cancels the job.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import as_table
from ._client import Client, shared_client
from ._errors import invalid
from ._job import Dataset
from ._problems import Diffraction, File, Problem, Quadratic, Sensing, Table, as_problem
from ._result import Result
from ._settings import Settings

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Split(NamedTuple):
    """A table as the sum of two parts, each a DataFrame if it came from pandas and otherwise an array."""

    low_rank: Table
    sparse: Table


def solve(
    data: Table, *, client: Client | None = None, progress: bool | None = None, **settings: Unpack[Settings]
) -> Result:
    """The factors and diagnostics for a table, a file by its path, or a problem such as Bilinear."""
    return (client or shared_client.get()).solve(data, progress=progress, **settings)


def complete(
    X: Table, *, client: Client | None = None, progress: bool | None = None, **settings: Unpack[Settings]
) -> Table:
    """A copy of the table with its holes filled, and its observed cells unchanged.

    Holes are NaN, masked, or not stored in a sparse matrix. pandas input gives a DataFrame with the same
    labels, and any other an array.
    """
    with (client or shared_client.get())._solved(_table(X), progress, settings) as job:
        return job.filled()


def robust_pca(
    X: Table, *, client: Client | None = None, progress: bool | None = None, **settings: Unpack[Settings]
) -> Split:
    """Splits a table, which may have holes, into a low-rank part and a sparse part of gross errors."""
    settings["loss"] = settings.get("loss") or "robust"
    result = solve(_table(X), client=client, progress=progress, **settings)
    sparse = np.zeros(result.shape)
    if result.outliers:
        sparse[result.outliers.row, result.outliers.col] = result.outliers.excess
    return Split(
        *(as_table(part, result.row_labels, result.col_labels) for part in (result.matrix(), sparse))
    )


def phase_retrieval(
    P: ArrayLike,
    y: ArrayLike,
    *,
    client: Client | None = None,
    progress: bool | None = None,
    **settings: Unpack[Settings],
) -> NDArray[Any]:
    """The vector x with y = abs(P @ x)**2; or, for masks P, the image with y = abs(fft2(P * x))**2.

    No measurement tells the overall sign or phase, so the largest element of x is made real and positive.
    """
    if settings.get("rank") not in (None, 1):
        raise invalid(
            "rank", "Phase retrieval has rank 1. For another, use solve(Quadratic(P, y), rank=...)."
        )
    settings["rank"] = 1
    problem = Diffraction(P, y) if np.ndim(P) == 3 else Quadratic(P, y)
    result = solve(problem, client=client, progress=progress, **settings)
    x: NDArray[Any] = result.U @ np.sqrt(result.s)
    return x.reshape(problem.shape) if isinstance(problem, Diffraction) else x


def sense(
    A: ArrayLike,
    y: ArrayLike,
    *,
    client: Client | None = None,
    progress: bool | None = None,
    **settings: Unpack[Settings],
) -> NDArray[np.float64]:
    """The matrix X with y[k] = sum(A[k] * X), for A of shape (n, rows, cols)."""
    return solve(Sensing(A, y), client=client, progress=progress, **settings).matrix()


def _table(X: Table) -> Problem | File | Dataset:
    """Refuses, before any work, a sparse table whose dense form could not be returned."""
    problem = X if isinstance(X, Dataset) else as_problem(X)
    if not isinstance(problem, File) and hasattr(os, "sysconf"):
        rows, cols = problem.shape
        if 8 * rows * cols > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
            raise invalid(
                "X",
                f"The whole of this {rows} x {cols} table would take {8 * rows * cols / 1e9:,.0f} GB, "
                "which is more than this computer has. lowrank.solve gives its factors instead.",
            )
    return problem
