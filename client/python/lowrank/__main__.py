"""`python -m lowrank` runs the program that the package itself would use."""

import os
import signal
import sys

from ._errors import ProgramNotFound
from ._program import find_program


def main() -> None:
    try:
        program = find_program()
    except ProgramNotFound as error:
        sys.exit(str(error))
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, which the program would inherit
    os.execve(program.path, ["lowrank", *sys.argv[1:]], {**os.environ, **program.environment})


if __name__ == "__main__":
    main()
