"""The plants by set and by name."""

from importlib import import_module

from .plant import Plant

TUNING = ["process", "thermal", "mechanical"]
SETS = {"tuning": TUNING, "held-out": ["held_out"], "all": [*TUNING, "held_out"]}
DEVELOPMENT_SEEDS = (0, 1)
FINAL_SEEDS = (7001, 7002)


def plants(which: str = "tuning") -> dict[str, Plant]:
    """Only the files of the set `which` are imported."""
    modules = [import_module(f".{name}_plants", __package__) for name in SETS[which]]
    return {plant.name: plant for module in modules for plant in (make() for make in module.PLANTS)}
