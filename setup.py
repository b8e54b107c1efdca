"""Puts the lowrank program, with the libraries that it needs, into the wheel.

LOWRANK_BUNDLE names a program that is built already, or is "none" for a wheel of pure Python. By default the
program is built here, or left out if CMake or a library is missing.
"""

import os
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
GLIBC = re.compile(r"ld-linux.*|lib(c|dl|m|mvec|pthread|resolv|rt|util)\.so\.\d+")
LIBC, LIBC_VERSION = platform.libc_ver()
BUNDLE = os.environ.get("LOWRANK_BUNDLE") or ("build" if LIBC == "glibc" else "none")


def version() -> str:
    text = (ROOT / "CMakeLists.txt").read_text(encoding="utf-8")
    return str(re.findall(r"project\(lowrank VERSION (\S+)", text)[0])


def build_program() -> Path | None:
    folder = ROOT / "build/wheel"
    configure = ["cmake", "--preset", "release", "-B", str(folder), "-DLOWRANK_BUILD_TESTS=OFF"]
    if not shutil.which("cmake") or subprocess.run(configure, cwd=ROOT).returncode:
        print("Leaving the lowrank program out: see tools/packages/build.txt for its needs.", file=sys.stderr)
        return None
    jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(len(os.sched_getaffinity(0)))
    subprocess.check_call(["cmake", "--build", str(folder), "--parallel", jobs, "--target", "lowrank"])
    return folder / "bin/lowrank"


def bundle(program: Path, folder: Path) -> None:
    listing = subprocess.check_output(["ldd", program], text=True)
    if missing := re.findall(r"(\S+) => not found", listing):
        sys.exit(f"{program} needs libraries that are not installed: {', '.join(missing)}")
    for part in ("bin", "lib", "third-party"):
        (folder / part).mkdir(parents=True)
    shutil.copy(program, folder / "bin/lowrank")
    found = re.findall(r"(\S+) => (/.*) \(0x", listing)
    libraries = {name: Path(path).resolve() for name, path in found if not GLIBC.fullmatch(name)}
    for name, path in libraries.items():
        shutil.copy(path, folder / "lib" / name)
    copy_notices(list(libraries.values()), folder / "third-party")


def copy_notices(libraries: list[Path], folder: Path) -> None:
    """Those of the Debian packages whose code the wheel holds."""
    if not shutil.which("dpkg-query"):
        return
    search = ["dpkg-query", "--search", *(f"*/{library.name}" for library in libraries)]
    owners = re.findall(
        r"^[^:\s]+", subprocess.run(search, capture_output=True, text=True).stdout, re.MULTILINE
    )
    for package in {*owners, *(ROOT / "packaging/compiled-in.txt").read_text().split()}:
        if (notice := Path("/usr/share/doc", package, "copyright")).exists():
            shutil.copy(notice, folder / f"{package}.txt")


class BuildWithProgram(build_py):
    def run(self) -> None:
        package = Path(self.build_lib, "lowrank")
        shutil.rmtree(package, ignore_errors=True)  # left by an earlier build, with other contents
        super().run()
        if BUNDLE == "none" or getattr(self, "editable_mode", False):
            return
        if program := build_program() if BUNDLE == "build" else Path(BUNDLE).resolve():
            bundle(program, package / "_bundle")


# The bundle needs nothing of the system but a glibc as new as this one, which is what the tag promises.
PLATFORM = "any" if BUNDLE == "none" else f"manylinux_{LIBC_VERSION.replace('.', '_')}_{platform.machine()}"

setup(
    version=version(),
    cmdclass={"build_py": BuildWithProgram},
    options={"bdist_wheel": {"plat_name": PLATFORM}, "build": {"build_base": "build/python"}},
)
