"""The `cdr` command."""

import importlib
import io
import pkgutil
import sys
import warnings
from typing import Annotated

import typer

from cdr_env import __version__
from cdr_env.errors import InputError, SolverError

from . import commands


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"cdr-env {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, help="Print the version, and exit.")


def _own_options(version: Annotated[bool, _VERSION] = False) -> None:
    """Declare the options of `cdr` itself."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Carbon-aware demand response on exact AC dispatch.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_own_options)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a subcommand. Bad input exits with 2 and a failed solve with 1, without a traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # its code page may lack a letter of a name
            stream.reconfigure(errors="backslashreplace")
    try:
        build_app()(arguments, prog_name="cdr")
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
