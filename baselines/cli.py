"""The `cdr` command."""

import importlib
import pkgutil
import sys
import warnings

import typer

from cdr_env.errors import InputError, SolverError

from . import commands


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Carbon-aware demand response on exact AC dispatch.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a subcommand. Bad input exits with 2 and a failed solve with 1, without a traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        build_app()(arguments, prog_name="cdr")
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
