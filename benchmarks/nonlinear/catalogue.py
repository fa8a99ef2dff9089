"""The sets of plants, and the seeds."""

from functools import cache

from . import held_out_plants, tuning_plants
from .plant import Plant

SEARCH_SEED = 0  # on which the yardstick was tuned
DEVELOPMENT_SEEDS = (1, 2)
FINAL_SEEDS = (701, 702, 703)  # never tune the product on these

MAKERS = {maker.__name__: maker for maker in tuning_plants.MAKERS + held_out_plants.MAKERS}
SETS = {
    "tuning": [maker.__name__ for maker in tuning_plants.MAKERS],
    "held-out": [maker.__name__ for maker in held_out_plants.MAKERS],
    "all": list(MAKERS),
}


@cache
def plant_named(name: str) -> Plant:
    """Built on demand, so that only its own plants need pcgym."""
    return MAKERS[name]()
