"""ddsmpc design"""

import zipfile
from pathlib import Path
from typing import Annotated

import typer

from ddsmpc.commands import _studies as shared
from ddsmpc.core.errors import SettingsError
from ddsmpc.core.text import printable


def command(
    scenario: shared.ScenarioArgument,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CONTROLLER.npz", help="The file to write.")
    ],
    experiment: shared.ExperimentOption = None,
    backend: shared.BackendOption = None,
    formulation: shared.FormulationOption = None,
    seed: shared.SeedOption = None,
) -> None:
    """Design a scenario's controller, and save it for ddsmpc.load or export."""
    from ddsmpc.scenarios.preparation import prepare
    from ddsmpc.scenarios.scenario import load_scenario

    require_replaceable(output)
    with shared.stdout_to_stderr():
        chosen = load_scenario(scenario).select(experiment)[0]
        controller = prepare(
            chosen.overridden(backend=backend, formulation=formulation, seed=seed)
        ).controller
        controller.save(output)
    print(printable(f"Saved the controller of {chosen.name!r} to {output}"))
    print(printable(repr(controller).strip("<>")))
    kept = [name.replace("_", " ") for name, holds in controller.guarantees._asdict().items() if holds]
    print(f"The paper's guarantees that these settings keep: {', '.join(kept) or 'none'}")


def require_replaceable(path: Path) -> None:
    """Only a saved controller is overwritten, so that a mistyped -o cannot destroy a log or a scenario."""
    if not path.is_file() or not path.stat().st_size:
        return
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "header.npy" in archive.namelist():
                return
    raise SettingsError(
        f"{path} exists and is not a saved controller. Give another name, or remove that file."
    )
