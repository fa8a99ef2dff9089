"""Keeps the yardstick's runs, so that only the product need be run again."""

import hashlib
import inspect
import os
import pickle
from pathlib import Path

from .catalogue import MAKERS
from .loop import Scores, Trace, closed_loop, score
from .nmpc import NMPC
from .plant import Plant
from .search import stored
from .signals import standard_course

HERE = Path(__file__).parent
SOURCES = ("loop", "nmpc", "outside", "plant", "signals")


def yardstick(plant: Plant, seed: int) -> Scores:
    return score(plant, yardstick_trace(plant, seed))


def yardstick_trace(plant: Plant, seed: int) -> Trace:
    folder = Path(os.environ.get("DDSMPC_FIELD_CACHE") or HERE.parents[1] / "results" / "nonlinear")
    tuning, sources = stored(plant), [(HERE / f"{name}.py").read_text() for name in SOURCES]
    text = "".join([inspect.getsource(MAKERS[plant.name]), repr(tuning), *sources])
    path = folder / f"{plant.name}-{seed}-NMPC-{hashlib.sha256(text.encode()).hexdigest()[:16]}.pickle"
    if path.exists():
        return pickle.loads(path.read_bytes())
    trace = closed_loop(plant, NMPC(plant, tuning), standard_course(plant, seed))
    folder.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")  # another worker must never read half a file
    draft.write_bytes(pickle.dumps(trace))
    draft.replace(path)
    return trace
