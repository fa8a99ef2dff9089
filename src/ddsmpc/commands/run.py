"""ddsmpc run"""

from typing import Annotated, cast

import typer

from ddsmpc.commands import _studies as shared


def command(
    scenario: shared.ScenarioArgument,
    backend: shared.BackendOption = None,
    formulation: shared.FormulationOption = None,
    runs: Annotated[int | None, typer.Option(metavar="N", min=1, help="Runs of each experiment.")] = None,
    seed: shared.SeedOption = None,
    experiment: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only this experiment. Can be repeated.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local processes, instead of one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    out: shared.OutOption = None,
    as_json: shared.JsonOption = False,
) -> None:
    """Run a scenario's experiments in closed loop, and write the reports.

    A flag overrides every experiment. An interrupted study resumes when the command is given again.
    """
    from ddsmpc.controller.settings import FormulationName
    from ddsmpc.scenarios.runner import run

    with shared.study_output(as_json):
        results = run(
            scenario,
            experiments=experiment,
            backend=backend,
            formulation=cast("FormulationName | None", formulation),  # `design` checks it
            runs=runs,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            out=out,
            progress=True,
        )
    shared.present(results, as_json)
