"""Keeps the baselines of both yardsticks, so that only the product need be run again."""

import hashlib
import inspect
import os
import pickle
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from .baselines import Baseline, tuned_mpc, tuned_pid
from .grid import best_mpc, best_pid
from .plant import Plant
from .signals import record

HERE = Path(__file__).parent
SHARED = ("baselines", "loop", "outside", "plant", "signals", "simulators")
BASELINES = {"PI": (tuned_pid, ("pid",)), "MPC": (tuned_mpc, ("models", "mpc"))}
TUNED = {
    "tuned-PI": (best_pid, ("grid", "pid")),
    "tuned-MPC": (best_mpc, ("grid", "models", "mpc")),
}


def tuned(plant: Plant, seed: int) -> list[Baseline]:
    """The yardstick "tuned", to which the targets apply: both baselines, the one to beat first."""
    return _ranked(plant, seed, TUNED)


def baselines(plant: Plant, seed: int) -> list[Baseline]:
    """The yardstick "hindsight": both baselines, the better first."""
    return _ranked(plant, seed, BASELINES)


def _ranked(plant: Plant, seed: int, searches: dict) -> list[Baseline]:
    found = (_cached(plant, seed, name, *search) for name, search in searches.items())
    return sorted(found, key=lambda baseline: baseline.rank)


def _cached(plant: Plant, seed: int, name: str, search: Callable, modules: tuple[str, ...]) -> Baseline:
    folder = Path(os.environ.get("DDSMPC_FIELD_CACHE") or HERE.parents[1] / "results" / "field")
    path = folder / f"{plant.name}-{seed}-{name}-{_key(plant, seed, modules)}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    baseline = search(plant, seed)
    folder.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_bytes(pickle.dumps(baseline))
    draft.replace(path)
    return baseline


def _key(plant: Plant, seed: int, modules: tuple[str, ...]) -> str:
    """Changes with the source of the plant, the baseline or the loop, and with the log."""
    module = inspect.getmodule(plant.simulator)
    maker = getattr(module, plant.name, module)  # drawn plants share their code
    sources = [inspect.getsource(maker), *((HERE / f"{name}.py").read_text() for name in SHARED + modules)]
    settings = [repr(value) for value in vars(plant).values() if not callable(value)]
    text = "".join([*sources, *settings, *map(version, ("daqp", "gymnasium", "tclab"))])
    return hashlib.sha256(text.encode() + record(plant, seed).u.round(6).tobytes()).hexdigest()[:16]
