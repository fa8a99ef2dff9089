"""ddsmpc tune"""

import hashlib
import math
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from ddsmpc.commands import _logs as shared
from ddsmpc.commands.design import require_replaceable
from ddsmpc.core.errors import DataWarning, SettingsError
from ddsmpc.core.text import printable

_EXAMPLES = {"setpoint": "50", "limits": "0:100", "rate-limits": "-5:5", "bound": ":60"}


def _entries(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeat it, or separate entries by commas.")


def command(
    logs: shared.Logs,
    inputs: shared.Inputs,
    outputs: shared.Outputs,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CONTROLLER.npz", help="The file to write.")
    ],
    setpoint: Annotated[list[str] | None, _entries("C=50", "An output to track.")] = None,
    limits: Annotated[list[str] | None, _entries("A=0:100", "An input's hard limits.")] = None,
    rate_limits: Annotated[list[str] | None, _entries("A=-5:5", "Its change in one step.")] = None,
    bound: Annotated[list[str] | None, _entries("C=:60", "An output's bounds; one may be empty.")] = None,
    risk: Annotated[
        float, typer.Option(metavar="SHARE", help="Of the steps at a bound, in which it may be broken.")
    ] = 0.1,
    curves: Annotated[
        bool, typer.Option(help="Take curves on the inputs and outputs where they help.")
    ] = True,
    page: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="To sign off; by default beside the controller.")
    ] = None,
    exogenous: shared.Exogenous = None,
    time: shared.Time = None,
    sample_time: shared.SampleTime = None,
    time_unit: shared.TimeUnit = None,
    resample: shared.Resample = None,
    max_gap: shared.MaxGap = None,
    header: shared.Header = None,
    skip: shared.Skip = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    dayfirst: shared.Dayfirst = None,
    missing: shared.Missing = None,
    sheet: shared.Sheet = None,
    variable: shared.Variable = None,
) -> None:
    """Tune a controller from a log, save it, and write a page to sign it off."""
    options = shared.reading_options(locals())

    from ddsmpc.controller.tuning.tune import tuning
    from ddsmpc.formulations.constraints import Bound
    from ddsmpc.identification.checking.screening import screened
    from ddsmpc.identification.recording import joined
    from ddsmpc.scenarios.starter.sign_off import GENERATOR, sign_off_page

    if not setpoint and not bound:
        raise SettingsError("The controller has no task. Give --setpoint, such as C=50, or --bound.")
    page = page or output.parent / f"{output.stem}.html"
    _require_free(output, page, GENERATOR)
    _progress("Reading the log")
    read = shared.read(logs, inputs, outputs, options)
    for note in (note for log in read for note in (*log.problems, *log.notes)):
        warnings.warn(note, DataWarning, stacklevel=1)
    screen = screened(joined([log.recording for log in read]), read)
    ins, outs = screen.logged.input_names, screen.logged.output_names
    keywords = {
        "setpoint": {name: value for name, (value,) in _by_channel("setpoint", setpoint, outs).items()}
        or None,
        "input_limits": _by_channel("limits", limits, ins) or None,
        "rate_limits": _by_channel("rate-limits", rate_limits, ins) or None,
        "curves": "auto" if curves else None,
        "constraints": [
            Bound(output=name, lower=_finite(lower), upper=_finite(upper), risk=risk)
            for name, (lower, upper) in _by_channel("bound", bound, outs).items()
        ],
    }
    tuned = tuning(screen, keywords, _progress)
    tuned.controller.save(output)
    print(printable(f"Saved the controller to {output}"))
    _progress("Simulating a setpoint step and a load")
    text = sign_off_page(tuned, screen, read, output, hashlib.sha256(output.read_bytes()).hexdigest())
    try:
        page.write_text(text, encoding="utf-8")
    except OSError as error:
        raise SettingsError(f"{page} cannot be written: {error.strerror}. Give another --page.") from None
    print(printable(f"Read {page} before you use it."))


def _progress(stage: str) -> None:
    print(f"{stage} ...", file=sys.stderr, flush=True)


def _require_free(output: Path, page: Path, mark: str) -> None:
    """Before the work starts. Only what this command wrote is overwritten."""
    require_replaceable(output)
    for path in (output, page):
        if not path.parent.is_dir() or path.is_dir():
            raise SettingsError(f"{path} is no file in an existing folder. Give another name.")
    if page.resolve() == output.resolve():
        raise SettingsError(f"{page} cannot be both the controller and its page. End -o with .npz.")
    if page.is_file() and page.stat().st_size:
        with page.open("rb") as file:
            if mark.encode() not in file.read(1000):
                raise SettingsError(f"{page} exists and is no page of `ddsmpc tune`. Give another --page.")


def _by_channel(flag: str, texts: Sequence[str] | None, names: Sequence[str]) -> dict[str, tuple[float, ...]]:
    """Entries such as A=0:100. A name may hold commas and equals signs, and a single channel needs none."""
    from ddsmpc.identification.readers.table import matches

    found: dict[str, tuple[float, ...]] = {}
    remedy = f"Write it like --{flag} {names[0]}={_EXAMPLES[flag]}."
    entries = [entry for text in texts or () for entry in re.findall(r"(.*?=[-+\d.eE: ]*(?:,|$)|.+)", text)]
    for entry in entries:
        key, _, numbers = entry.removesuffix(",").rpartition("=")
        own = matches(key.strip().strip('"'), names) if key else range(len(names))
        if len(own) != 1:
            known = ", ".join(map(repr, names))
            raise SettingsError(f"--{flag} {entry!r} names none of {known}. {remedy}")
        if (values := _numbers(numbers, is_range=flag != "setpoint")) is None:
            what = "no number" if flag == "setpoint" else "no range from a lower to a higher number"
            raise SettingsError(f"--{flag} {entry!r} holds {what}. {remedy}")
        if names[own[0]] in found:
            raise SettingsError(f"--{flag} is given twice for {names[own[0]]!r}. Give it once.")
        found[names[own[0]]] = values
    return found


def _numbers(text: str, *, is_range: bool) -> tuple[float, ...] | None:
    parts = [part.strip() for part in text.split(":")]
    try:
        values = tuple(
            float(part or side) for part, side in zip(parts, ("-inf", "inf")[: 1 + is_range], strict=True)
        )
    except ValueError:
        return None
    return values if any(map(math.isfinite, values)) and (not is_range or values[0] < values[1]) else None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
