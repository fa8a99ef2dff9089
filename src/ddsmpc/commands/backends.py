"""ddsmpc backends"""

import json
from typing import Annotated

import typer

from ddsmpc.core.text import printable


def command(
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object instead of a table.")
    ] = False,
) -> None:
    """List the solver backends: which are installed, and how to get the rest."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from ddsmpc.controller.step_tables import native_sources
    from ddsmpc.solvers import registry

    rows = [registry.describe(name) for name in registry.entries()]
    automatic = {name: registry.fastest(name, native_sources) for name in ("reduced", "nullspace", "hankel")}
    if as_json:
        print(json.dumps({"backends": [row._asdict() for row in rows], "auto": automatic}, indent=2))
        return
    table = Table("backend", "installed", "version", box=None)
    for row in rows:
        table.add_row(
            Text(printable(row.name)), "yes" if row.installed else "no", Text(printable(row.version))
        )
    Console().print(table)
    print('\nbackend="auto" takes', ", ".join(f"{name} for {key}" for key, name in automatic.items()))
    for row in rows:
        if not row.installed:
            print(printable(row.problem))
