"""Trying a scenario before it is written, so that `run` never refuses what `init` wrote."""

from __future__ import annotations

import tempfile
import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path

from ddsmpc.core.errors import DataError, Error
from ddsmpc.scenarios.preparation import prepare
from ddsmpc.scenarios.scenario import load_scenario
from ddsmpc.scenarios.simulation import simulate


def rehearse(text: str, logs: Sequence[Path], unwritten: str | None = None) -> None:
    """Reads the logs again, or the `unwritten` one in their place, and makes the first run."""
    document = tomllib.loads(text)
    try:
        with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
            if unwritten:
                logs = [Path(folder, "log.csv")]
                logs[0].write_text(unwritten, encoding="utf-8")
            # The scenario's folder may not exist yet.
            document["data"]["files"] = [str(log.expanduser().resolve()) for log in logs]
            warnings.simplefilter("ignore", UserWarning)  # `run` gives them
            prepared = prepare(load_scenario(document).experiments[0])
        failure = str(simulate(prepared.simulation, prepared.controller, range(1))["error"][0])
    except Error as error:
        failure = str(error)
    if failure:
        raise DataError(
            f"No scenario was written, because it would not run: {failure.rstrip('.')}. `ddsmpc check` says "
            "more about this log."
        )
