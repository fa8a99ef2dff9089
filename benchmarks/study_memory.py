"""Peak memory of a study against its number of runs: python benchmarks/study_memory.py [FLAG...]

Flags go to `ddsmpc run`. The study is Scheme I of the aircraft, with its reports.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from aims import at_most, exit_status

from ddsmpc.scenarios.study.machine import cores, processor


def peaks(runs):
    """Megabytes: the main process, the largest worker, and the raw results on disk."""
    with tempfile.TemporaryDirectory() as out:
        flags = ["--experiment", "Scheme I", "--runs", str(runs), "--out", out, *sys.argv[1:]]
        study = psutil.Popen(
            [sys.executable, "-m", "ddsmpc", "run", "aircraft", *flags], stdout=subprocess.DEVNULL
        )
        main = worker = 0
        while study.poll() is None:
            with suppress(psutil.Error):
                main = max(main, study.memory_info().rss)
                worker = max([worker, *(child.memory_info().rss for child in study.children())])
            time.sleep(0.02)
        if study.returncode:
            sys.exit(study.returncode)
        disk = sum(path.stat().st_size for path in Path(out).rglob("*.npz"))
    return [size / 1e6 for size in (main, worker, disk)]


def main():
    peaks(1)  # so that no compiler is measured
    rows = {runs: peaks(runs) for runs in (1000, 10_000)}
    print("| Runs | Main process | Largest worker | On disk |\n|---|---|---|---|")
    for runs, sizes in rows.items():
        print(f"| {runs:,} |", " | ".join(f"{size:.0f} MB" for size in sizes), "|")
    print(f"\n{processor()}, {cores()} cores")
    growth = max(many / few for few, many in zip(rows[1000][:2], rows[10_000][:2], strict=True) if few)
    return exit_status(at_most("the memory for ten times the runs, as a ratio", growth, 1.2))


if __name__ == "__main__":
    sys.exit(main())
