"""The server's reports on a job."""

from __future__ import annotations

import base64
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import JobFailed, Json
from ._result import Factors, short_name


@dataclass(frozen=True)
class Progress:
    """The state after one iteration, in the units of the data."""

    iteration: int
    seconds: float
    passes: float
    objective: float
    relative_residual: float
    gradient_norm: float
    relative_step: float
    rank: int
    singular_values: tuple[float, ...]
    inner_iterations: int
    figures: dict[str, float]  # the method's own, such as "smoothing"


@dataclass(frozen=True)
class JobStatus:
    """A job as it stood."""

    name: str
    state: str  # "queued", "running", "succeeded", "failed" or "cancelled"
    queue_position: int  # while queued: 1 for the job that starts next
    progress: Progress | None
    error: JobFailed | None
    record: Json = field(repr=False)  # the whole lowrank.v1.Job, as proto3 JSON

    @property
    def finished(self) -> bool:
        return self.state in ("succeeded", "failed", "cancelled")


@dataclass(frozen=True)
class Event:
    """Something that happened to a job. One of `status`, `progress` and `iterate` is set."""

    number: int  # from 1; an iterate repeats the number of the event before it
    status: JobStatus | None = None
    progress: Progress | None = None
    iterate: Factors | None = None


@dataclass(frozen=True)
class Prediction:
    """The estimate for one cell. Its numbers are None only with fallback="omit"."""

    row: Hashable
    col: Hashable
    value: float | None
    stderr: float | None  # of a new observation of the cell
    basis: str  # "model", "row_mean", "column_mean", "global_mean" or "none"


def parse_progress(message: Json) -> Progress:
    return Progress(
        iteration=message["iteration"],
        seconds=float(message["seconds"]),
        passes=float(message["passes"]),
        objective=float(message["objective"]),
        relative_residual=float(message["relativeResidual"]),
        gradient_norm=float(message["gradientNorm"]),
        relative_step=float(message["relativeStep"]),
        rank=message["rank"],
        singular_values=tuple(map(float, message["singularValues"])),
        inner_iterations=message["innerIterations"],
        figures={name: float(value) for name, value in message["figures"].items()},
    )


def parse_status(job: Json) -> JobStatus:
    error = job.get("error")
    return JobStatus(
        name=job["name"],
        state=short_name(job["state"], "JOB_STATE_"),
        queue_position=job["queuePosition"],
        progress=parse_progress(job["progress"]) if "progress" in job else None,
        error=JobFailed(error["message"], status=error["status"], reason=error["reason"]) if error else None,
        record=job,
    )


def parse_prediction(message: Json, row: Hashable, col: Hashable) -> Prediction:
    value, stderr = (float(message[name]) if name in message else None for name in ("value", "stderr"))
    return Prediction(row, col, value, stderr, short_name(message["basis"], "BASIS_"))


def parse_factors(chunks: Sequence[Json]) -> Factors:
    s = np.array(chunks[0]["s"], dtype=np.float64)
    u, v = (
        np.concatenate([_elements(chunk[name]) for chunk in chunks if name in chunk]).reshape(
            int(chunks[0][extent]), len(s)
        )
        for name, extent in (("u", "rows"), ("v", "cols"))
    )
    return Factors(u, s, v)


def _elements(array: Json) -> NDArray[Any]:
    dtype = "<c16" if array["dtype"] == "DATA_TYPE_COMPLEX128" else "<f8"
    return np.frombuffer(base64.b64decode(array["data"]), dtype)
