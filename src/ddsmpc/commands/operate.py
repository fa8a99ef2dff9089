"""ddsmpc operate"""

import os
import re
import secrets
import sys
import tempfile
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ddsmpc.core.errors import SettingsError

TOKEN_VARIABLE = "DDSMPC_TOKEN"
# Python lets another thread run for 5 ms before the loop's gets its turn, and a step needs several turns.
SWITCH_SECONDS = 0.0005


def command(
    loop_file: Annotated[
        Path, typer.Argument(metavar="LOOP.toml", help="The device and its channels, or 'demo'.")
    ],
    log: Annotated[
        Path | None, typer.Option(metavar="LOG.csv", help="Tune a controller from this log.")
    ] = None,
    controller: Annotated[Path | None, typer.Option(metavar="FILE", help="Or use this saved one.")] = None,
    auto: Annotated[bool, typer.Option("--auto", help="Take over at once, instead of watching.")] = False,
    clear_trip: Annotated[bool, typer.Option("--clear-trip", help="Forget the last run's trip.")] = False,
    steps: Annotated[int | None, typer.Option(metavar="N", min=1, help="Stop after this many.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the journal and the state. By default LOOP-run, beside the file."
        ),
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the page listens.")] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(metavar="P", min=0, max=65535, help="The page's. By default 8750, if it is free."),
    ] = None,
    no_page: Annotated[bool, typer.Option("--no-page", help="Show the state only in the terminal.")] = False,
) -> None:
    """Run a controller on a real plant, and show it on a page. It only watches until told to take over."""
    is_demo = str(loop_file) == "demo" and not loop_file.is_file()
    if (log and controller) or not (log or controller or is_demo):
        raise SettingsError("Give either --log, with a log from `ddsmpc record`, or --controller.")
    given_token = os.environ.get(TOKEN_VARIABLE)
    if given_token is not None and not re.fullmatch(r"[\w-]{16,}", given_token, re.ASCII):
        raise SettingsError(f"{TOKEN_VARIABLE} is too weak or odd. Give 16 or more letters, digits, - or _.")

    from ddsmpc.live import demo, startup
    from ddsmpc.live.clock import SystemClock, Ticker
    from ddsmpc.live.folder import read_state
    from ddsmpc.live.journal import locked
    from ddsmpc.live.link import Link
    from ddsmpc.live.loop import Loop
    from ddsmpc.live.loop_file import load_loop
    from ddsmpc.live.page.server import serving
    from ddsmpc.live.terminal import Terminal, say_now

    file, clock, terminal = load_loop(demo.LOOP_FILE if is_demo else loop_file), SystemClock(), Terminal()
    with ExitStack() as stack:
        link = stack.enter_context(closing(Link(file, clock)))
        if is_demo and not out:
            out = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ddsmpc-demo-")))
        folder = out or file.path.with_name(f"{file.path.stem}-run")
        stack.enter_context(locked(folder / ".lock", folder, "--out"))
        old = read_state(folder)
        # After a power cut the device may start later than this does.
        link.verify(may_be_down=old is not None)
        if controller:
            start = startup.start_from_file(file, controller, folder, old, say_now)
        else:
            log = log or demo.recorded(folder / "log.csv", say_now)
            start = startup.start_from_log(file, log, folder, old, say_now)
        if clear_trip:
            start = replace(start, state=start.state.model_copy(update={"trip": None}))

        ticker = Ticker(clock, file.period)
        loop = Loop(link, ticker, start, folder, terminal.say, automatic=auto)
        stack.enter_context(ticker.stopping_on_signals())
        if not no_page:
            token = given_token or secrets.token_urlsafe(24)
            server = stack.enter_context(serving(loop, host, port, token))
            print(f"Page: {server.url}#token={f'${TOKEN_VARIABLE}' if given_token else token}", flush=True)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_SECONDS)
        with terminal.showing(loop.lines):
            loop.run(steps)
