"""The tables of a scenario file. docs/scenarios.md describes each key."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import SettingsError

# Far above any useful study. They turn a typing error into a message before it fills the memory.
MOST_RUNS, MOST_STEPS, MOST_SAMPLES = 10_000_000, 1_000_000, 5_000_000

# Shapes depend on the plant, so arrays are checked when it is built.
Numbers = Any
Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


class PlantTable(Section):
    kind: str
    inputs: list[str] | None = None
    outputs: list[str] | None = None
    sample_time: Positive | None = None
    initial_state: Numbers = None
    initial_input: Numbers = None


class LaggedPlant(PlantTable):
    """A plant whose state is its last inputs and outputs."""

    initial_output: Numbers = None


class Arx(LaggedPlant):
    Phi: Numbers
    D: Numbers = None
    intercept: Numbers = 0.0


class Aircraft(LaggedPlant):
    pass


class Masses(LaggedPlant):
    count: int = Field(3, ge=1, le=50)
    actuators: int | None = Field(None, ge=1)
    stiffness: Positive = 1.0
    damping: float = Field(0.1, ge=0)


class Fitted(LaggedPlant):
    fit: dict[str, Any] = {}


class StateSpace(PlantTable):
    A: Numbers
    B: Numbers
    C: Numbers
    D: Numbers = None
    E: Numbers = None
    F: Numbers = None
    intercept: Numbers = 0.0


class Python(PlantTable):
    function: str
    inputs: list[str]
    outputs: list[str]
    initial_state: Numbers = Field()
    disturbances: int | None = Field(None, ge=1, le=10_000)
    parameters: dict[str, Any] = {}


class NoiseTable(Section):
    kind: str


class ScaledNoise(NoiseTable):
    """A distribution whose size is given by `std` or by `cov`."""

    std: Numbers = None
    cov: Numbers = None


class StudentT(ScaledNoise):
    dof: float = Field(5.0, gt=2)


class Mixture(ScaledNoise):
    means: Numbers
    weights: Numbers = None
    scales: Numbers = None


class Residuals(NoiseTable):
    values: Numbers = None


class Excitation(Section):
    samples: int = Field(1000, ge=1, le=MOST_SAMPLES)
    signal: Literal["uniform", "gaussian", "binary"] = "uniform"
    amplitude: Numbers = 1.0
    center: Numbers = None
    hold: int = Field(1, ge=1)
    feedback: Numbers = None
    measure_disturbance: bool = False
    seed: Seed | None = None


class Logs(Section):
    files: list[str] = Field(min_length=1)
    inputs: Any
    outputs: Any
    options: dict[str, Any] = {}


class Change(Section):
    step: int = Field(ge=0)
    value: Numbers


class Study(Section):
    runs: int = Field(100, ge=1, le=MOST_RUNS)
    steps: int = Field(50, ge=1, le=MOST_STEPS)
    seed: Seed = 0
    average_from: int = Field(0, ge=0)
    warmup: int = Field(0, ge=0, le=MOST_STEPS)
    setpoints: list[Change] = []
    loads: list[Change] = []


class ReportSettings(Section):
    histogram: str | int | None = None


PLANTS: dict[str, type[PlantTable]] = {
    "aircraft": Aircraft,
    "masses": Masses,
    "arx": Arx,
    "state_space": StateSpace,
    "python": Python,
    "fitted": Fitted,
}
NOISES: dict[str, type[NoiseTable]] = {
    "gaussian": ScaledNoise,
    "mixture": Mixture,
    "uniform": ScaledNoise,
    "laplace": ScaledNoise,
    "student_t": StudentT,
    "residuals": Residuals,
    "none": NoiseTable,
}

T = TypeVar("T", bound=Section)


def known_keys(table: Any, valid: Collection[str], where: str) -> dict[str, Any]:
    """The table, if it has no key outside `valid`."""
    if not isinstance(table, Mapping):
        raise SettingsError(f"{where} is {table!r}, but must be a table of keys and values.")
    for key in table:
        if key not in valid:
            folded = {name.lower(): name for name in valid}
            nearest = get_close_matches(str(key).lower(), folded, n=1, cutoff=0)[0]
            raise SettingsError(
                f"Unknown key {key!r} in {where}. The nearest valid key is {folded[nearest]!r}. "
                f"The valid keys are {', '.join(valid)}."
            )
    return dict(table)


def parse(model: type[T], table: Any, where: str) -> T:
    try:
        return model(**known_keys(table, model.model_fields, where))
    except ValidationError as error:
        problem = error.errors()[0]
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "missing":
        raise SettingsError(f"{where} lacks the key {key!r}. Add it.")
    expected = problem["msg"].removeprefix("Input ").removeprefix("List ")
    raise SettingsError(f"{key} in {where} is {problem['input']!r}, but {expected}.")


def parse_kind(models: Mapping[str, type[T]], table: Any, where: str) -> T:
    """A table whose keys depend on its `kind`."""
    if not isinstance(table, Mapping) or "kind" not in table:
        known_keys(
            table, dict.fromkeys(key for model in models.values() for key in model.model_fields), where
        )
        raise SettingsError(f"{where} lacks the key 'kind'. Give one of {', '.join(map(repr, models))}.")
    kind = choice(table["kind"], f"kind in {where}", list(models))
    return parse(models[kind], table, f"{where} of kind {kind!r}")


def parse_data(table: Any) -> Excitation | Logs:
    known_keys(table, [*Excitation.model_fields, *Logs.model_fields], "[data]")
    if not table.keys() & Logs.model_fields.keys():
        return parse(Excitation, table, "[data]")
    files = table.get("files")
    return parse(
        Logs, {**table, "files": [files]} if isinstance(files, str) else table, "[data] with log files"
    )


def parse_study(table: Any) -> Study:
    table = known_keys(table, Study.model_fields, "[study]")
    for key in ("setpoints", "loads"):
        if not isinstance(table.get(key, []), list):
            raise SettingsError(f"{key} in [study] must be a list, such as [{{ step = 10, value = 1.5 }}].")
        table[key] = [parse(Change, entry, f"an entry of {key} in [study]") for entry in table.get(key, [])]
        steps = [change.step for change in table[key]]
        if steps != sorted(set(steps)):
            raise SettingsError(
                f"{key} in [study] has the steps {steps}. Put them in rising order, each once."
            )
    study = parse(Study, table, "[study]")
    if study.average_from >= study.steps:
        raise SettingsError(
            f"average_from in [study] is {study.average_from}, but a run has only {study.steps} steps. "
            "Lower average_from, or raise steps."
        )
    return study
