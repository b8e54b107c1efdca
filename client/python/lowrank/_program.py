"""Finds the lowrank program."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from ._errors import ProgramNotFound

BUNDLE = Path(__file__).parent / "_bundle"  # in a platform wheel: bin/lowrank, and its libraries in lib/


@dataclass(frozen=True)
class Program:
    path: str
    environment: dict[str, str] = field(default_factory=dict)


def find_program() -> Program:
    """The one that LOWRANK_PROGRAM names, or else the wheel's own, or else the one on PATH."""
    if named := os.environ.get("LOWRANK_PROGRAM"):
        if path := shutil.which(named):
            return Program(path)
        raise ProgramNotFound(f"LOWRANK_PROGRAM is {named!r}, which is not a program that can be run.")
    if (BUNDLE / "bin/lowrank").exists():
        return Program(str(BUNDLE / "bin/lowrank"), {"LD_LIBRARY_PATH": str(BUNDLE / "lib")})
    if path := shutil.which("lowrank"):
        return Program(path)
    raise ProgramNotFound(
        "A private server needs the lowrank program, which is not on PATH, and this package was built "
        "without it. Install lowrank's .deb or platform wheel; or run ./dev build in a checkout and set "
        "LOWRANK_PROGRAM to build/release/bin/lowrank; or use a running server by setting LOWRANK_URL, "
        "such as to http://127.0.0.1:8080."
    )
