"""What is known of a matrix X: one class for each kind of measurement."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import Labels, indices, is_pandas, is_sparse, label_text, label_texts, numbers
from ._errors import Json, invalid
from ._upload import Payload, batch_payload, file_payload

Duplicates = Literal["refuse", "mean", "last", "sum"]
# An array with NaN for holes, a masked array, a scipy.sparse matrix, a DataFrame, or a Series with a row and
# a column level in its index. pandas and SciPy are optional, so their types cannot be named.
Table: TypeAlias = Any

# The fields of lowrank.v1.Batch.
_ENTRIES, _DENSE_ROWS, _SENSING, _QUADRATIC, _BILINEAR, _DIFFRACTION = range(1, 7)


class Problem:
    row_labels: Labels | None = None
    col_labels: Labels | None = None

    def __init__(
        self, kind: int, shape: Sequence[int], arrays: Sequence[NDArray[Any] | None], **reading: object
    ) -> None:
        self.shape = (int(shape[0]), int(shape[1]))
        self._kind = kind
        self._arrays = arrays
        self._reading = reading

    @contextmanager
    def _payload(self) -> Iterator[Payload]:
        labels = [label_texts(self.row_labels), label_texts(self.col_labels)]
        query: Json = {"rows": self.shape[0], "cols": self.shape[1], **self._reading}
        yield batch_payload(self._kind, self._arrays, labels, query)


class Entries(Problem):
    """value[k] = X[row[k], col[k]], counted from 0. `duplicates` says what to do with a repeated cell."""

    def __init__(
        self,
        row: ArrayLike,
        col: ArrayLike,
        value: ArrayLike,
        shape: tuple[int, int] | None = None,
        *,
        row_labels: Labels | None = None,
        col_labels: Labels | None = None,
        duplicates: Duplicates = "refuse",
    ) -> None:
        places = indices(row, "row"), indices(col, "col")
        extents = shape or [
            axis.max(initial=0) + 1 if labels is None else len(labels)
            for axis, labels in zip(places, (row_labels, col_labels), strict=True)
        ]
        super().__init__(_ENTRIES, extents, [*places, _reals(value, "value", 1)], duplicates=duplicates)
        self.row_labels, self.col_labels = row_labels, col_labels

    @classmethod
    def from_series(cls, series: Any, *, duplicates: Duplicates = "refuse") -> Entries:
        """From a long table, as `frame.set_index([row, column])[value]`. A missing value is a hole."""
        if series.index.nlevels != 2:
            raise invalid(
                "X",
                "A Series needs a row and a column level, as in frame.set_index([row, column])[value].",
            )
        index = series.index.remove_unused_levels()
        row, col = (np.asarray(codes) for codes in index.codes)
        if (unlabelled := np.flatnonzero((row < 0) | (col < 0))).size:
            raise invalid("X", f"The entry at position {unlabelled[0]} of the Series lacks a label.")
        value = numbers(series, "X", 1)
        known = ~np.isnan(value)
        rows, cols = index.levels
        return cls(
            row[known], col[known], value[known], row_labels=rows, col_labels=cols, duplicates=duplicates
        )


class Sensing(Problem):
    """y[k] = sum(A[k] * X), for A of shape (n, rows, cols)."""

    def __init__(self, A: ArrayLike, y: ArrayLike) -> None:
        matrices = _reals(A, "A", 3)
        super().__init__(_SENSING, matrices.shape[1:], [matrices, _matching(y, "y", matrices.shape[:1], "A")])


class Quadratic(Problem):
    """y[k] = P[k] X P[k]^H for a positive semidefinite X, less the same term in P_minus if that is given."""

    def __init__(self, P: ArrayLike, y: ArrayLike, P_minus: ArrayLike | None = None) -> None:
        plus = numbers(P, "P", 2)
        minus = (
            None if P_minus is None else _of_shape(numbers(P_minus, "P_minus", 2), "P_minus", plus.shape, "P")
        )
        super().__init__(
            _QUADRATIC, plus.shape[1:] * 2, [plus, minus, _matching(y, "y", plus.shape[:1], "P")]
        )


class Bilinear(Problem):
    """y[k] = P[k] X Q[k]^T."""

    def __init__(self, P: ArrayLike, Q: ArrayLike, y: ArrayLike) -> None:
        left, right = _reals(P, "P", 2), _reals(Q, "Q", 2)
        _of_shape(right, "Q", (len(left), right.shape[1]), "P")
        shape = left.shape[1], right.shape[1]
        super().__init__(_BILINEAR, shape, [left, right, _matching(y, "y", left.shape[:1], "P")])


class Diffraction(Problem):
    """y = abs(fft2(masks * x))**2 for an image x, with masks of shape (patterns, height, width)."""

    def __init__(self, masks: ArrayLike, y: ArrayLike) -> None:
        codes = numbers(masks, "masks", 3)
        super().__init__(_DIFFRACTION, codes.shape[1:], [codes, _matching(y, "y", codes.shape, "masks")])


class File:
    """A file for the server to parse. `reading` overrides what it would work out, such as missing=-999."""

    row_labels = col_labels = None

    def __init__(self, path: str | os.PathLike[str], **reading: object) -> None:
        self.path = os.fspath(path)
        self._reading: Json = reading

    @contextmanager
    def _payload(self) -> Iterator[Payload]:
        with open(self.path, "rb") as file:
            yield file_payload(file, {"filename": label_text(os.path.basename(self.path))} | self._reading)


def as_problem(data: Problem | File | str | os.PathLike[str] | Table) -> Problem | File:
    if isinstance(data, Problem | File):
        return data
    if isinstance(data, str | os.PathLike):
        return File(data)
    if is_pandas(data, "Series"):
        return Entries.from_series(data)
    if is_sparse(data) and data.ndim == 2:
        cells = data.tocoo()
        return Entries(cells.row, cells.col, cells.data, cells.shape)
    array = _reals(data, "X", 2)
    problem = Problem(_DENSE_ROWS, array.shape, [array])
    if is_pandas(data, "DataFrame"):
        problem.row_labels, problem.col_labels = data.index, data.columns
    return problem


def _reals(value: Any, name: str, axes: int) -> NDArray[Any]:
    array = numbers(value, name, axes)
    if array.dtype.kind == "c":
        raise invalid(name, f"{name} is complex, but must be real.")
    return array


def _matching(value: Any, name: str, shape: tuple[int, ...], other: str) -> NDArray[Any]:
    return _of_shape(_reals(value, name, len(shape)), name, shape, other)


def _of_shape(array: NDArray[Any], name: str, shape: tuple[int, ...], other: str) -> NDArray[Any]:
    """Arrays travel as flat runs, so the server would see only a wrong total."""
    if array.shape != shape:
        raise invalid(name, f"{name} has the shape {array.shape}, but must be {shape} to match {other}.")
    return array
