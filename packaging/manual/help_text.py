"""The command line, as the program's own --help describes it."""

import json
import os
import re
import subprocess
from dataclasses import dataclass, field, replace

# What CLI11 writes after a flag's names and the name of its value.
DEFAULT = r"=(?![A-Z]+\b)(\S+)"  # but not the sign in NAME=VALUE
ANNOTATION = re.compile(DEFAULT + r"| \(Env:\w+\)| (?:Needs|Excludes):.*| REQUIRED| \.\.\.| x \d+")
PATH = re.compile(r"FILE|DIR|\.[a-z]+")


@dataclass(frozen=True)
class Entry:
    """A flag, or a positional argument."""

    names: list[str]
    value: str  # such as "N" or "ROW COL"; empty for a switch
    help: str
    default: str
    variable: str
    optional: bool
    choices: list[str]

    @property
    def is_flag(self) -> bool:
        return self.names[0].startswith("-")

    @property
    def takes_path(self) -> bool:
        return bool(PATH.search(self.value if self.is_flag else self.names[0]))


@dataclass
class Command:
    name: str
    summary: str
    groups: dict[str, list[Entry]] = field(default_factory=dict)
    footer: str = ""

    @property
    def flags(self) -> list[Entry]:
        return [entry for group in self.groups.values() for entry in group if entry.is_flag]

    @property
    def positionals(self) -> list[Entry]:
        return self.groups.get("Positionals", [])


@dataclass(frozen=True)
class Program:
    version: str
    top: Command
    commands: list[Command]


def parse_entry(signature: str, text: str) -> Entry:
    names, _, value = ANNOTATION.sub("", signature).partition(" ")
    default = re.search(DEFAULT, signature)
    variable = re.search(r"\(Env:(\w+)\)", signature)
    return Entry(
        names=names.replace("{false}", "").split(","),
        value=value,
        help=text,
        default=default[1] if default else "",
        variable=variable[1] if variable else "",
        optional="REQUIRED" not in signature,
        choices=value.split("|") if re.fullmatch(r"[a-z0-9-]+(\|[a-z0-9-]+)+", value) else [],
    )


def parse_help(name: str, text: str) -> Command:
    head, body = text.split("\n\n", 1)
    command = Command(name, head.splitlines()[0].rstrip("."))
    column = next(line.index("Print") for line in body.splitlines() if line.startswith("  -h,--help"))
    # A signature too long for its column has its description on the next line.
    entry = rf"^  (\S.*)\n {{{column}}}(.*)|^  (\S.{{{column - 3}}})(.*)"
    for block in re.split(r"\n{2,}", body.strip()):
        heading = block.splitlines()[0]
        if heading.endswith(":"):
            found = re.findall(entry, block, re.MULTILINE)
            command.groups[heading[:-1]] = [parse_entry((a or c).strip(), b or d) for a, b, c, d in found]
        else:
            command.footer = block
    return command


def describe(program: str) -> Program:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LOWRANK_")}

    def ask(*words: str) -> str:
        return subprocess.check_output([program, *words], text=True, env=environment)

    top = parse_help("lowrank", ask("--help"))
    solvers = [solver["name"] for solver in json.loads(ask("solvers", "--json"))["solvers"]]
    commands = []
    for listed in top.groups.pop("Subcommands"):
        command = parse_help(listed.names[0], ask(listed.names[0], "--help"))
        for group in command.groups.values():
            group[:] = [
                replace(each, choices=solvers) if "--solver" in each.names else each for each in group
            ]
        commands.append(command)
    return Program(ask("--version").split()[-1], top, commands)
