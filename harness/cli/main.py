"""The command's entry point. Command modules import heavy libraries only inside their commands."""

import importlib
import importlib.util
import sys

import typer

from harness.errors import InputError

app = typer.Typer(
    help="Run SDRAM burn-in campaigns, and analyse what they find.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _name in ("prepare", "campaign", "control", "results", "serve", "exchange"):
    if importlib.util.find_spec(f"harness.cli.{_name}"):
        app.add_typer(importlib.import_module(f"harness.cli.{_name}").app)
for _name in ("calc", "model", "pattern", "gateware"):
    if importlib.util.find_spec(f"harness.cli.{_name}"):
        app.add_typer(importlib.import_module(f"harness.cli.{_name}").app, name=_name)


def main() -> None:
    try:
        app()
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
