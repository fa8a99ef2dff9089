"""Reading a scenario file into its experiments."""

from __future__ import annotations

import codecs
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ddsmpc.controller.design import design
from ddsmpc.core.arguments import choice
from ddsmpc.core.errors import Error, SettingsError
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.keywords import call_keywords, keywords_of
from ddsmpc.scenarios.schema import known_keys

VERSION = 3  # each version adds keys to the one before, and changes the meaning of none
BUILT_IN = Path(__file__).parent / "builtin"
LARGEST_FILE = 20_000_000  # bytes; a larger file is a log that was given by mistake
SECTIONS = ("plant", "disturbance", "sensor_noise", "data", "controller", "study")
PLANT_FIT = (
    "lag",
    "horizon",
    "intercept",
    "feedthrough",
    "use_current_output",
    "features",
    "noise_model",
    "curves",
)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # first, since it starts with the mark of UTF-16
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STOCHASTIC_ONLY = ("terminal", "terminal_level", "offset_free", "offset_gain", "offset_estimator")


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One controller on one plant: a scenario's tables, with those of one ``[[experiment]]`` applied.

    Attributes
    ----------
    name : str
        It is unique in its scenario.
    folder : Path
        Where relative paths start.
    plant, disturbance, sensor_noise, data, study
        The tables of those names, with each key as an attribute.
    controller : mapping
        The keywords of `design`, as the file spells them.

    Examples
    --------
    >>> import ddsmpc
    >>> experiment = ddsmpc.load_scenario("aircraft").experiments[0]
    >>> experiment.name, experiment.plant.kind
    ('Scheme I', 'aircraft')
    """

    name: str
    folder: Path
    plant: schema.PlantTable
    disturbance: schema.NoiseTable
    sensor_noise: schema.NoiseTable
    data: schema.Excitation | schema.Logs
    controller: Mapping[str, Any]
    study: schema.Study

    def settings(self) -> dict[str, Any]:
        """Give the experiment's tables as plain data.

        Returns
        -------
        dict
            A dict of keys and values for each table. All but "controller" include their defaults,
            except those of keys that format 2 added.

        Examples
        --------
        >>> import ddsmpc
        >>> experiment = ddsmpc.load_scenario("aircraft").experiments[0]
        >>> experiment.settings()["sensor_noise"]
        {'kind': 'none'}
        """
        tables = {name: getattr(self, name) for name in SECTIONS}
        return {name: dict(t) if name == "controller" else t.model_dump() for name, t in tables.items()}

    def overridden(
        self, *, runs: int | None = None, seed: int | None = None, **controller: Any
    ) -> Experiment:
        """Make a copy with some settings changed. A value of None changes nothing.

        Parameters
        ----------
        runs, seed : int, optional
            The keys of ``[study]`` with those names.
        **controller
            Keys of ``[controller]``. Another backend drops `solver_options`, and the formulation "deepc"
            drops the terminal and offset-free settings.

        Returns
        -------
        Experiment

        Raises
        ------
        SettingsError
            If a key is unknown, or `runs` or `seed` is invalid.

        Examples
        --------
        >>> import ddsmpc
        >>> experiment = ddsmpc.load_scenario("aircraft").experiments[0]
        >>> changed = experiment.overridden(runs=5, horizon=8)
        >>> changed.study.runs, changed.controller["horizon"]
        (5, 8)
        """
        study = self.study.model_dump() | _given({"runs": runs, "seed": seed})
        keywords = _merge("controller", self.controller, _given(controller))
        if controller.get("formulation") == "deepc":
            # These belong to the formulation that is being replaced.
            keywords = {key: value for key, value in keywords.items() if key not in STOCHASTIC_ONLY}
            if keywords.get("distribution") == "adaptive":
                del keywords["distribution"]
        call_keywords(design, keywords, "[controller]")
        return replace(self, controller=keywords, study=schema.parse_study(study))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A checked scenario, as `ddsmpc.load_scenario` returns it.

    Attributes
    ----------
    name, description : str
        As the file gives them. The name defaults to that of the file.
    experiments : tuple of Experiment
        One for each ``[[experiment]]``, or a single one if the file has none.
    report : ReportSettings
        The table ``[report]``.

    Examples
    --------
    >>> import ddsmpc
    >>> scenario = ddsmpc.load_scenario("room")
    >>> scenario.name, len(scenario.experiments)
    ('room', 4)
    """

    name: str
    description: str
    experiments: tuple[Experiment, ...]
    report: schema.ReportSettings

    def select(self, names: str | Sequence[str] | None) -> list[Experiment]:
        """Pick experiments by name.

        Parameters
        ----------
        names : str, sequence of str, or None
            None picks all.

        Returns
        -------
        list of Experiment
            In the order of `names`, each once.

        Raises
        ------
        SettingsError
            If no experiment has one of the names.

        Examples
        --------
        >>> import ddsmpc
        >>> [experiment.name for experiment in ddsmpc.load_scenario("aircraft").select("Scheme II")]
        ['Scheme II']
        """
        by_name = {experiment.name: experiment for experiment in self.experiments}
        wanted = dict.fromkeys([names] if isinstance(names, str) else names or by_name)
        return [by_name[choice(name, "The experiment", list(by_name))] for name in wanted]


