"""What a job found."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Labels, label_texts
from ._errors import Json, RecoveryWarning, parse_warnings

_CONVERGED = ("residual_tolerance", "step_tolerance", "stationary")


@dataclass(frozen=True, eq=False, repr=False)
class Factors:
    """The matrix U diag(s) V^H."""

    U: NDArray[Any]
    s: NDArray[np.float64]
    V: NDArray[Any]

    @property
    def rank(self) -> int:
        return len(self.s)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), len(self.V)

    def matrix(self) -> NDArray[Any]:
        """The whole matrix, which may be far larger than its factors."""
        return np.asarray((self.U * self.s) @ self.V.conj().T)

    def __repr__(self) -> str:
        return f"<Factors: {self.shape[0]} x {self.shape[1]}, rank {self.rank}>"


@dataclass(frozen=True, eq=False)
class Outliers:
    """The measurements that a robust loss set aside."""

    index: NDArray[np.int64]  # into the measured values, flattened
    excess: NDArray[np.float64]  # measured minus fitted
    row: NDArray[np.int64] | None = None  # for entries, their cells
    col: NDArray[np.int64] | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Factors):
    """The estimate, and how it was reached. It needs no server, and can be pickled."""

    row_labels: Labels | None
    col_labels: Labels | None
    iterations: int
    termination: str  # such as "residual_tolerance" or "time_limit"
    termination_detail: str
    explanation: str  # what the method chose, and why
    warnings: tuple[RecoveryWarning, ...]
    relative_residual: float
    objective: float
    passes: float
    solve_seconds: float
    outliers: Outliers | None
    model: str | None  # the statistical model, if one was chosen for a noisy table
    held_out_rmse: float | None
    column_means_rmse: float | None  # on the same held-out cells

    @property
    def converged(self) -> bool:
        """Whether the iteration met its own test. That does not claim that the true matrix was found."""
        return self.termination in _CONVERGED

    def to_frame(self) -> Any:
        """The whole matrix as a DataFrame with its labels."""
        import pandas

        return pandas.DataFrame(self.matrix(), index=self.row_labels, columns=self.col_labels)

    def __repr__(self) -> str:
        return (
            f"<Result: {self.shape[0]} x {self.shape[1]}, rank {self.rank}, relative residual "
            f"{self.relative_residual:.1e}, {self.termination} after {self.iterations} iterations>"
        )


def short_name(value: str, prefix: str) -> str:
    return value.removeprefix(prefix).lower()


def parse_result(
    summary: Json,
    factors: dict[str, NDArray[Any]],
    outliers: dict[str, NDArray[Any]] | None,
    labels: tuple[Labels | None, Labels | None],
) -> Result:
    """The user's own `labels` keep their types; failing them, the server's are text."""
    row_labels, col_labels = (
        factors[name].tolist() if own is None and name in factors else own
        for own, name in zip(labels, ("row_labels", "col_labels"), strict=True)
    )
    model = summary.get("model", {})
    return Result(
        factors["U"],
        factors["s"],
        factors["V"],
        row_labels=row_labels,
        col_labels=col_labels,
        iterations=summary["iterations"],
        termination=short_name(summary["termination"], "TERMINATION_"),
        termination_detail=summary["terminationDetail"],
        explanation=summary["explanation"],
        warnings=parse_warnings(summary),
        relative_residual=float(summary["relativeResidual"]),
        objective=float(summary["objective"]),
        passes=float(summary["passes"]),
        solve_seconds=float(summary["solveSeconds"]),
        outliers=None
        if outliers is None
        else Outliers(outliers["index"], outliers["excess"], outliers.get("row"), outliers.get("col")),
        model=model.get("kind"),
        held_out_rmse=model.get("heldOutRmse"),
        column_means_rmse=model.get("columnMeansRmse"),
    )


def save_factors(factors: Factors) -> io.BytesIO:
    """As the .npz file of a warm start."""
    arrays: dict[str, Any] = {"U": factors.U, "s": factors.s, "V": factors.V}
    for name in ("row_labels", "col_labels"):
        if texts := label_texts(getattr(factors, name, None)):
            arrays[name] = np.array(texts)
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file
