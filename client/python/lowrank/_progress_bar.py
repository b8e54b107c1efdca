"""One redrawn line on stderr."""

from __future__ import annotations

import math
import os
import sys
import time

from ._records import JobStatus, Progress

_REDRAW_SECONDS = 0.1
_BAR_WIDTH = 20


class ProgressBar:
    """By default it is shown on a terminal or in a notebook, and stays away from work that is soon done."""

    def __init__(self, wanted: bool | None) -> None:
        self.shown = _is_interactive() if wanted is None else wanted and sys.stderr is not None
        self._next_draw = time.monotonic() + (0 if wanted else 2 * _REDRAW_SECONDS)
        self._line = ""
        self._drawn_width = 0
        self._sent = 0
        self._share = 0.0

    def __enter__(self) -> ProgressBar:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Leaves the last state in view."""
        if self._drawn_width:
            self._draw()
            print(file=sys.stderr, flush=True)
            self._drawn_width = 0

    def uploaded(self, more: int, total: int | None) -> None:
        self._sent += more
        self._show("uploading", self._sent / total if total else 0, f"{self._sent / 1e6:.1f} MB")

    def changed(self, status: JobStatus) -> None:
        if status.state == "queued":
            self._show("queued", 0, f"place {status.queue_position}" if status.queue_position else "")
        else:
            share = 1 if status.state == "succeeded" else self._share
            state = "solving" if status.state == "running" else status.state
            self._show(state, share, _describe(status.progress) if status.progress else "")

    def iterated(self, progress: Progress, tolerance: float, max_iterations: int) -> None:
        """The bar is the share of the digits to the tolerance, or of the iterations allowed."""
        distance = min(progress.relative_residual, progress.relative_step or 1)
        digits = math.log(distance) / math.log(tolerance) if distance > 0 and 0 < tolerance < 1 else 0
        self._share = max(self._share, digits, progress.iteration / max_iterations if max_iterations else 0)
        self._show("solving", self._share, _describe(progress))

    def _show(self, doing: str, share: float, detail: str) -> None:
        full = round(_BAR_WIDTH * min(share, 1))
        self._line = f"{doing:<9} [{'#' * full:.<{_BAR_WIDTH}}] {detail}"
        if self.shown and time.monotonic() >= self._next_draw:
            self._draw()

    def _draw(self) -> None:
        line = self._line.ljust(self._drawn_width)[: _columns() - 1]
        self._drawn_width = len(line)  # first, so that Ctrl-C during the write still gets the line ended
        print(f"\r{line}", end="", file=sys.stderr, flush=True)
        self._next_draw = time.monotonic() + _REDRAW_SECONDS


def _describe(progress: Progress) -> str:
    return (
        f"step {progress.iteration}, rank {progress.rank}, residual {progress.relative_residual:.1e}, "
        f"{progress.seconds:.1f} s"
    )


def _is_interactive() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 100
    except (OSError, ValueError):
        return 100