ScenarioSource = str | PathLike[str] | Mapping[str, Any] | Scenario


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_scenario(source: ScenarioSource) -> Scenario:
    """Read and check a scenario: a plant, its noise, the data, and the controllers to try on it.

    Nothing is designed or simulated. Pass the result to `run` or `compare` for that.

    Parameters
    ----------
    source : path, str, mapping or Scenario
        A TOML file, a built-in name such as "aircraft", or a mapping with a file's keys. A `Scenario` is
        returned as it is. Paths in a file are relative to it, and those in a mapping to the working folder.

    Returns
    -------
    Scenario

    Raises
    ------
    SettingsError
        If the file cannot be read, comes from a newer release, or has an unknown key or an invalid value.

    Examples
    --------
    >>> import ddsmpc
    >>> scenario = ddsmpc.load_scenario("room")
    >>> [experiment.name for experiment in scenario.experiments]
    ['offset-free', 'no offset estimate', 'no forecast', 'blind to the tariff']
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _scenario(source, "scenario", Path.cwd())
    path = Path(source)
    if str(source) in built_in_names() and not path.is_file():
        path = BUILT_IN / f"{source}.toml"
    document = read_toml(path)
    with prefixing_errors(str(source)):
        return _scenario(document, path.stem, path.absolute().parent)


@contextmanager
def prefixing_errors(place: str) -> Iterator[None]:
    """Puts `place` in front of the message of any mistake inside the block."""
    try:
        yield
    except Error as error:
        error.args = (f"{place}: {error}",)
        raise


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise SettingsError(
            f"Cannot read the scenario {path}: {error.strerror}. "
            f"Give a TOML file, or a built-in name: {', '.join(built_in_names())}."
        ) from None
    if len(content) > LARGEST_FILE:
        raise SettingsError(
            f"{path} is past the limit of 20 MB for a scenario. For a log, use `ddsmpc init`."
        )
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8-sig"
    )
    try:
        text = content.decode(encoding)
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"Line {line} of {path} is not UTF-8 text. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(
            f"{path} is not valid TOML: {error}. Mend that place, or, if this is a log, use `ddsmpc init`."
        ) from None


def _scenario(document: Mapping[str, Any], default_name: str, folder: Path) -> Scenario:
    version = document.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise SettingsError(f"version is {version!r}. Write version = {VERSION}.")
    if version > VERSION:
        raise SettingsError(
            f"This scenario has format version {version}, from a newer ddsmpc; this one reads up to "
            f"version {VERSION}. Upgrade ddsmpc to run it."
        )
    known_keys(document, ["version", "name", "description", *SECTIONS, "report", "experiment"], "the file")
    name = _text(document, "name", default_name)
    entries = document.get("experiment") or [{"name": name}]
    if not isinstance(entries, list):
        raise SettingsError("experiment must be a list of tables. Start each one with [[experiment]].")
    base = {section: _table(document.get(section, {}), section) for section in SECTIONS}
    call_keywords(design, base["controller"], "[controller]")

    tables: dict[str, dict[str, Any]] = {}
    for position, entry in enumerate(entries, start=1):
        label = _text(_table(entry, "[experiment]"), "name", f"experiment {position}")
        if label in tables:
            raise SettingsError(f"Two experiments are named {label!r}. Give each its own name.")
        tables[label] = _apply(base, entry, f"the experiment {label!r}")
    # All experiments share one fitted plant. If any uses the current output, it must have no feedthrough.
    shared_fit = {key: value for key, value in base["controller"].items() if key in PLANT_FIT}
    shared_fit["use_current_output"] = any(t["controller"].get("use_current_output") for t in tables.values())
    experiments = []
    for label, table in tables.items():
        try:
            experiments.append(_experiment(label, table, shared_fit, folder))
        except Error as error:
            if table != base:
                error.args = (f"In the experiment {label!r}: {error}",)
            raise
    return Scenario(
        name=name,
        description=_text(document, "description", ""),
        experiments=tuple(experiments),
        report=schema.parse(schema.ReportSettings, document.get("report", {}), "[report]"),
    )


def _apply(base: Mapping[str, Any], entry: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Keys of [controller] and [study] may stand in an experiment without their table's name."""
    short = {"controller": keywords_of(design), "study": schema.Study.model_fields}
    known_keys(entry, ["name", *SECTIONS, *short["controller"], *short["study"]], where)
    merged = {}
    for section in SECTIONS:
        changes = _table(entry.get(section, {}), section)
        for key in entry.keys() & set(short.get(section, ())):
            if key in changes:
                raise SettingsError(f"{key} and {section}.{key} are both set in {where}. Keep one.")
            changes[key] = entry[key]
        merged[section] = _merge(section, base[section], changes)
    return merged


