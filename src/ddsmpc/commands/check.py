"""ddsmpc check"""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ddsmpc.commands import _logs as shared
from ddsmpc.commands._studies import JsonOption, OutOption
from ddsmpc.core.text import printable, slug


def command(
    logs: shared.Logs,
    inputs: shared.Inputs,
    outputs: shared.Outputs,
    lag: shared.Lag = "auto",
    horizon: Annotated[
        int, typer.Option(metavar="N", help="Steps over which to judge the predictions.")
    ] = 10,
    use_current_output: Annotated[
        bool,
        typer.Option(
            "--use-current-output",
            help="Pair each input with the next row's output; else judged from the log.",
        ),
    ] = False,
    out: OutOption = None,
    as_json: JsonOption = False,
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
    """Say whether a log is good enough to design a controller from, and what to do next."""
    options = shared.reading_options(locals())

    from ddsmpc.identification.checking.check import assess
    from ddsmpc.identification.recording import joined

    read = shared.read(logs, inputs, outputs, options)
    settings = {
        "lag": shared.number_or_word(lag),
        "horizon": horizon,
        "use_current_output": use_current_output,
    }
    assessment = assess(joined([log.recording for log in read]), read, settings)
    plots = [
        str(path) for path in assessment.save_plots(out or Path("results", f"check-{slug(logs[0].stem)}"))
    ]
    print(f"Plots: {printable(', '.join(plots))}\n", file=sys.stderr if as_json else sys.stdout)
    print(
        json.dumps(assessment.summary | {"plots": plots}, indent=2, allow_nan=False)
        if as_json
        else assessment
    )
