"""Runs jobs on a real server, and measures their iterates against a truth that it never sees."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from draws import Draw, Factored
from google.protobuf.json_format import ParseDict  # type: ignore[import]

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests/e2e"))
from grpc_driver import CHUNK, GrpcDriver  # noqa: E402
from processes import Program  # noqa: E402
from stubs import pb  # noqa: E402


@dataclass(frozen=True)
class Solver:
    name: str
    max_iterations: int | None = None
    loss: str = "l2"
    start: Factored | None = None
    options: dict[str, object] = field(default_factory=dict)


@dataclass
class Trace:
    """The iterates that were streamed, and then the result."""

    iterations: list[float] = field(default_factory=list)
    passes: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)

    def add(self, iteration: float, passes: float, error: float) -> None:
        self.iterations.append(iteration)
        self.passes.append(passes)
        self.errors.append(error)


def assemble(pieces: list[Any]) -> Factored:
    first = pieces[0]
    u, v = (np.frombuffer(b"".join(getattr(piece, side).data for piece in pieces)) for side in "uv")
    return Factored(u.reshape(first.rows, len(first.s)) * first.s, v.reshape(first.cols, len(first.s)))


def in_chunks(message: Any, header: Any, content: bytes) -> Iterator[Any]:
    yield message(header=header)
    for first in range(0, len(content), CHUNK):
        yield message(chunk=content[first : first + CHUNK])
    yield message(finish=True)


class Runner:
    def __init__(self, stub: Any) -> None:
        self.stub = stub

    def error(self, draw: Draw, solver: Solver, tolerance: float = 1e-14) -> float:
        return self.trace(draw, solver, 0, tolerance).errors[-1]

    def trace(self, draw: Draw, solver: Solver, every: int = 1, tolerance: float = 1e-14) -> Trace:
        header = {
            "dataset": {"file": {"filename": "problem.npz"}},
            "config": self.config(draw, solver) | {"tolerance": tolerance},
            "iterateEvery": every,
        }
        # Nothing else is done while the stream runs, as a watcher that falls behind misses iterates.
        events = list(
            self.stub.Solve(in_chunks(pb.SolveRequest, ParseDict(header, pb.SolveHeader()), draw.npz()))
        )
        job = events[-1].job
        if job.state != pb.JOB_STATE_SUCCEEDED:
            raise RuntimeError(f"{solver.name} failed: {job.error.message}")

        passes = {event.progress.iteration: event.progress.passes for event in events}
        trace, pieces = Trace(), []
        if solver.start:
            trace.add(0, 0, draw.truth.error_of(solver.start))
        for piece in (event.factors for event in events if event.HasField("factors")):
            pieces.append(piece)
            if not piece.last:
                continue
            error, pieces = draw.truth.error_of(assemble(pieces)), []
            if piece.result:
                trace.add(job.result.iterations, job.result.passes, error)
            elif piece.iteration in passes:
                trace.add(piece.iteration, passes[piece.iteration], error)
        return trace

    def config(self, draw: Draw, solver: Solver) -> dict[str, object]:
        config: dict[str, object] = {
            "solver": solver.name,
            "rank": draw.truth.rank,
            "psd": draw.truth.psd,
            "loss": f"LOSS_{solver.loss.upper()}",
            "maxIterations": solver.max_iterations,
            "threads": 1,
        }
        if solver.options:
            config["options"] = {solver.name.replace("-", "_"): solver.options}
        if solver.start:
            header = ParseDict({"file": {"filename": "start.npz"}}, pb.FileHeader())
            upload = self.stub.UploadFile(in_chunks(pb.UploadFileRequest, header, solver.start.npz()))
            config["start"] = {"upload": upload.name}
        return config


@contextmanager
def serving(program: Path) -> Iterator[Runner]:
    with tempfile.TemporaryDirectory() as folder, Program(program).serve(Path(folder)) as server:
        driver = GrpcDriver(server)
        try:
            yield Runner(driver.stub)
        finally:
            driver.close()
