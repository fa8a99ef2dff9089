"""ddsmpc init"""

import shlex
import warnings
from pathlib import Path
from typing import Annotated

import typer

from ddsmpc.commands import _logs as shared
from ddsmpc.core.errors import DataWarning
from ddsmpc.core.text import printable


def command(
    logs: shared.Logs,
    inputs: shared.Inputs,
    outputs: shared.Outputs,
    target: Annotated[
        Path, typer.Option("-o", "--out", metavar="SCENARIO.toml", help="The file to write.")
    ] = Path("scenario.toml"),
    force: Annotated[bool, typer.Option("--force", help="Overwrite that file if it exists.")] = False,
    lag: shared.Lag = "auto",
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Steps to look ahead; chosen from the log if not given.")
    ] = None,
    use_current_output: Annotated[
        bool | None,
        typer.Option(help="Pair each input with the next row's output; judged from the log if not given."),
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
    """Write a commented scenario for a log, ready for `ddsmpc run`."""
    options = shared.reading_options(locals())

    from ddsmpc.identification.checking.screening import screened
    from ddsmpc.identification.recording import joined
    from ddsmpc.scenarios.starter.rehearsal import rehearse
    from ddsmpc.scenarios.starter.scenario_file import require_free, scenario_text, write_new
    from ddsmpc.scenarios.starter.sound_rows import sound_rows
    from ddsmpc.scenarios.starter.suggestion import suggest

    require_free(target, logs, force)
    read = shared.read(logs, inputs, outputs, options)
    screen = screened(joined([log.recording for log in read]), read)
    suggestion = suggest(screen, shared.number_or_word(lag), horizon, use_current_output)
    columns, copy = (shared.columns(inputs), shared.columns(outputs)), None
    if screen.recording is not screen.logged:  # a scenario fits every row that it is given
        require_free(path := target.with_suffix(".rows.csv"), logs, force)
        logs, (copy, columns, options) = [path], sound_rows(screen.recording)
    text = scenario_text(suggestion, target, logs, columns, options)
    rehearse(text, logs, copy)
    if copy:
        write_new(copy, logs[0], force)
    write_new(text, target, force)

    notes = [note for log in read for note in (*log.problems, *log.notes)]
    notes += [finding.message for finding in screen.findings()]
    notes += [f"The scenario reads the other rows from {logs[0]}."] * bool(copy)
    verdict = suggestion.verdict
    for note in (*notes, *verdict.doubts, *filter(None, [verdict.refusal])):
        warnings.warn(note, DataWarning, stacklevel=1)
    print(
        f"Wrote {printable(str(target))}. Its limits come from the log: replace them with the plant's real "
        "ones."
    )
    print(f"Next: ddsmpc run {printable(shlex.quote(str(target)))}")
