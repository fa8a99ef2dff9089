"""The `ddsmpc` command: finds its subcommands, and turns errors and warnings into plain lines."""

from __future__ import annotations

import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from ddsmpc import __version__, commands
from ddsmpc.core.errors import Error
from ddsmpc.core.text import printable

FAILURE, MISTAKE = 1, 2


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exits with 0, with 2 for a user's mistake, or with 1 for a failure while running."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot encode must not end a study
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            application()(args=arguments, prog_name="ddsmpc")
        except Error as error:
            _fail(str(error), FAILURE if isinstance(error, RuntimeError) else MISTAKE)
        except Exception as error:
            if os.environ.get("DDSMPC_TRACEBACK"):
                raise
            _fail(f"{type(error).__name__}: {error} (DDSMPC_TRACEBACK=1 shows where it arose)", FAILURE)
    sys.exit(0)


def application() -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ddsmpc {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Data-driven stochastic predictive control: from a log of inputs and outputs to a controller."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print("Warning:", printable(str(message)), file=sys.stderr)


def _fail(message: str, code: int) -> NoReturn:
    print("Error:", "\n".join(printable(line) for line in message.split("\n")), file=sys.stderr)
    sys.exit(code)
