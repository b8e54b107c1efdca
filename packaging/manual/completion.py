"""Completion for bash and zsh."""

import re
from collections.abc import Iterator
from shlex import quote

from help_text import Command, Entry, Program

BASH = """\
# bash completion for lowrank, generated from its --help.
_lowrank() {{
  local word=$2 previous=$3 flags choices files
  # bash splits --flag=value at the sign.
  [[ $previous == = ]] && previous=${{COMP_WORDS[COMP_CWORD - 2]}}
  [[ $word == = ]] && word=
  if ((COMP_CWORD == 1)); then
    flags={flags} choices={commands}
  else
    case ${{COMP_WORDS[1]}} in
{cases}
    esac
  fi
  [[ $word == -* ]] && choices=$flags files=
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
  # With nothing offered, readline completes file names itself, quoting and all.
  if [[ $files ]]; then compopt -o default; fi
}}
complete -F _lowrank lowrank
"""

ZSH = """\
#compdef lowrank
# zsh completion for lowrank, generated from its --help.
local curcontext=$curcontext state state_descr line
local -A opt_args
local -a commands=(
  {commands}
)
_arguments -C {flags} '1:command:{{_describe command commands}}' '*::argument:->arguments' && return
[[ $state == arguments ]] || return
case $words[1] in
{cases}
esac
"""


def flag_names(command: Command) -> str:
    return quote(" ".join(name for flag in command.flags for name in flag.names))


def bash_offer(entries: list[Entry]) -> str:
    choices = " ".join(choice for entry in entries for choice in entry.choices)
    return f"choices={quote(choices)} files={'yes' if any(entry.takes_path for entry in entries) else ''}"


def bash_case(command: Command) -> Iterator[str]:
    yield f"      {command.name})"
    yield "        case $previous in"
    for flag in command.flags:
        if flag.value:
            yield f"          {' | '.join(flag.names)}) {bash_offer([flag])} ;;"
    yield f"          *) flags={flag_names(command)} {bash_offer(command.positionals)} ;;"
    yield "        esac ;;"


def bash_completion(program: Program) -> str:
    return BASH.format(
        flags=flag_names(program.top),
        commands=quote(" ".join(command.name for command in program.commands)),
        cases="\n".join(line for command in program.commands for line in bash_case(command)),
    )


def zsh_text(text: str) -> str:
    return re.sub(r"([][:\\])", r"\\\1", text)


def zsh_value(entry: Entry, name: str) -> str:
    action = f"({' '.join(entry.choices)})" if entry.choices else "_files" if entry.takes_path else " "
    return f":{zsh_text(name)}:{action}"


def zsh_arguments(command: Command) -> Iterator[str]:
    for flag in command.flags:
        values = "".join(zsh_value(flag, word) for word in flag.value.split())
        for name in flag.names:
            sign = "=" if values and name.startswith("--") else ""
            yield quote(
                f"{'*' if 'repeatable' in flag.help else ''}{name}{sign}[{zsh_text(flag.help)}]{values}"
            )
    for positional in command.positionals:
        yield quote(zsh_value(positional, positional.names[0]))


def zsh_completion(program: Program) -> str:
    return ZSH.format(
        commands="\n  ".join(quote(f"{command.name}:{command.summary}") for command in program.commands),
        flags=" ".join(zsh_arguments(program.top)),
        cases="\n".join(
            " \\\n    ".join([f"  {command.name}) _arguments", *zsh_arguments(command), ";;"])
            for command in program.commands
        ),
    )
