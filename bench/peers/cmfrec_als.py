"""cmfrec's alternating least squares, through its C library."""

import ctypes
from collections.abc import Sequence
from ctypes import c_bool, c_double, c_int, c_size_t, c_void_p

import numpy as np
from baselines import Problem
from cases import Array


class Als:
    """Holds the factors between calls, so that the ridge can be cut as the fit improves."""

    def __init__(self, library: str, problem: Problem, rank: int, threads: int, cg_steps: int) -> None:
        self.fit = ctypes.CDLL(library).fit_collective_explicit_als
        self.row, self.col = (problem[name].astype(np.int32) for name in ("row", "col"))
        self.scale = np.sqrt(np.mean(problem["data"] ** 2))
        self.data = problem["data"] / self.scale
        self.left, self.right = (np.zeros((side, rank)) for side in problem["shape"])
        self.threads, self.cg_steps, self.fresh = threads, cg_steps, True

    def factors(self) -> tuple[Array, Array]:
        return self.left * self.scale, self.right

    def sweep(self, ridge: float, sweeps: int) -> None:
        none, no, zero, one = c_void_p(), c_bool(False), c_int(0), c_double(1)
        mean = c_double(0)
        left, right, row, col, data = (
            c_void_p(array.ctypes.data) for array in (self.left, self.right, self.row, self.col, self.data)
        )
        groups: list[Sequence[object]] = [
            [none, none, left, right, none, none, none, none, no],  # factors
            [c_bool(self.fresh), c_int(12345), ctypes.byref(mean), none, none],  # start
            [c_int(len(self.left)), c_int(len(self.right)), c_int(self.left.shape[1])],
            [row, col, data, c_size_t(len(self.data)), none, none, no, no, no],  # entries; no biases
            [c_double(ridge), none, c_double(0), none, no, no, no, none, none],  # penalties
            [none, zero, zero] * 2 + [none, none, none, c_size_t(0)] * 2,  # no side information
            [no, no, no, zero, zero, zero, one, one, one, one],
            [c_int(sweeps), c_int(self.threads), no, no],
            [c_bool(self.cg_steps > 0), c_int(self.cg_steps), no, no],  # the solver
            [no, c_int(100), no, no, no, no] + [none] * 9,  # no constraints, nothing precomputed
        ]
        if self.fit(*(argument for group in groups for argument in group)) != 0:
            raise RuntimeError("cmfrec failed")
        self.fresh = False
