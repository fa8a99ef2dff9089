"""ddsmpc record"""

import shlex
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from ddsmpc.core.text import printable


def command(
    loop_file: Annotated[Path, typer.Argument(metavar="LOOP.toml", help="The device and its channels.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="LOG.csv", help="The log to write, or to add to.")
    ],
    samples: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="By default, until the log is good enough.")
    ] = None,
) -> None:
    """Move a real plant's inputs at random within their limits, and log it."""
    from ddsmpc.live.alerts import PlantError
    from ddsmpc.live.clock import SystemClock, Ticker
    from ddsmpc.live.experiment import Experiment
    from ddsmpc.live.journal import locked
    from ddsmpc.live.link import Link
    from ddsmpc.live.loop_file import load_loop
    from ddsmpc.live.terminal import Terminal

    loop, clock, terminal = load_loop(loop_file), SystemClock(), Terminal()
    ticker = Ticker(clock, loop.period)
    with closing(Link(loop, clock)) as link, locked(output.parent / f".{output.name}.lock", output, "-o"):
        experiment = Experiment(link, ticker, output, samples, terminal.say)
        link.verify()
        with terminal.showing(experiment.state), ticker.stopping_on_signals():
            experiment.run()
    print(printable(f"Recorded {experiment.rows} samples in {output}."))
    if ticker.stopped:
        print("It was stopped early. Run the same command to add to the log.")
        return
    if samples is None and (found := experiment.judgement):
        for warning in found.warnings:
            print(printable(f"Caution: {warning}"))
    if samples is None and not experiment.is_enough:
        raise PlantError("The log is still not good enough. Run `ddsmpc check` on it to see what to change.")
    print(printable(f"Next: {shlex.join(['ddsmpc', 'operate', str(loop_file), '--log', str(output)])}"))