def _merge(section: str, base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` applied, without the keys that no longer apply, such as those of another kind."""
    keep = set(base)
    if changes.get("kind", base.get("kind")) != base.get("kind"):
        model = schema.NOISES.get(str(changes["kind"])) if section != "plant" else None
        # A mixture's std and cov describe one component, not the whole, so they do not carry over.
        keep = keep & model.model_fields.keys() if model and base.get("kind") != "mixture" else set()
    if section == "data" and "files" in changes and "files" not in base:
        keep = set()
    if changes.get("backend", base.get("backend")) != base.get("backend"):
        keep.discard("solver_options")
    for alternatives in ({"std", "cov"}, {"initial_state", "initial_output"}):
        if alternatives & changes.keys():
            keep -= alternatives
    return {key: value for key, value in base.items() if key in keep} | dict(changes)


def _experiment(name: str, tables: Mapping[str, Any], shared_fit: dict[str, Any], folder: Path) -> Experiment:
    data = schema.parse_data(tables["data"])
    default = {"kind": "fitted"} if isinstance(data, schema.Logs) else {}
    plant = schema.parse_kind(schema.PLANTS, default | tables["plant"], "[plant]")
    disturbance = tables["disturbance"]
    if isinstance(plant, schema.Fitted):
        if not isinstance(data, schema.Logs):
            raise SettingsError("A fitted plant is fitted to logs. Give files, inputs and outputs in [data].")
        own = known_keys(plant.fit, PLANT_FIT, "fit in [plant]")
        plant = plant.model_copy(update={"fit": shared_fit | own})
        disturbance = disturbance or {"kind": "residuals"}
    call_keywords(design, tables["controller"], "[controller]")
    return Experiment(
        name=name,
        folder=folder,
        plant=plant,
        disturbance=schema.parse_kind(schema.NOISES, disturbance, "[disturbance]"),
        sensor_noise=schema.parse_kind(
            schema.NOISES, tables["sensor_noise"] or {"kind": "none"}, "[sensor_noise]"
        ),
        data=data,
        controller=tables["controller"],
        study=schema.parse_study(tables["study"]),
    )


def _table(value: Any, section: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise SettingsError(f"[{section}] must be a table of keys and values, but is {value!r}.")
    return dict(value)


def _text(table: Mapping[str, Any], key: str, default: str) -> str:
    if not isinstance(value := table.get(key, default), str):
        raise SettingsError(f"{key} is {value!r}. Give text in quotes.")
    return value


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
