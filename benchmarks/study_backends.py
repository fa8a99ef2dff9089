"""Every installed backend on the aircraft, as one table: python benchmarks/study_backends.py [F...]

It is `ddsmpc compare aircraft --formulations F,...`. The default is the reduced formulation.
"""

import sys
import tempfile

import ddsmpc
from ddsmpc.scenarios.reports import tables


def main():
    with tempfile.TemporaryDirectory() as out:
        result = ddsmpc.compare(
            "aircraft", formulations=sys.argv[1:] or None, out=out, reports=False, progress=True
        )
    times, accuracy = tables.solve_times(result.solvers), tables.accuracy(result.solvers, result.replay)
    header = times.header + accuracy.header[accuracy.labels :]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for timing, errors in zip(times.rows, accuracy.rows, strict=True):
        print("|", " | ".join(timing + errors[accuracy.labels :]), "|")
    print(f"\n{accuracy.note}\n{result.report().machine}")


if __name__ == "__main__":
    main()
