"""What `cmake --install` lays down. check_installs.py goes on to solve with each kind of package."""

import os
import pty
import re
import shlex
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = os.environ.get("BUILD_TREE", ROOT / "build/release")


def run(*command, **how):
    done = subprocess.run(command, capture_output=True, text=True, **how)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a prefix")
    run("cmake", "--install", BUILD, "--prefix", folder)
    return folder


@pytest.fixture(scope="module")
def flags(prefix):
    """The flags of each command, found in --help more crudely than the generator finds them."""

    def listed(pattern, *command):
        return re.findall(pattern, run(prefix / "bin/lowrank", *command, "--help").stdout, re.MULTILINE)

    return {
        command: set(re.findall(r"-[\w-]+", " ".join(listed(r"^  (-\S+)", command))))
        for command in listed(r"^  ([a-z]\S+)")
    }


def bash_offers(prefix, *words):
    script = f"""
        source {shlex.quote(str(prefix / "share/bash-completion/completions/lowrank"))}
        compopt() {{ echo FILES; }}
        COMP_WORDS=(lowrank "$@") COMP_CWORD=$#
        _lowrank lowrank "${{COMP_WORDS[-1]}}" "${{COMP_WORDS[-2]}}"
        echo "${{COMPREPLY[@]}}"
    """
    return set(run("bash", "-c", script, "bash", *words).stdout.split())


def test_the_man_page_has_every_command_and_flag(prefix, flags):
    page = run(
        "man",
        "--warnings",
        "-l",
        prefix / "share/man/man1/lowrank.1.gz",
        env=os.environ | {"MANWIDTH": "200"},
    )
    assert page.stderr == "" and {"solve", "serve"} < flags.keys()
    described = set(
        re.findall(r"-[\w-]+", " ".join(re.findall(r"^ +(-\S+(?: -\S+)?)", page.stdout, re.MULTILINE)))
    )
    for command, names in flags.items():
        assert f"lowrank {command} [OPTIONS]" in page.stdout and names <= described
    assert "--option NAME=VALUE" in page.stdout
    assert re.search(r"--grpc HOST:PORT\s+Where to serve gRPC.*50051\) \[LOWRANK_GRPC\]", page.stdout)


def test_bash_completes_commands_flags_and_values(prefix, flags):
    assert bash_offers(prefix, "") == flags.keys()
    for command, names in flags.items():
        assert bash_offers(prefix, command, "-") == names
    assert bash_offers(prefix, "solve", "--loss", "l") == {"l1", "l2"}
    assert bash_offers(prefix, "solve", "--goal", "=", "f") == {"fit"}
    assert {"auto", "risro"} <= bash_offers(prefix, "submit", "--solver", "")
    assert bash_offers(prefix, "solve", "") == bash_offers(prefix, "watch", "--fill", "") == {"FILES"}
    assert bash_offers(prefix, "solve", "--rank", "") == set()


@pytest.mark.parametrize(
    ("typed", "completed"),
    [
        ("dow", "download"),
        ("solve --loss=r", "solve --loss=robust"),
        ("solve --psd tab", "solve --psd table.csv"),
        ("predict ID --cell a b --fallback o", "predict ID --cell a b --fallback omit"),
        ("serve --inse", "serve --insecure"),
    ],
)
def test_zsh_completes_at_a_real_prompt(prefix, tmp_path, typed, completed):
    (tmp_path / "table.csv").touch()
    (tmp_path / ".zshrc").write_text(f"""
        fpath=({shlex.quote(str(prefix / "share/zsh/site-functions"))} $fpath)
        autoload compinit && compinit -u -D
        lowrank() {{ print -r -- "$@" > completed; exit }}
        zle-line-init() {{ zle -U $'lowrank {typed}\\t\\r' }}
        zle -N zle-line-init
    """)
    screen, terminal = pty.openpty()
    with open(screen), open(terminal):
        environment = os.environ | {"ZDOTDIR": str(tmp_path), "TERM": "xterm"}
        streams = {"stdin": terminal, "stdout": terminal, "stderr": terminal}
        subprocess.run(
            ["zsh", "-d", "-i"], cwd=tmp_path, env=environment, start_new_session=True, timeout=240, **streams
        )
    assert (tmp_path / "completed").read_text().strip() == completed


def configure_consumer(prefix, folder, components, *options):
    (folder / "main.cc").touch()
    (folder / "CMakeLists.txt").write_text(f"""
        cmake_minimum_required(VERSION 3.25)
        project(consumer LANGUAGES CXX)
        find_package(lowrank REQUIRED {components})
        add_executable(consumer main.cc)
        target_link_libraries(consumer PRIVATE lowrank::solvers $<TARGET_NAME_IF_EXISTS:lowrank::client>)
        file(GENERATE OUTPUT client CONTENT $<TARGET_EXISTS:lowrank::client>)
    """)
    run("cmake", "-G", "Ninja", "-S", folder, "-B", folder, f"-DCMAKE_PREFIX_PATH={prefix}", *options)
    return (folder / "client").read_text() == "1"


def test_find_package_finds_all_that_the_libraries_link_to(prefix, tmp_path):
    assert configure_consumer(prefix, tmp_path, "")


def test_the_solver_core_is_found_without_grpc(prefix, tmp_path):
    hidden = [f"-DCMAKE_DISABLE_FIND_PACKAGE_{name}=ON" for name in ("gRPC", "Protobuf", "absl")]
    assert not configure_consumer(prefix, tmp_path, "COMPONENTS solvers", *hidden)
