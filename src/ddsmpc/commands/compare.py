"""ddsmpc compare"""

from pathlib import Path
from typing import Annotated

import typer

from ddsmpc.commands import _studies as shared


def command(
    scenario: shared.ScenarioArgument,
    backends: Annotated[
        str | None, typer.Option(metavar="B,B,...", help="These backends, instead of all that are installed.")
    ] = None,
    formulations: Annotated[
        str | None, typer.Option(metavar="F,F,...", help="These formulations, instead of the experiment's.")
    ] = None,
    experiment: shared.ExperimentOption = None,
    problems: Annotated[int, typer.Option(metavar="N", min=1, help="Problems to replay.")] = 100,
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="Closed loops that each solver drives.")] = 3,
    seed: shared.SeedOption = None,
    tolerance: Annotated[
        float | None, typer.Option(metavar="T", help="Every solver's accuracy target.")
    ] = None,
    out: shared.OutOption = None,
    save_problems: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the replayed QPs there, for qpsolvers to load.")
    ] = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Compare solvers on the same problems, and in closed loop."""
    from ddsmpc.scenarios.comparison import compare

    with shared.study_output(as_json):
        comparison = compare(
            scenario,
            backends=backends,
            formulations=formulations,
            experiment=experiment,
            problems=problems,
            runs=runs,
            seed=seed,
            tolerance=tolerance,
            out=out,
            save_problems=save_problems,
            progress=True,
        )
    shared.present(comparison, as_json)
