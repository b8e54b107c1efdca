"""Installs lowrank in each way that a user can, outside the checkout, and recovers the demo matrix with it.

Run it through ./dev package-test. The checks that clone take the last commit. The .deb is installed on this
machine, through sudo when not root, and purged again.
"""

import argparse
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
sys.path.insert(0, str(ROOT / "examples/cities"))
import demo  # noqa: E402

APT = ([] if os.geteuid() == 0 else ["sudo"]) + ["apt-get", "-qq", "-y", "-o", "DPkg::Lock::Timeout=300"]
JOBS = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or len(os.sched_getaffinity(0))
ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith(("LOWRANK_", "PYTHON"))
}
FILL_IN_PYTHON = """
import lowrank, pandas
distances = pandas.read_csv("examples/cities/distances.csv", index_col=["from", "to"])["squared_km"]
lowrank.complete(distances).stack().to_csv("filled.csv")
print(lowrank.__file__)
"""


class Failure(Exception):
    pass


def require(condition, problem):
    if not condition:
        raise Failure(problem)


class Checks:
    """Each check returns the relative error of what it recovered."""

    def __init__(self, folder):
        self.folder = folder
        shutil.copytree(ROOT / "examples", folder / "examples")
        self.distances = folder / "examples/cities/distances.csv"
        self.filled = folder / "filled.csv"
        self.commit = self.run("git", "-C", ROOT, "rev-parse", "HEAD").strip()

    def deb(self):
        known = subprocess.run(["dpkg-query", "--status", "lowrank"], capture_output=True).returncode == 0
        require(not known, "A lowrank package is installed already, and this check would remove it.")
        [package] = self.packages.glob("*.deb")
        self.run(*APT, "install", "--no-install-recommends", package)
        try:
            self.require_dependencies(package, "/usr/bin/lowrank")
            self.require_dependencies(package, "/usr/bin/lowrank-mpi")
            complaints = self.run("systemd-analyze", "verify", "/usr/lib/systemd/system/lowrank.service")
            require("lowrank" not in complaints, complaints)
            require("--fill" in self.run("man", "lowrank"), "The man page is not found.")
            self.run("zsh", "-fc", "autoload +X _lowrank")
            self.run("bash", "-c", ". /usr/share/bash-completion/bash_completion; __load_completion lowrank")
            example = "/usr/share/doc/lowrank/examples/cities/distances.csv"
            self.run("/usr/bin/lowrank", "solve", example, "--fill", self.filled)
        finally:
            self.run(*APT, "purge", "lowrank")
        return self.error()

    def wheel(self):
        [wheel] = self.packages.glob("*.whl")
        return self.fill_in_python("wheel", wheel)

    def pip_from_git(self):
        return self.fill_in_python("git", f"git+{ROOT.as_uri()}@{self.commit}")

    def find_package(self):
        prefix, build = self.folder / "prefix", self.folder / "found"
        self.run("cmake", "--install", ROOT / "build/release", "--prefix", prefix)
        self.configure("find_package", build, f"-DCMAKE_PREFIX_PATH={prefix}")
        self.run("cmake", "--build", build, "--parallel", JOBS)
        with demo.server(prefix / "bin/lowrank", self.folder, ENVIRONMENT) as address:
            self.run(build / "fill_on_server", address, self.distances, self.filled)
        return max(self.error(), self.fill_here(build))

    def fetch_content(self):
        fetched = self.folder / "fetched"
        options = [
            f"-DLOWRANK_REPOSITORY={ROOT.as_uri()}",
            f"-DLOWRANK_REVISION={self.commit}",
            f"-DFETCHCONTENT_BASE_DIR={fetched}",
            *(f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("gRPC", "Protobuf", "absl")),
        ]
        self.configure("fetch_content", self.folder / "fetching", *options)
        # With the release preset's flags, and its place in the clone, ccache has the objects already.
        build = fetched / "lowrank-src/build/release"
        preset = [
            "-DCMAKE_BUILD_TYPE=Release",
            "-DCMAKE_CXX_FLAGS_RELEASE=-O2 -DNDEBUG",
            "-DLOWRANK_WERROR=ON",
        ]
        self.configure("fetch_content", build, *options, *preset)
        self.run("cmake", "--build", build, "--parallel", JOBS)
        built = [library.name for library in fetched.rglob("*.a")]
        require(built == ["liblowrank_solvers.a"], f"More than the solver core was built: {built}")
        return self.fill_here(build)

    @cached_property
    def packages(self):
        self.run(ROOT / "packaging/build", self.folder / "packages")
        return self.folder / "packages"

    def require_dependencies(self, package, program):
        """This machine has every library anyway, so ask what apt would install on one that has nothing."""
        bare = ["-o", "Dir::State::status=/dev/null", "-o", "Dir::Cache::pkgcache="]
        plan = self.run("apt-get", "--simulate", *bare, "install", "--no-install-recommends", package)
        reached = re.findall(r"^Inst (\S+)", plan, re.MULTILINE)
        unlisted = set(self.run(ROOT / "docker/runtime-packages", program).split()) - set(reached)
        require(not unlisted, f"The .deb does not depend on {unlisted}.")

    def fill_in_python(self, name, requirement):
        home = self.folder / name
        python = home / "bin/python"
        self.run(sys.executable, "-m", "venv", "--system-site-packages", home)
        offline = ["--no-index", "--no-build-isolation", "--no-cache-dir"]
        self.run(python, "-m", "pip", "install", *offline, requirement)
        package = Path(self.run(python, "-c", FILL_IN_PYTHON, PATH="").strip()).parent
        require(package.is_relative_to(home), f"Python imported {package}.")
        require((package / "py.typed").exists(), "The package is not marked as typed.")
        libraries = self.run(
            "ldd", package / "_bundle/bin/lowrank", LD_LIBRARY_PATH=str(package / "_bundle/lib")
        )
        outside = set(re.findall(rf"(\S+) => (?!{re.escape(str(package))})", libraries))
        glibc = {Path(file).name for file in self.run("dpkg-query", "--listfiles", "libc6").split()}
        require(outside <= glibc, f"The wheel lacks {outside - glibc}.")
        return self.error()

    def configure(self, example, build, *options):
        self.run("cmake", "-G", "Ninja", "-S", f"examples/cmake/{example}", "-B", build, *options)

    def fill_here(self, build):
        with self.distances.open() as given, self.filled.open("w") as filled:
            require(
                subprocess.call([build / "fill_here"], stdin=given, stdout=filled) == 0, "fill_here failed."
            )
        return self.error()

    def error(self):
        found = {(a, b): float(value) for a, b, value in demo.read_rows(self.filled)}
        self.filled.unlink()
        truth = demo.hidden_distances()
        return math.hypot(*(found[pair] - value for pair, value in truth.items())) / math.hypot(
            *truth.values()
        )

    def run(self, *command, **variables):
        words = [str(word) for word in command]
        how = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        done = subprocess.run(words, cwd=self.folder, env=ENVIRONMENT | variables, **how)
        require(done.returncode == 0, f"{shlex.join(words)}\n{done.stdout[-4000:]}")
        return done.stdout


CHECKS = ["deb", "wheel", "pip_from_git", "find_package", "fetch_content"]


def passes(checks, name):
    try:
        error = getattr(checks, name)()
        require(error < demo.GOOD_ERROR, f"The relative error is {error:.1e}.")
    except Failure as failure:
        print(f"FAIL {name}: {failure}", flush=True)
        return False
    print(f"ok   {name}: relative error {error:.1e} over the hidden pairs", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(CHECKS)}; by default, all")
    chosen = parser.parse_args().checks or CHECKS
    if unknown := set(chosen) - set(CHECKS):
        parser.error(f"{unknown.pop()} is not one of {', '.join(CHECKS)}")
    with tempfile.TemporaryDirectory(prefix="lowrank-packages-") as folder:
        checks = Checks(Path(folder).resolve())
        verdicts = [passes(checks, name) for name in chosen]
    print(f"{verdicts.count(True)} passed, {verdicts.count(False)} failed")
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
