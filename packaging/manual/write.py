"""Writes the man page and the shell completions from the program's --help, so that they cannot drift."""

import argparse
import gzip
from pathlib import Path

from completion import bash_completion, zsh_completion
from help_text import describe
from man_page import man_page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    program = describe(args.program)
    args.folder.mkdir(parents=True, exist_ok=True)
    (args.folder / "lowrank.1.gz").write_bytes(gzip.compress(man_page(program).encode(), mtime=0))
    (args.folder / "lowrank.bash").write_text(bash_completion(program), encoding="utf-8")
    (args.folder / "_lowrank").write_text(zsh_completion(program), encoding="utf-8")


if __name__ == "__main__":
    main()
