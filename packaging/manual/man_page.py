"""lowrank(1)."""

from collections import Counter
from collections.abc import Iterator

from help_text import Command, Entry, Program

CLOSING = r""".SH ENVIRONMENT
.TP
.B LOWRANK_TOKEN
The bearer token for a server.
Other variables are named beside their flags.
.SH EXIT STATUS
0 with a result, 1 for a failed job, 2 for bad usage or input, and 130 when interrupted.
.SH EXAMPLES
.EX
lowrank solve table.csv \-\-fill filled.csv
lowrank solve problem.npz \-\-rank 5 \-\-out factors.npz
lowrank serve \-\-data\-dir data
.EE
.SH SEE ALSO
The manual is in
.I share/doc/lowrank
under the installation's prefix, such as
.IR /usr ."""


def escaped(text: str) -> str:
    for plain, escape in {
        "\\": r"\e",
        "-": r"\-",
        "'": r"\(aq",
        '"': r"\(dq",
        "`": r"\(ga",
        "~": r"\(ti",
    }.items():
        text = text.replace(plain, escape)
    return rf"\&{text}" if text.startswith(".") else text


def entry_lines(entry: Entry) -> Iterator[str]:
    names = ", ".join(rf"\fB{escaped(name)}\fR" for name in entry.names)
    yield ".TP"
    yield rf"{names} \fI{escaped(entry.value)}\fR" if entry.is_flag and entry.value else names
    yield escaped(entry.help + (f" (default: {entry.default})" if entry.default else ""))
    if entry.variable:
        yield rf"[\fB{entry.variable}\fR]"


def groups_of(command: Command) -> dict[str, str]:
    """Each group's entries as roff, but for --help, which every command has."""
    return {
        heading: "\n".join(
            line for entry in group if "--help" not in entry.names for line in entry_lines(entry)
        )
        for heading, group in command.groups.items()
    }


def short(heading: str) -> str:
    return escaped(heading.partition(" (")[0])


def command_lines(command: Command, shared: list[tuple[str, str]]) -> Iterator[str]:
    arguments = (f"[{each.names[0]}]" if each.optional else each.names[0] for each in command.positionals)
    yield f".SS {escaped(' '.join(['lowrank', command.name, '[OPTIONS]', *arguments]))}"
    yield f"{escaped(command.summary)}."
    if command.footer:
        yield escaped(command.footer)
    groups = groups_of(command)
    if also := [rf"\fI{short(heading)}\fR" for heading, text in groups.items() if (heading, text) in shared]:
        yield f"It takes these shared options: {', '.join(also)}."
    for heading, text in groups.items():
        if text and (heading, text) not in shared:
            if heading not in ("Positionals", "Options"):
                yield from (".PP", rf"\fI{escaped(heading)}:\fR")
            yield text


def man_page(program: Program) -> str:
    uses = Counter(group for command in program.commands for group in groups_of(command).items())
    shared = [
        group for group, count in uses.items() if count > 1 and group[0] not in ("Positionals", "Options")
    ]
    summary = escaped(program.top.summary)
    lines = [
        f'.TH LOWRANK 1 "" "lowrank {program.version}" "User Commands"',
        ".ad l",
        ".nh",
        ".SH NAME",
        rf"lowrank \- {summary[0].lower()}{summary[1:]}",
        ".SH SYNOPSIS",
        r"\fBlowrank\fR \fICOMMAND\fR [\fIOPTIONS\fR]",
        ".SH OPTIONS",
        *(line for entry in program.top.flags for line in entry_lines(entry)),
        ".SH COMMANDS",
        *(line for command in program.commands for line in command_lines(command, shared)),
        ".SH SHARED OPTIONS",
        *(f".SS {escaped(heading)}\n{text}" for heading, text in shared),
        CLOSING,
    ]
    return "\n".join(lines) + "\n"
