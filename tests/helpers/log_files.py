"""One log, written as many loggers would write it."""

import io
import warnings
from datetime import datetime, timedelta

import numpy as np
from scipy.io import savemat

from ddsmpc import DataWarning, read_recording

ROWS = 120
U = np.repeat(np.random.default_rng(0).uniform(10, 90, ROWS // 4).round(1), 4)
Y = (50 + np.cumsum(np.random.default_rng(1).normal(size=ROWS))).round(2)
START = datetime(2024, 5, 6, 10)


def lines(top, row, step=1.0, start=START, u=U, y=Y):
    """`row` is a format of k, the seconds t, the moment `at`, u and y, or a function of them."""
    write = row if callable(row) else row.format
    rows = (
        write(k=k, t=k * step, at=start + timedelta(seconds=k * step), u=u[k], y=y[k]) for k in range(len(u))
    )
    return top + "".join(f"{text}\n" for text in rows)


def mat(**variables):
    file = io.BytesIO()
    savemat(file, variables)
    return file.getvalue()


def structs(*elements):
    """A struct array for `savemat`."""
    return np.array([tuple(e.values()) for e in elements], dtype=[(field, object) for field in elements[0]])


def read(folder, content, inputs="drive", outputs="level", **options):
    """The recording, and all warnings as one text."""
    if isinstance(content, str | bytes):
        (folder / "log.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        content = folder / "log.dat"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", DataWarning)
        data = read_recording(content, inputs, outputs, **options)
    return data, "\n".join(str(warning.message) for warning in caught)


def assert_log(data, sample_time, breaks=(), rows=slice(None)):
    np.testing.assert_array_equal(np.hstack([data.u, data.y]), np.column_stack([U, Y])[rows])
    assert data.breaks == breaks
    if sample_time is None:
        assert data.sample_time is None
    else:
        np.testing.assert_allclose(data.sample_time, sample_time, rtol=1e-6)
