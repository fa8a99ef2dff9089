"""A log without its bad rows, as a file that a scenario can read."""

from __future__ import annotations

import csv
from io import StringIO
from typing import Any

import numpy as np

from ddsmpc.identification.checking.screening import channel_names, side_by_side
from ddsmpc.identification.recording import Recording


def sound_rows(recording: Recording) -> tuple[str, tuple[list[str], list[str]], dict[str, Any]]:
    """The text, its inputs and outputs, and the options that read it. A row of NaN stands for each hole."""
    rows = np.insert(side_by_side(recording), list(recording.breaks), np.nan, axis=0).tolist()
    csv.writer(text := StringIO(), lineterminator="\n").writerows([channel_names(recording), *rows])
    options: dict[str, Any] = {"header": 1, "delimiter": ",", "decimal": ".", "time": False}
    if recording.sample_time:
        options["sample_time"] = recording.sample_time
    if recording.exogenous_names:
        options["exogenous"] = list(recording.exogenous_names)
    return text.getvalue(), (list(recording.input_names), list(recording.output_names)), options
