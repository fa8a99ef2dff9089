"""ddsmpc export"""

import shlex
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from ddsmpc.core.text import printable


def command(
    controller: Annotated[
        Path, typer.Argument(metavar="CONTROLLER.npz", help="A file from `ddsmpc design` or Controller.save.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")],
    target: Annotated[
        str,
        typer.Option(
            metavar="embedded|ipopt|fmu", help="Plain C for a microcontroller, IPOPT on Linux, or an FMU."
        ),
    ] = "embedded",
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The prefix of every name in the C code.")
    ] = "controller",
    precision: Annotated[
        str, typer.Option(metavar="double|single", help="With single, the C uses float and no double.")
    ] = "double",
    ram: Annotated[int | None, typer.Option(metavar="BYTES", help="Fit this much RAM, or refuse.")] = None,
    flash: Annotated[
        int | None, typer.Option(metavar="BYTES", help="Shrink the code to fit this flash, or refuse.")
    ] = None,
    platforms: Annotated[
        str | None, typer.Option(metavar="linux64,win64,darwin64", help="The binaries in an FMU.")
    ] = None,
) -> None:
    """Write a saved controller as a self-contained folder of C, with a self-test."""
    from ddsmpc.controller.controller import ExportTarget, load

    # The export checks the choices.
    load(controller).export(
        output,
        target=cast("ExportTarget", target),
        name=name,
        precision=cast("Any", precision),
        ram=ram,
        flash=flash,
        platforms=platforms,
    )
    print(printable(f"Exported {name}.h and its sources to {output}"))
    if target == "embedded":
        lines = (output / "README.md").read_text(encoding="utf-8").splitlines()
        print(next(line for line in lines if line.startswith("It needs about")))
    if target == "fmu":
        print(printable(f"Import {output / name}.fmu into your simulator"))
    print(printable(f"Build and test it: make -C {shlex.quote(str(output))} all check"))
