"""How punctual `ddsmpc operate` is with its page open, and whether its memory stays flat.

python -m benchmarks.live_loop timing    needs libmodbus, Chromium and the extra `test`
python -m benchmarks.live_loop memory
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from benchmarks.aims import Miss, at_least, at_most, exit_status
from tests.helpers.optional_tools import browser_page
from tests.live import servers
from tests.live.rig import BOUND, Rig, rows_of, write_loop

PERIOD = 0.05  # seconds
PUNCTUAL = 10  # milliseconds


def timing(folder: Path, steps: int) -> list[Miss]:
    """The server stamps each write as it arrives. The journal says when it was due."""
    command = [sys.executable, "-m", "ddsmpc"]
    with servers.ModbusServer(servers.built_modbus_server(folder)) as server, browser_page(folder) as page:
        server.show(20)
        server.ask("heater", 1)
        loop = write_loop(folder, server, period=PERIOD, controller={"constraints": [BOUND]})
        subprocess.run([*command, "record", loop, "-o", folder / "log.csv"], check=True, capture_output=True)
        recorded = len(server.written())
        options = ["--log", folder / "log.csv", "--auto", "--steps", str(steps), "--port", "0"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*command, "operate", loop, *options], text=True, **pipes) as process:
            page.goto(process.stdout.readline().split()[1])
            for setpoint in (40, 55, 35, 59):
                page.locator("input:visible").fill(str(setpoint))
                page.click("button:visible:text-is('Set')")
                time.sleep(steps * PERIOD / 8)
            page.click("#refit")
        arrivals = np.array([stamp for _, _, stamp in server.writes[recorded:-1]])
    due = np.array(
        [datetime.fromisoformat(r["time"]).timestamp() for r in rows_of(folder / "loop-run/journal.csv")]
    )
    missed = round((due[-1] - due[0]) / PERIOD) + 1 - len(due)
    late = 1000 * np.abs(arrivals - due)
    print(f"{len(due)} writes at a period of {1000 * PERIOD:g} ms, and {missed} periods missed")
    punctual = np.sum(late <= PUNCTUAL) / (len(due) + missed)
    print(f"Within {PUNCTUAL} ms of their time: {punctual:.2%}")
    print("Late by, in ms: median {:.1f}, 99% {:.1f}, most {:.1f}".format(*np.quantile(late, [0.5, 0.99, 1])))
    events = [row["event"] for row in rows_of(folder / "loop-run/events.csv")]
    print(*(event for event in events if event.startswith(("The refit", "No refit"))))
    print(f"Load average: {os.getloadavg()[0]:.1f}")
    return at_least("the share of punctual writes", punctual, 0.99, 0.97)  # a busy machine misses the aim


def memory(folder: Path, steps: int) -> list[Miss]:
    """With a lost reading and a look at the page in every hundred steps."""
    rig = Rig(folder)
    loop, advance, sizes = rig.prepare(), rig.clock.advance, []

    def each_step() -> None:
        advance()
        for kept in (rig.plant.writes, rig.plant.history, rig.said):  # the rig's own records
            kept.clear()
        rig.plant.false_reading = np.nan if rig.clock.steps % 100 == 0 else None
        if rig.clock.steps % 100 == 50:
            loop.view(-1)
        if rig.clock.steps % (steps // 10) == 0:
            resident, disk = (
                psutil.Process().memory_info().rss,
                sum(f.stat().st_size for f in rig.out.glob("*.csv")),
            )
            print(f"{rig.clock.steps:>8} steps: {resident / 2**20:6.1f} MiB, {disk / 1e6:5.1f} MB of CSV")
            sizes.append(resident)

    rig.clock.advance = each_step
    loop.run(steps + 1)
    return at_most("the last memory over the first", sizes[-1] / sizes[0], 1.05)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["timing", "memory"])
    parser.add_argument("--steps", type=int, help="by default 2000 and 200,000")
    arguments = parser.parse_args()
    measure, usual = {"timing": (timing, 2000), "memory": (memory, 200_000)}[arguments.part]
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_status(measure(Path(scratch), arguments.steps or usual)))
