"""Trying a scenario before it is written, so that `run` never refuses what `init` wrote."""

from __future__ import annotations

import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path

from ddsmpc.core.errors import DataError, Error
from ddsmpc.scenarios.preparation import prepare
from ddsmpc.scenarios.scenario import load_scenario
from ddsmpc.scenarios.simulation import simulate


def rehearse(text: str, logs: Sequence[Path]) -> None:
    """Reads the logs again, designs the controller, and makes the first run."""
    document = tomllib.loads(text)
    document["data"]["files"] = [
        str(log.expanduser().resolve()) for log in logs
    ]  # its folder may not exist yet
    try:
        with warnings.catch_warnings():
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
