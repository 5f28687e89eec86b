"""The public interface, as data. `python -m tests.interface` records what has been added to it.

An entry lists parameters as a signature does: `name=` is optional, and those after `*` are named.
"""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import typer

from harness.cli.main import app

ROOT = Path(__file__).parents[1]
RECORD = ROOT / "tests" / "fixtures" / "interface.json"
# Callers only receive the other classes of `analysis`.
BUILT_BY_CALLERS = ("Mechanism", "Region", "TemperatureVoltageWeibull")


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def public_names():
    tables = page("python.md") + page("writing-a-driver.md")
    rows = re.findall(r"^\| `((?:harness|instruments|patterns)\.[\w.]+)` \|([^|]*)", tables, re.M)
    for module, names in rows:
        yield from ((module, name) for name in re.findall(r"`(\w+)`", names))
    for path in sorted((ROOT / "analysis").rglob("*.py")):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        yield from ((module, name) for name in getattr(import_module(module), "__all__", ()))


def parameters(function):
    found = []
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) and "*" not in found:
            found.append("*")
        optional = each.default is not each.empty or each.kind.name.startswith("VAR")
        if each.name != "self":
            found.append(each.name + "=" * optional)
    return found


def members(path, kind):
    of_analysis = path.startswith("analysis.")
    fields = getattr(kind, "_fields", ())
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind) if field.repr]
    if fields and (not of_analysis or kind.__name__ in BUILT_BY_CALLERS):
        yield path, parameters(kind)
    yield from ((f"{path}.{name}", []) for name in fields)
    documented = set(re.findall(r"`(\w+)", page("life-models.md").partition("are public:")[2]))
    for name in vars(kind):
        hidden = name.startswith(("_", "test_", "model_")) or name in fields
        if not hidden and (name in documented or not of_analysis):
            member = getattr(kind, name)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            yield f"{path}.{name}", parameters(member) if is_method else []
    if inspect.isabstract(kind):
        yield f"{path} requires", ["*", *sorted(kind.__abstractmethods__)]


def python_entries():
    for module, name in public_names():
        path, value = f"{module}.{name}", getattr(import_module(module), name)
        yield path, parameters(value) if inspect.isfunction(value) else []
        if inspect.isclass(value):
            yield from members(path, value)


def command_entries(path, command):
    arguments, options = [], []
    for each in command.params:
        mark = "=" * (not each.required)
        if each.param_type_name == "argument":
            arguments.append(f"argument{len(arguments) + 1}{mark}")
        else:
            options += [flag + mark for flag in (*each.opts, *each.secondary_opts)]
    yield path, [*arguments, "*", *options]
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_entries(f"{path} {name}", subcommand)


def route_entries():
    source = (ROOT / "harness" / "dashboard" / "app.py").read_text(encoding="utf-8")
    for method, route in re.findall(r'@app\.(get|post)\("(.*)"\)', source):
        yield f"{method.upper()} {route}", []


def present():
    commands = command_entries("burnin", typer.main.get_command(app))
    entries = [*python_entries(), *commands, *route_entries()]
    return {name: " ".join(words) for name, words in entries}


def recorded():
    return json.loads(RECORD.read_text(encoding="utf-8"))


def breaks(then, now):
    """Say whether a call that fitted the first list of parameters might not fit the second."""
    then_ordered, now_ordered = (text.partition("*")[0].split() for text in (then, now))
    then_all, now_all = (set(text.split()) - {"*"} for text in (then, now))

    def names(words):
        return [word.removesuffix("=") for word in words]

    return (
        names(now_ordered)[: len(then_ordered)] != names(then_ordered)
        or not set(names(then_all)) <= set(names(now_all))
        or any(not word.endswith("=") for word in now_all - then_all)
    )


def broken(then, now):
    return [name for name in then if name not in now or breaks(then[name], now[name])]


if __name__ == "__main__":
    if lost := broken(recorded(), present()):
        raise SystemExit(f"These would break callers, so nothing is recorded: {', '.join(lost)}")
    RECORD.write_text(json.dumps(present(), indent=0, sort_keys=True) + "\n", encoding="utf-8")
