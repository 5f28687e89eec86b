"""The manual's page of commands, from their help. `python -m tests.command_reference` writes it."""

import re
from collections import Counter
from enum import EnumType
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import typer

from harness.cli.main import app
from tests.manual import DOCS

PAGE = DOCS / "reference" / "commands.md"
# A parameter that this many commands take is described once, at the top.
SHARED_BY = 5
# A command with this many of an earlier one's other options refers to that one.
ALIKE_BY = 3
JSON, FOR_TABLES = "--json", ["--column", "--ignore-column", "--sheet"]
PLACEHOLDERS = {int: "N", float: "NUMBER", str: "TEXT", Path: "FILE"}
OPENING = """\
<!-- Written by `python -m tests.command_reference`. Change the help texts in harness/cli. -->
# Commands

This page is made from the program, and `burnin COMMAND --help` says the same. A word in capitals
stands for a value of your own. Put one that has spaces in double quotes.
The [glossary](../glossary.md) explains the words, and
[Scripts](../programming/scripts.md) has the exit statuses.
"""


def commands_under(path, command):
    yield path, command
    for names in sections_of(command).values():
        for name in names:
            yield from commands_under(f"{path} {name}", command.commands[name])


def sections_of(command):
    return command.sections() if hasattr(command, "commands") else {}


def escaped(text):
    """Keep Markdown from reading a help text's own marks."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    pieces[::2] = [re.sub(r"([*<\[])", r"\\\1", piece) for piece in pieces[::2]]
    return "".join(pieces).replace("|", r"\|")


def is_argument(parameter):
    return parameter.param_type_name == "argument"


def kinds_in(annotation):
    """Typer's own account of a type differs from version to version, so read the annotation."""
    inner = () if get_origin(annotation) is Literal else get_args(annotation)
    return [kind for each in inner for kind in kinds_in(each)] or [annotation]


def explained(parameter, annotation):
    """Return how a parameter is typed, and its row of a table."""
    kind, said = kinds_in(annotation)[0], [parameter.help]
    if choices := list(kind) if isinstance(kind, EnumType) else get_args(kind):
        said.append(f"One of {', '.join(f'`{choice}`' for choice in choices)}.")
    if parameter.default is not None and kind is not bool:
        said.append(f"Default: {str(parameter.default).removesuffix('.0')}.")
    if is_argument(parameter):
        typed = parameter.metavar or parameter.name.upper() + "..." * (parameter.nargs == -1)
    elif kind is bool:
        typed = "/".join([*parameter.opts, *parameter.secondary_opts])
    else:
        typed = f"{parameter.opts[0]} {parameter.metavar or PLACEHOLDERS.get(kind, 'CHOICE')}"
    return typed, f"| `{typed}` | {escaped(' '.join(said))} |"


def parameters(command):
    annotations = get_type_hints(command.callback) if command.params else {}
    return [(each, *explained(each, annotations[each.name])) for each in command.params]


def in_usage(parameter):
    return parameter.required or is_argument(parameter)


def usage(path, command):
    words = [path]
    for each, typed, _ in sorted(parameters(command), key=lambda one: not is_argument(one[0])):
        words += [typed if each.required else f"[{typed}]"] * in_usage(each)
    return " ".join(words)


def link(path):
    return f"[`{path.split()[-1]}`](#{path.replace(' ', '-')})"


def listed(names):
    return ", ".join(f"`{name}`" for name in names)


def table(rows):
    return ["| Give | Meaning |", "|---|---|", *rows, ""] if rows else []


def described(path, command, shared, tables):
    """`tables` has the rows that each earlier command was given, and gains this one's."""
    lines = [f"## {path}", ""]
    lines += [f"{escaped(paragraph)}\n" for paragraph in command.help.split("\n\n")]
    if sections_of(command):
        return [*lines, *contents(path, command), ""]
    names = {row: typed.split()[0] for _, typed, row in parameters(command)}
    own, also = [row for row in names if row not in shared], []
    options = [row for row in own if names[row].startswith("--")]
    earlier = max(tables, key=lambda other: len(tables[other].intersection(options)), default=None)
    if earlier and len(alike := [row for row in options if row in tables[earlier]]) >= ALIKE_BY:
        own = [row for row in own if row not in alike]
        also.append(f"As for {link(earlier)}: {listed(names[row] for row in alike)}.")
    tables[path] = set(own)
    optional = [row for each, _, row in parameters(command) if row in shared and not in_usage(each)]
    common = [f"`{names[row]}`" for row in optional if names[row] not in (JSON, *FOR_TABLES)]
    if reads := [names[row] for row in optional if names[row] in FOR_TABLES]:
        assert reads == FOR_TABLES, path
        common.append("table options")
    if common:
        also.append(f"[Shared](#shared-options): {', '.join(common)}.")
    return [
        *lines,
        f"`{usage(path, command)}`",
        "",
        *table(own),
        *[" ".join(also), ""] * bool(also),
    ]


def contents(path, group):
    links = {
        title: ", ".join(link(f"{path} {name}") for name in names)
        for title, names in group.sections().items()
    }
    if len(links) == 1:
        return list(links.values())
    return [
        "| For | Use |",
        "|---|---|",
        *(f"| {title} | {each} |" for title, each in links.items()),
    ]


def written():
    (path, root), *commands = commands_under("burnin", typer.main.get_command(app))
    uses = Counter(row for _, command in commands for _, _, row in parameters(command))
    shared = sorted(text for text, count in uses.items() if count >= SHARED_BY)
    without_json = [
        path.removeprefix("burnin ")
        for path, command in commands
        if not sections_of(command) and JSON not in (typed for _, typed, _ in parameters(command))
    ]
    lines = [OPENING, *contents(path, root), "", "## Shared options", ""]
    lines += [f"Every command but {listed(without_json)} takes `{JSON}`."]
    lines += [f"The *table options* are {listed(FOR_TABLES)}.", "", *table(shared)]
    tables = {}
    for path, command in commands:
        lines += described(path, command, shared, tables)
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(written(), encoding="utf-8", newline="\n")
