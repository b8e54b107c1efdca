"""Published methods in plain NumPy. Each yields its iterates as factors (left, right) for ever."""

from collections.abc import Iterator, Mapping

import numpy as np
import scipy.linalg
from cases import Array
from scipy.sparse.linalg import LinearOperator, eigsh

Problem = Mapping[str, Array]
Iterates = Iterator[tuple[Array, Array]]


def risro(problem: Problem, rank: int) -> Iterates:
    """Luo, Huang, Li and Zhang, Algorithm 1, solving each least-squares problem by its normal equations."""
    a, y = problem["A"], problem["y"]
    count, rows, cols = a.shape
    u, _, vt = np.linalg.svd(np.tensordot(y, a, 1))
    v = vt.T
    while True:
        times_v = (a.reshape(-1, cols) @ v[:, :rank]).reshape(count, rows, rank)
        times_u = (u[:, :rank].T @ a).reshape(-1, cols) @ v[:, rank:]
        design = np.hstack([times_v.reshape(count, -1), times_u.reshape(count, -1)])
        solution = scipy.linalg.cho_solve(scipy.linalg.cho_factor(design.T @ design), design.T @ y)
        left = solution[: rows * rank].reshape(rows, rank)
        core = u[:, :rank].T @ left
        right = v[:, :rank] @ core.T + v[:, rank:] @ solution[rows * rank :].reshape(rank, -1).T
        yield left @ np.linalg.pinv(core), right
        u, v = (np.linalg.qr(factor, mode="complete")[0] for factor in (left, right))


def truncated_wirtinger_flow(problem: Problem, _rank: int, step: float) -> Iterates:
    """Chen and Candès, "Solving random quadratic systems of equations", with their thresholds."""
    p, y = problem["P"], problem["y"]
    # These weights give a better start than the paper's truncation.
    weights = 1 - 1 / np.maximum(y / y.mean(), 0.2)
    side = p.shape[1]
    covariance = LinearOperator((side, side), lambda x: (weights * (p @ x)) @ p, dtype=float)
    x = eigsh(covariance, 1, which="LA", tol=0.1, ncv=16, v0=np.ones(side))[1][:, 0] * np.sqrt(y.mean())
    while True:
        z = p @ x
        misfit = y - z**2
        ratio = np.abs(z) / np.linalg.norm(x)
        kept = (ratio >= 0.3) & (ratio <= 5) & (np.abs(misfit) <= 5 * np.abs(misfit).mean() * ratio)
        x = x + 2 * step / len(y) * (np.where(kept, misfit / z, 0) @ p)
        yield x[:, None], x[:, None]


def inexact_alm(problem: Problem, rank: int, growth: float) -> Iterates:
    """Lin, Chen and Ma's inexact augmented Lagrangian, with a warm-started SVD capped at the rank."""
    m = problem["M"]
    basis = np.random.default_rng(1).normal(size=(m.shape[1], rank))
    for _ in range(3):
        basis, triangle = np.linalg.qr(m.T @ (m @ basis))
    threshold = np.sqrt(np.abs(triangle[0, 0])) / 1.25
    weight = 1 / np.sqrt(max(m.shape))
    # The multiplier is kept in the units of M, and every full-size operation works in place.
    low_rank, multiplier, work = np.zeros_like(m), np.zeros_like(m), np.empty_like(m)
    while True:
        np.subtract(m, low_rank, out=work)
        work += multiplier
        np.clip(work, -weight * threshold, weight * threshold, out=work)
        work += low_rank
        left = np.linalg.qr(work @ basis)[0]
        basis, s, rotation = np.linalg.svd(work.T @ left, full_matrices=False)
        left = left @ rotation.T * np.maximum(s - threshold, 0)
        yield left, basis
        np.matmul(left, basis.T, out=low_rank)
        np.subtract(work, low_rank, out=multiplier)
        multiplier /= growth
        threshold /= growth
