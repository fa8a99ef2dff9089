"""The tables of a scenario file. docs/scenarios.md describes each key."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, SerializeAsAny, ValidationError, model_serializer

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
    # Keys that format 1 lacks. A stored study is found by its settings, so these count only if used.
    added: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> dict[str, Any]:
        fields, table = type(self).model_fields, dump(self)
        unused = [k for k in self.added if type(v := table[k]) is type(d := fields[k].default) and v == d]
        return {key: value for key, value in table.items() if key not in unused}


class Change(Section):
    step: int = Field(ge=0)
    value: Numbers
    ramp: bool = False
    added = ("ramp",)


class Series(Section):
    file: str
    columns: Any = None
    start: int = Field(0, ge=0, le=10**9)
    repeat: bool = False
    ramp: bool = False
    options: dict[str, Any] = {}


Schedule = list[Change] | Series


class Limits(Section):
    lower: Schedule = []
    upper: Schedule = []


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


class OwnModel(PlantTable):
    """A plant that the file writes out. It takes the exogenous signals as its last inputs."""

    exogenous: list[str] = []
    added = ("exogenous",)


class Arx(OwnModel, LaggedPlant):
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


class StateSpace(OwnModel):
    A: Numbers
    B: Numbers
    C: Numbers
    D: Numbers = None
    E: Numbers = None
    F: Numbers = None
    intercept: Numbers = 0.0


class Python(OwnModel):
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
    exogenous: Schedule = []
    added = ("exogenous",)


class Logs(Section):
    files: list[str] = Field(min_length=1)
    inputs: Any
    outputs: Any
    options: dict[str, Any] = {}
    exogenous: Any = None
    added = ("exogenous",)


class Fault(Section):
    kind: str
    step: int = Field(ge=0)
    steps: int | None = Field(None, ge=1)  # None is to the end of the run


class SensorFault(Fault):
    output: str | int
    step: int = Field(ge=1)  # step 0 starts from the plant's true past


class WildFault(SensorFault):
    value: float
    steps: int | None = Field(1, ge=1)


class ActuatorFault(Fault):
    input: str | int


class GainFault(ActuatorFault):
    value: float


class DelayFault(ActuatorFault):
    value: int = Field(ge=0, le=MOST_STEPS)


class LimitsFault(ActuatorFault):
    lower: float | None = None
    upper: float | None = None


class Study(Section):
    runs: int = Field(100, ge=1, le=MOST_RUNS)
    steps: int = Field(50, ge=1, le=MOST_STEPS)
    seed: Seed = 0
    average_from: int = Field(0, ge=0)
    warmup: int = Field(0, ge=0, le=MOST_STEPS)
    setpoints: Schedule = []
    loads: Schedule = []
    setpoint_preview: bool = False
    exogenous: Schedule = []
    forecast: Literal["perfect", "noisy", "none"] = "perfect"
    forecast_std: Numbers = None
    bounds: dict[str, Limits] = {}
    input_prices: Schedule = []
    price_weight: float = Field(1.0, ge=0)
    input_targets: Schedule = []
    period: int | None = Field(None, ge=1)
    refit_every: int | None = Field(None, ge=1)
    refit_window: int | None = Field(None, ge=1)
    faults: list[SerializeAsAny[Fault]] = []
    added = (
        *("setpoint_preview", "exogenous", "forecast", "forecast_std", "bounds", "input_prices"),
        *("price_weight", "input_targets", "period", "refit_every", "refit_window", "faults"),
    )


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
FAULTS: dict[str, type[Fault]] = {
    "wild": WildFault,
    "frozen": SensorFault,
    "lost": SensorFault,
    "gain": GainFault,
    "delay": DelayFault,
    "limits": LimitsFault,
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
    if not table.keys() & (Logs.model_fields.keys() - Excitation.model_fields.keys()):
        return parse(Excitation, _with_schedules(table, ["exogenous"], "{} in [data]"), "[data]")
    files = table.get("files")
    return parse(
        Logs, {**table, "files": [files]} if isinstance(files, str) else table, "[data] with log files"
    )


def parse_study(table: Any) -> Study:
    keys = ["setpoints", "loads", "exogenous", "input_prices", "input_targets"]
    table = _with_schedules(known_keys(table, Study.model_fields, "[study]"), keys, "{} in [study]")
    if not isinstance(bounds := table.get("bounds", {}), Mapping):
        raise SettingsError(
            "bounds in [study] must be a table by the constraints' names, such as "
            "bounds.comfort.lower = [{ step = 10, value = 20 }]."
        )
    table["bounds"] = {name: _limits(sides, f"bounds.{name}") for name, sides in bounds.items()}
    if not isinstance(faults := table.get("faults", []), list):
        raise SettingsError(
            'faults in [study] must be a list, such as [{ kind = "frozen", output = 0, step = 10 }].'
        )
    table["faults"] = [parse_kind(FAULTS, entry, "an entry of faults in [study]") for entry in faults]
    study = parse(Study, table, "[study]")
    for fault in (fault for fault in study.faults if fault.step >= study.steps):
        raise SettingsError(
            f"A fault in [study] begins at step {fault.step}, but a run has only {study.steps} steps. "
            "Move it earlier, or raise steps."
        )
    if study.forecast == "noisy" and study.forecast_std is None:
        raise SettingsError('forecast in [study] is "noisy". Give the size of its errors as forecast_std.')
    if study.average_from >= study.steps:
        raise SettingsError(
            f"average_from in [study] is {study.average_from}, but a run has only {study.steps} steps. "
            "Lower average_from, or raise steps."
        )
    return study


def _limits(table: Any, name: str) -> Limits:
    sides = known_keys(table, Limits.model_fields, f"{name} in [study]")
    return Limits(**{side: _schedule(value, f"{name}.{side} in [study]") for side, value in sides.items()})


def _with_schedules(table: Mapping[str, Any], keys: list[str], where: str) -> dict[str, Any]:
    return {**table, **{key: _schedule(table[key], where.format(key)) for key in keys if key in table}}


def _schedule(value: Any, where: str) -> Schedule:
    if isinstance(value, Mapping) and value.keys() & (Series.model_fields.keys() - {"ramp"}):
        return parse(Series, value, where)
    if not isinstance(value, list):
        raise SettingsError(
            f"{where} must be a list, such as [{{ step = 10, value = 1.5 }}], or a series, such as "
            '{ file = "day.csv" }.'
        )
    changes = [parse(Change, entry, f"an entry of {where}") for entry in value]
    steps = [change.step for change in changes]
    if steps != sorted(set(steps)):
        raise SettingsError(f"{where} has the steps {steps}. Put them in rising order, each once.")
    return changes
